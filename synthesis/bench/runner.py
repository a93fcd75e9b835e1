"""``bench``: plan the cases, run those that the journal lacks, and judge the table."""

import itertools
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from lmisyn.iterative.drivers import DRIVERS
from lmisyn.iterative.sdp import SOLVERS, Solver
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.synthesis.parallel import MAX_JOBS, workers
from lmisyn.synthesis.results.output import PathLike, require_writable
from lmisyn.verify.claims.bench import AXES, OBJECTIVES

from .cases import Case, Record, measure, new_launcher
from .journal import Journal
from .plants import gather
from .profiles import image_format
from .result import Bench
from .sheets import read_reference
from .table import contents_of

_FAMILIES = ("static", "pi", "pd", "pid")
_LONGEST_SECONDS = 1e6


def bench(
    plants: Any = "catalogue",
    objective: Any = "hinf",
    *,
    method: Any = "auto",
    solver: Any = "cvxopt",
    seed: Any = 0,
    controller: str = "static",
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
    scheduler: Any = None,
    progress: bool = False,
) -> Bench:
    """Design for every combination of plant, objective, method, solver and seed.

    Each case runs in a process of its own, so a crash or a hang is one row. Ctrl-C ends the run and
    returns the rows so far.

    Args:
        plants: A folder, a file, a name from the catalogue or ``"catalogue"``; a list of those; or
            a mapping from names to anything that ``design`` takes as its plant.
        objective: One or a list of ``"stabilize"``, ``"decay"``, ``"h2"``, ``"hinf"``, ``"peak"``.
        method: One or a list of the methods of ``design``.
        solver: One or a list of solvers. Any that is not installed or licensed is left out.
        seed: One or a list of seeds.
        controller: ``"static"``, ``"pi"``, ``"pd"`` or ``"pid"``.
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
    axes = {
        "objective": _axis("objective", objective, lambda o: choice("objective", o, OBJECTIVES)),
        "method": _axis("method", method, lambda m: choice("method", m, DRIVERS)),
        "solver": solvers,
        "seed": _axis("seed", seed, lambda s: integer("seed", s)),
    }
    settings = {
        "controller": choice("controller", controller, _FAMILIES),
        "tau": None if tau is None else number("tau", tau, at_least=0),
        "order": integer("order", order),
        "diagonal": bool(diagonal),
        "max_gain": None if max_gain is None else number("max_gain", max_gain, above=0),
        **_limits(time_limit, hard_limit),
    }
    jobs = integer("jobs", jobs, at_least=1, at_most=MAX_JOBS)
    _check_files(reference, journal=journal, csv=csv, profiles=profiles)
    entries = gather(plants, None if max_states is None else integer("max_states", max_states))
    axes = {"plant": list(entries), **axes}
    known = None if reference is None else _relevant(read_reference(reference), axes)

    cases = [
        Case(*place, entries[place[0]].data, settings)  # type: ignore[call-arg]
        for place in itertools.product(*(axes[name] for name in AXES))
    ]
    book = None if journal is None else Journal(journal)
    records = {} if book is None else book.read({case.key for case in cases})
    if records:
        notes.append(f"{len(records)} rows come from {journal}; delete it to measure them again.")
    for case in cases:
        if case.data is None:
            records[case.key] = {"outcome": "refused", "message": entries[case.plant].refusal}
    with suppress(KeyboardInterrupt):
        _fill(records, cases, book, jobs, scheduler, progress)
    if len(records) < len(cases):
        notes.append("The run was cut short." + " The same command resumes it." * bool(book))
    done = [(case, records[case.key]) for case in cases if case.key in records]
    _require_any_accepted([record for _, record in done], len(cases))

    result = Bench._judged(contents_of(axes, settings, entries, done, known, notes))
    if csv is not None:
        result.to_csv(csv)
    if profiles is not None:
        result.save_profiles(profiles)
    return result


def _axis(name: str, given: Any, checked: Callable[[Any], Any]) -> list[Any]:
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


def _limits(time_limit: Any, hard_limit: Any) -> dict[str, float]:
    soft = number("time_limit", time_limit, above=0)
    hard = 2 * soft + 30 if hard_limit is None else number("hard_limit", hard_limit, above=0)
    return {"time_limit": soft, "hard_limit": min(hard, _LONGEST_SECONDS)}


def _check_files(reference: PathLike | None, **outputs: PathLike | None) -> None:
    """Fail before the run, and not after it."""
    taken = {Path(reference).resolve(): "reference"} if isinstance(reference, str | Path) else {}
    for name, path in outputs.items():
        if path is None:
            continue
        if not isinstance(path, str | Path):
            raise InputError(f"{name} must be the name of a file, not {path!r:.60}")
        require_writable(path)
        if (other := taken.setdefault(Path(path).resolve(), name)) != name:
            raise InputError(f"{name} and {other} are the same file, {path}")
    if (image := outputs["profiles"]) is not None:
        image_format(image)


def _relevant(lines: list[dict[str, Any]], axes: Mapping[str, Any]) -> list[dict[str, Any]]:
    """One line for each plant and objective of the bench: of several, the best."""
    if len(axes["objective"]) > 1 and any(line["objective"] is None for line in lines):
        raise InputError("with several objectives, the reference table must name one on each line")
    chosen: dict[tuple[str, str], dict[str, Any]] = {}
    for line in sorted(lines, key=lambda line: (line["best"] is None, line["best"])):
        plant, objective = line["plant"], line["objective"] or axes["objective"][0]
        if plant in axes["plant"] and objective in axes["objective"]:
            chosen.setdefault((plant, objective), line | {"objective": objective})
    if not chosen:
        raise InputError("the reference table has no line for these plants and objectives")
    return [chosen[place] for place in sorted(chosen)]


def _require_any_accepted(records: list[Record], planned: int) -> None:
    """If ``design`` refuses every case, the fault is in the options."""
    if sum(record["outcome"] == "refused" for record in records) == planned:
        raise InputError(f"every case was refused: {records[0]['message']}")


def _fill(
    records: dict[str, Record],
    cases: list[Case],
    book: Journal | None,
    jobs: int,
    scheduler: Any,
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
                records[case.key] = {"outcome": "lost", "message": cause}
            else:
                records[case.key] = future.result()
                if book is not None:
                    book.add(case.key, records[case.key])
            bar.set_postfix_str(f"{case.plant} {case.objective} {case.method}", refresh=False)
            bar.update()


def _on_cluster(stack: ExitStack, scheduler: Any) -> Callable[[Case], Future[Record]]:
    executor = stack.enter_context(workers(scheduler=scheduler))
    return lambda case: executor.submit(measure, case)


def _local(stack: ExitStack, jobs: int) -> Callable[[Case], Future[Record]]:
    """Threads suffice here, since all they do is wait for a launcher."""
    launchers = [stack.enter_context(closing(new_launcher())) for _ in range(jobs)]
    executor = ThreadPoolExecutor(jobs)
    stack.callback(executor.shutdown, cancel_futures=True)
    idle: SimpleQueue[Any] = SimpleQueue()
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
