"""``bench``: plan the cases, run those that the journal lacks, and judge the table."""

import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Literal, TypeVar

from msgspec.structs import astuple, replace

from lmisyn.iterative.drivers import DRIVERS
from lmisyn.iterative.sdp import SOLVERS, Solver
from lmisyn.problems.choices import CONTROLLERS, OBJECTIVES
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.synthesis.parallel import MAX_JOBS, Scheduler, workers
from lmisyn.synthesis.results.output import PathLike, require_writable
from lmisyn.verify.documents.bench import LMI, Axes, Reference, Settings

from .cases import Case, Record, measure, new_launcher
from .isolation import Launcher
from .journal import Journal
from .plants import PlantSources, gather
from .profiles import image_format
from .result import Bench
from .sheets import read_reference
from .table import tabulated

_LONGEST_SECONDS = 1e6  # a longer wait overflows the system's timers

_Value = TypeVar("_Value")


def bench(
    plants: PlantSources = "catalogue",
    objective: str | Sequence[str] = "hinf",
    *,
    method: str | Sequence[str] = "auto",
    solver: str | Sequence[str] = "cvxopt",
    seed: int | Sequence[int] = 0,
    controller: Literal["static", "p", "pi", "pd", "pid"] = "static",
    tau: float | None = None,
    order: int = 0,
    diagonal: bool = False,
    max_gain: float | None = None,
    max_states: int | None = None,
    time_limit: float = 10.0,
    hard_limit: float | None = None,
    reference: PathLike | None = None,
    journal: PathLike | None = None,
    csv: PathLike | None = None,
    profiles: PathLike | None = None,
    jobs: int = 1,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Bench:
    """Design for every combination of plant, objective, method, solver and seed.

    Each case runs in a process of its own, so a crash or a hang is one row. Ctrl-C ends the run and
    returns the rows so far.

    Args:
        plants: A folder, a file, a name from the catalogue or ``"catalogue"``; a list of those; or
            a mapping from names to anything that ``design`` takes as its plant. Or SDPA files
            (``.dat-s``) and their folders, which each solver then solves.
        objective: One or a list of the objectives of ``design``, by name.
        method: One or a list of the methods of ``design``.
        solver: One or a list of solvers. Any that is not installed or licensed is left out.
        seed: One or a list of seeds.
        controller: ``"static"`` (or ``"p"``), ``"pi"``, ``"pd"`` or ``"pid"``.
        tau: The derivative filter's time constant.
        order: The number of states of a dynamic controller.
        diagonal: Whether each control uses only the measurement of the same index.
        max_gain: A limit on the size of every entry of the gains.
        max_states: Leave out plants with more states.
        time_limit: Seconds that each design is asked to keep to.
        hard_limit: Seconds after which its process is killed; by default 2 × time_limit + 30.
        reference: A CSV table to compare with, with the columns plant, objective and best.
        journal: A file that gets each row as it finishes. Cases that it holds are not run again.
        csv: A file to write the rows to, for a spreadsheet.
        profiles: An image file to draw the performance profiles in.
        jobs: How many cases run at once.
        scheduler: A Dask address or client, to run the cases on a cluster.
        progress: Whether to show a progress bar on standard error.
    """
    solvers, notes = _usable(_axis("solver", solver, lambda s: choice("solver", s, SOLVERS)))
    objectives = _axis("objective", objective, lambda o: choice("objective", o, OBJECTIVES))
    methods = _axis("method", method, lambda m: choice("method", m, DRIVERS))
    seeds = _axis("seed", seed, lambda s: integer("seed", s))
    settings = Settings(
        "static" if choice("controller", controller, CONTROLLERS) == "p" else controller,
        None if tau is None else number("tau", tau, at_least=0),
        integer("order", order),
        bool(diagonal),
        None if max_gain is None else number("max_gain", max_gain, above=0),
        *_limits(time_limit, hard_limit),
    )
    jobs = integer("jobs", jobs, at_least=1, at_most=MAX_JOBS)
    _check_files(reference, journal=journal, csv=csv, profiles=profiles)
    entries = gather(plants, None if max_states is None else integer("max_states", max_states))
    if any(entry.is_lmi for entry in entries.values()):
        options = objectives, methods, seeds, astuple(settings)[:5], max_states
        if options != (["hinf"], ["auto"], [0], ("static", None, 0, False, None), None):
            raise InputError("a bench of SDPA files compares solvers; it takes no option of design")
        objectives = [LMI]
    axes = Axes(list(entries), objectives, methods, solvers, seeds)
    known = None if reference is None else _relevant(read_reference(reference), axes)

    cases = [
        Case(entries[place[0]], settings, *place) for place in itertools.product(*astuple(axes))
    ]
    book = None if journal is None else Journal(journal)
    records = {} if book is None else book.read({case.key for case in cases})
    if records:
        notes.append(f"{len(records)} rows come from {journal}; delete it to measure them again.")
    for case in cases:
        if case.entry.data is None:
            records[case.key] = Record("refused", case.entry.refusal)
    with suppress(KeyboardInterrupt):
        _fill(records, cases, book, jobs, scheduler, progress)
    if len(records) < len(cases):
        notes.append("The run was cut short." + " The same command resumes it." * bool(book))
    done = [(case, records[case.key]) for case in cases if case.key in records]
    if sum(record.outcome == "refused" for _, record in done) == len(cases):
        raise InputError(f"every case was refused: {done[0][1].message}")  # the options' fault

    result = Bench._judged({"axes": axes, "settings": settings, **tabulated(done, known, notes)})
    if csv is not None:
        result.to_csv(csv)
    if profiles is not None:
        result.save_profiles(profiles)
    return result


def _axis(name: str, given: object, checked: Callable[[object], _Value]) -> list[_Value]:
    values = given if isinstance(given, list | tuple | range) else [given]
    if not values:
        raise InputError(f"give at least one {name}")
    return list(dict.fromkeys(map(checked, values)))


def _usable(solvers: list[str]) -> tuple[list[str], list[str]]:
    """The solvers that can run here, and a note for each that cannot."""
    usable, notes = [], []
    for name in solvers:
        try:
            usable.append(Solver(name).name)
        except InputError as error:
            if not usable and name == solvers[-1]:
                raise
            notes.append(f"{name} was left out: {error}.")
    return usable, notes


def _limits(time_limit: float, hard_limit: float | None) -> tuple[float, float]:
    soft = number("time_limit", time_limit, above=0)
    hard = 2 * soft + 30 if hard_limit is None else number("hard_limit", hard_limit, above=0)
    return soft, min(hard, _LONGEST_SECONDS)


def _check_files(reference: PathLike | None, **outputs: PathLike | None) -> None:
    """Fail before the run, and not after it."""
    taken = (
        {Path(reference).resolve(): "reference"} if isinstance(reference, str | os.PathLike) else {}
    )
    for name, path in outputs.items():
        if path is None:
            continue
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"{name} must be the name of a file, not {path!r:.60}")
        require_writable(path)
        if (other := taken.setdefault(Path(path).resolve(), name)) != name:
            raise InputError(f"{name} and {other} are the same file, {path}")
    if (image := outputs["profiles"]) is not None:
        image_format(image)


