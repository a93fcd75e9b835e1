"""The time that a search may spend."""

import math
import time


class OutOfTime(Exception):
    """Raised by ``Budget.check`` to unwind a search, which keeps its best point elsewhere."""


class Budget:
    """A wall-clock allowance that starts when it is made.

    ``cut_a_stage`` says that a share of it ran out, so that the outcome depends on the machine.
    """

    def __init__(self, seconds: float = math.inf, whole: "Budget | None" = None) -> None:
        self.seconds, self._whole, self.cut_a_stage = seconds, whole, False
        self._start = time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return max(0.0, self.seconds - self.elapsed)

    @property
    def spent(self) -> bool:
        if self.elapsed < self.seconds:
            return False
        whole = self._whole
        while whole is not None:
            whole.cut_a_stage, whole = True, whole._whole
        return True

    def share(self, fraction: float) -> "Budget":
        """A budget for one stage: a fraction of what remains."""
        return Budget(self.remaining * fraction, self)

    def check(self) -> None:
        if self.spent:
            raise OutOfTime
