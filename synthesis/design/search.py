"""Run a driver, and keep its history in the user's units."""

import itertools
import math
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers import DRIVERS, driver
from lmisyn.iterative.drivers.run import Candidate, Run, Standing
from lmisyn.iterative.drivers.scaling import Normalised
from lmisyn.iterative.sdp import Sdp, Solver
from lmisyn.iterative.sdp.sdpa import to_sdpa
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.synthesis.parallel import MAX_JOBS, workers
from lmisyn.synthesis.results.output import PathLike, write_atomically

_NEWS = 1e-4  # a smaller relative change is not worth a line of history
_SPARE = 2e-3  # a level is beaten by this fraction, which leaves room for its proof
_RETREATS = (0.01, 0.1, 1.0, 4.0, math.inf)  # in merit, which is a logarithm


class Iteration(NamedTuple):
    """The best design after ``iteration`` steps and ``seconds``, as the search sees it.

    ``value`` is its level, or without one its spectral abscissa; None until every limit is met.
    """

    iteration: int
    seconds: float
    value: float | None
    stage: str


@dataclass(frozen=True)
class Settings:
    """How to search."""

    method: str
    solver: str
    time_limit: float
    max_iterations: int | None
    seed: int
    jobs: int
    scheduler: Any
    callback: Callable[[Iteration], Any] | None
    progress: bool
    export_sdpa: PathLike | None

    def __post_init__(self) -> None:
        choice("method", self.method, DRIVERS)
        Solver(self.solver)
        number("time_limit", self.time_limit, above=0)
        integer("seed", self.seed)
        integer("jobs", self.jobs, at_least=1, at_most=MAX_JOBS)
        if self.max_iterations is not None:
            integer("max_iterations", self.max_iterations, at_least=1)
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function, not {self.callback!r:.60}")


class Search:
    """One run of a driver. ``clock`` started when the design was asked for."""

    def __init__(self, settings: Settings, clock: Budget) -> None:
        self.settings, self.clock = settings, clock
        folder = settings.export_sdpa
        self.solver = Solver(settings.solver, None if folder is None else _exporter(Path(folder)))
        self.history: list[Iteration] = []
        self.stop_reason: str | None = None
        self.iterations = 0
        self._records: list[Candidate] = []

    def run(
        self, units: Normalised, seconds: float, level: float | None, start: Matrix | None
    ) -> Candidate | None:
        """The best candidate that the driver finds in ``seconds``."""
        settings, problem = self.settings, units.problem
        factor = units.level_factor(problem.objective)
        run = Run(
            Budget(seconds),
            self.solver,
            settings.seed,
            settings.max_iterations or math.inf,
            target=level and level * factor * (1 - _SPARE),
            start=None if start is None else units.parameters(start),
            jobs=settings.jobs,
        )
        with ExitStack() as stack:
            if settings.method == "auto" and (settings.jobs > 1 or settings.scheduler is not None):
                run.executor = stack.enter_context(workers(settings.jobs, settings.scheduler))
            show = _display(stack, self.clock) if settings.progress else None

            def report(stage: str, best: Candidate) -> Any:
                value = best.value if best.standing is Standing.FEASIBLE else None
                if value is not None:
                    value = float(value / factor if problem.objective else value * units.rate)
                now = Iteration(run.iterations, self.clock.elapsed, value, stage)
                self._record(now)
                gained = not self._records or best.merit < self._records[-1].merit - _NEWS
                if best.standing is Standing.FEASIBLE and gained:
                    self._records.append(best)
                if show is not None:
                    show(now)
                return settings.callback is not None and settings.callback(now)

            run.report = report
            self.stop_reason = run.drive(lambda run: driver(settings.method)(problem, run))
        self.iterations = run.iterations
        return run.best

    def earlier(self) -> list[Candidate]:
        """A few feasible candidates that the search left behind, each worse than the last."""
        merits = [candidate.merit for candidate in self._records]
        places = {max(sum(m >= merits[-1] + gap for m in merits) - 1, 0) for gap in _RETREATS}
        return [self._records[i] for i in sorted(places, reverse=True) if i < len(merits) - 1]

    def _record(self, now: Iteration) -> None:
        last = self.history[-1] if self.history else None
        if last is None or last.value is None or now.value is None:
            changed = last is None or last.value != now.value
        else:
            changed = abs(now.value - last.value) > _NEWS * abs(last.value)
        if changed:
            self.history.append(now)

    def to_dict(self) -> dict[str, Any]:
        return {
            **{name: getattr(self.settings, name) for name in ("method", "solver", "seed")},
            "stop_reason": self.stop_reason,
            "iterations": self.iterations,
            "seconds": self.clock.elapsed,
            "solver_claims": dict(self.solver.claims),
            "solver_violations": self.solver.violations,
            "history": [line._asdict() for line in self.history],
        }


def _display(stack: ExitStack, clock: Budget) -> Callable[[Iteration], None]:
    """A progress bar on standard error, which fills as the time limit nears."""
    from tqdm import tqdm

    layout = "{bar:20} {n:.0f} of at most {total:.0f} s{postfix}"
    bar = tqdm(total=clock.seconds, file=sys.stderr, leave=False, bar_format=layout, miniters=0)
    stack.enter_context(bar)

    def show(now: Iteration) -> None:
        best = "none yet" if now.value is None else f"{now.value:.6g}"
        bar.set_postfix_str(f"step {now.iteration} ({now.stage}), best {best}", refresh=False)
        bar.update(min(now.seconds, clock.seconds) - bar.n)

    return show


def _exporter(folder: Path) -> Callable[[Sdp], None]:
    """Writes each semidefinite program to the next free number in ``folder``."""
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    paths = (folder / f"{index:05}.dat-s" for index in itertools.count())
    free = (path for path in paths if not path.exists())
    return lambda sdp: write_atomically(next(free), to_sdpa(sdp))