def _relevant(lines: list[Reference], axes: Axes) -> list[Reference]:
    """One line for each plant and objective of the bench: of several, the best."""
    if len(axes.objective) > 1 and not all(line.objective for line in lines):
        raise InputError("with several objectives, the reference table must name one on each line")
    chosen: dict[tuple[str, str], Reference] = {}
    for line in sorted(lines, key=lambda line: (line.best is None, line.best)):
        objective = line.objective or axes.objective[0]
        if line.plant in axes.plant and objective in axes.objective:
            chosen.setdefault((line.plant, objective), replace(line, objective=objective))
    if not chosen:
        raise InputError("the reference table has no line for these plants and objectives")
    return [chosen[place] for place in sorted(chosen)]


def _fill(
    records: dict[str, Record],
    cases: list[Case],
    book: Journal | None,
    jobs: int,
    scheduler: Scheduler,
    progress: bool,
) -> None:
    """Add each missing record as it finishes."""
    from tqdm import tqdm

    missing = [case for case in cases if case.key not in records]
    if not missing:
        return
    with ExitStack() as stack:
        submit = _local(stack, jobs) if scheduler is None else _on_cluster(stack, scheduler)
        bar = tqdm(total=len(cases), initial=len(records), unit="case", disable=not progress)
        stack.enter_context(bar)
        futures = {submit(case): case for case in missing}
        for future in as_completed(futures):
            case = futures[future]
            if future.cancelled() or future.exception() is not None:
                # The cluster failed and not the case, so the next run tries it again.
                cause = "cancelled" if future.cancelled() else f"{future.exception()!r:.300}"
                records[case.key] = Record("lost", cause)
            else:
                records[case.key] = future.result()
                if book is not None:
                    book.add(case.key, records[case.key])
            bar.set_postfix_str(f"{case.plant} {case.objective} {case.method}", refresh=False)
            bar.update()


def _on_cluster(stack: ExitStack, scheduler: Scheduler) -> Callable[[Case], Future[Record]]:
    executor = stack.enter_context(workers(scheduler=scheduler))
    return lambda case: executor.submit(measure, case)


def _local(stack: ExitStack, jobs: int) -> Callable[[Case], Future[Record]]:
    """Threads suffice here, since all they do is wait for a launcher."""
    launchers = [stack.enter_context(closing(new_launcher())) for _ in range(jobs)]
    executor = ThreadPoolExecutor(jobs)
    stack.callback(executor.shutdown, cancel_futures=True)
    idle: SimpleQueue[Launcher] = SimpleQueue()
    for launcher in launchers:
        stack.callback(launcher.interrupt)
        idle.put(launcher)

    def run(case: Case) -> Record:
        launcher = idle.get()
        try:
            return measure(case, launcher)
        finally:
            idle.put(launcher)

    return lambda case: executor.submit(run, case)
