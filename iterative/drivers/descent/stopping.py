"""When further starts are unlikely to pay: they agree, or the best meets a lower bound."""

from collections.abc import Callable

from lmisyn.iterative.drivers.run import Candidate, Standing

from .merit import FLOOR

_MAX_STARTS = 2000
_NEWS = 1e-3  # a smaller gain in merit is the same optimum again
_SAME = 3e-3  # a start agrees with the best if it owes nothing to it, and ends so near it
# Fruitless starts that end the search: once four starts agree, once two do, and until then.
# A third of the first figure is too few for an optimum that one start in ten finds.
_AGREED, _BORNE_OUT = 4, 2
_WHEN_AGREED, _WHEN_BORNE_OUT, _WHILE_IN_DOUBT = 24, 48, 150
_ZERO = 10 * FLOOR
_ROUNDING = 1e-5  # a value further below the lower bound shows that the bound is wrong


class StoppingRule:
    """Counts starts and never seconds, so that where it stops does not depend on the machine."""

    def __init__(self, free_gains: int, lower_bound: Callable[[], float]) -> None:
        self.free_gains, self.lower_bound = free_gains, lower_bound
        self.starts = self.last_news = 0
        self.record: Candidate | None = None
        self.fresh_merits: list[float] = []

    def is_met_after(self, found: Candidate, is_fresh: bool, best: Candidate) -> bool:
        """Take note of one more start, which has ``found`` this and left that the ``best``."""
        self.starts += 1
        if is_fresh and found.standing is Standing.FEASIBLE:
            self.fresh_merits.append(found.merit)
        record = self.record
        if record is None or best.standing < record.standing or best.merit < record.merit - _NEWS:
            self.record, self.last_news = best, self.starts
        if best.value is not None and self._is_least(best.value):
            return True
        # The longer the best took to find, the longer a better one may take.
        enough = 2 * self.last_news + self._patience(best)
        return self.starts >= min(enough, _MAX_STARTS)

    def _is_least(self, value: float) -> bool:
        floor = self.lower_bound()
        return 0 <= value < _ZERO or floor * (1 - _ROUNDING) < value < floor * (1 + _NEWS)

    def _patience(self, best: Candidate) -> int:
        agreeing = sum(merit < best.merit + _SAME for merit in self.fresh_merits)
        if agreeing >= _AGREED:
            return _WHEN_AGREED
        if agreeing >= _BORNE_OUT:
            return _WHEN_BORNE_OUT + 2 * self.free_gains
        return _WHILE_IN_DOUBT
