"""The call that finds a loop's margins."""

import math
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.iterative.regions.delays.classical import lags_of, stable_gains
from lmisyn.iterative.regions.delays.disk import disk_margin
from lmisyn.iterative.regions.delays.proving import Method, ProofPlan
from lmisyn.iterative.regions.delays.search import MarginSearch
from lmisyn.iterative.regions.delays.varying import orders
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.problems.io import PlantLike
from lmisyn.problems.models.delay_system import DelaySystem, as_delays, as_rate
from lmisyn.synthesis.analysis.ranges.options import BoxLike
from lmisyn.synthesis.results.output import plain
from lmisyn.synthesis.results.result import Result, checker_limits
from lmisyn.verify.documents.margins import MarginsDocument, VaryingDelays
from lmisyn.verify.documents.schema import as_mapping, parse
from lmisyn.verify.exact.delays.functionals import MAX_ORDER, MAX_SIDE
from lmisyn.verify.numeric.delays.checks import stability_at
from lmisyn.verify.numeric.delays.loop import CheckedLoop, read_loop
from lmisyn.verify.verdict import AS_TYPED

from .result import Margins
from .source import as_box, describe, response_of


def margins(
    loop: PlantLike | DelaySystem | Result,
    *,
    box: BoxLike | None = None,
    delays: ArrayLike | None = None,
    rate: float | Literal["any"] | None = None,
    at: Literal["input", "output"] | None = None,
    method: Method = "auto",
    order: int | None = None,
    solver: str = "cvxopt",
    time_limit: float = 20.0,
) -> Margins:
    """The delay, phase, gain and disk margins of ``loop``, measured and then proved.

    Args:
        loop: An open loop under negative unit feedback, as ``load_plant`` takes it; a design or
            tuning result, or its file; or a ``DelaySystem``, or a file or mapping with its keys.
        box: Independent delays to prove or refute: a ``(low, high)`` pair for each, or text such
            as ``"0:0.2,0:inf"``.
        delays: Nominal delays around which a box is grown. By default, those of a delay system,
            or else zero.
        rate: Let the delays vary in time, with |dL/dt| at most this, or at ``"any"`` rate. The
            headline is then how long each may become, or with ``box``, whether that long.
        at: Where a loop is perturbed: at the plant's ``"input"`` (default) or ``"output"``.
        method: How delays are proved: ``"exclusion"`` (of roots from the axis), ``"bessel"`` (the
            Bessel–Legendre LMI), ``"free-weighting"`` (the LMI of Wang, Ye, Cai and Hang), or
            ``"auto"``, which tries the first and then the second.
        order: The order of the Bessel–Legendre LMI: 0 is Jensen's, 1 Wirtinger's, 2 the default.
            Giving it makes ``"auto"`` mean ``"bessel"``.
        solver: The SDP solver for the LMIs.
        time_limit: Seconds for the search for proofs. Measuring and the final check come on top.

    >>> round(margins({"A": 0, "A1": -1}).delay["common"]["certified"], 3)
    1.571
    """
    choice("method", method, get_args(Method))
    if order is not None:
        if method not in ("auto", "bessel"):
            raise InputError(f"order belongs to the method 'bessel', not to {method!r}")
        method = "bessel"
    if box is not None and delays is not None:
        raise InputError("give either box, to be judged, or delays, to grow a box around")
    order = integer("order", 2 if order is None else order, at_most=MAX_ORDER)
    seconds = number("time_limit", time_limit, above=0)
    slope = None if (bound := as_rate(rate)) == "any" else bound
    described = plain(describe(loop, at))
    with checker_limits():
        document = parse({"kind": Margins.kind, **described}, MarginsDocument)
        checked = read_loop(document)
        response, stable = response_of(document, checked), checked.nominal.passed
        if delays is None and document.system:
            delays = document.system.delays
        start = None if delays is None else as_delays(delays, checked.channels)
        box = None if box is None else as_box(box, checked.channels)
        if rate is not None:
            _require_can_vary(checked, box)
        needs_delay = not stable and (box is not None or (start is not None and start.any()))

        # A proof for the doubles nearly always holds as typed. Only if not does it pay to search
        # under both readings.
        for readings in (checked.readings[:1], checked.readings):
            plan = ProofPlan(method, order, Solver(solver), seconds)
            search = MarginSearch(response, stable, readings, plan)
            found: dict[str, object] = {"delay": None, "phase": None, "disk": None}
            if checked.has_room and (stable or needs_delay):
                varying = None if rate is None else VaryingDelays(slope, search.varying(slope, box))
                search.run(box, start)
                found |= _fields(search, varying)
            elif checked.has_room and document.plant is not None:
                found["stable_gains"] = stable_gains(response, lambda k: stability_at(checked, k))
            notes = [*document.notes, *_notes(search, checked)]
            certificate = {name: as_mapping(proof) for name, proof in search.witnesses.items()}
            result = Margins._judged(
                found | described | {"notes": notes, "certificate": certificate}
            )
            if not any(check.name == AS_TYPED and check.exact for check in result._parsed.checks):
                break
    return result


def _require_can_vary(loop: CheckedLoop, box: Matrix | None) -> None:
    if not (loop.readings and loop.readings[0].retarded):
        raise InputError(
            "delays that vary need a continuous state-space loop with no direct feedthrough and "
            "no dead time" + f"; {loop.unprovable}" * bool(loop.unprovable and loop.system)
        )
    if not orders(loop.readings[0], is_slow=False):
        raise InputError(f"this loop's LMI would have more than the limit of {MAX_SIDE} rows")
    if box is not None and not all(0 < high < math.inf for high in box[:, 1]):
        raise InputError("with rate, each range of box must end above 0 and below inf")


def _fields(search: MarginSearch, varying: VaryingDelays | None) -> dict[str, object]:
    """What was found, as a document holds it."""
    loop, box = search.loop, search.box
    found: dict[str, Any] = {"delay": {}, "phase": {} if search.stable else None}
    for name, margin in search.margins.items():
        (group, *place), entry = name.split("."), plain(margin)
        if group == "phase":
            del entry["unlimited"]
        if not place:
            found[group] = {"common": entry.pop("exact"), **entry, **found[group]}
        elif len(place) == 1:
            found[group][place[0]] = entry
        else:
            found[group].setdefault(place[0], []).append(entry)
    if varying is not None:
        found["delay"]["varying"] = as_mapping(varying)
    if box is not None:
        found["delay"]["box"] = box
        if search.stable and box.counterexample is None:
            found["phase"]["from_delays"] = lags_of(loop, np.array(box.certified or box.ranges))
    if search.stable and max(loop.widths) == 1:
        alone = [disk_margin(each) for each in loop.each() * (loop.channels > 1)]
        found["disk"] = {"multiloop": disk_margin(loop), "loops": alone}
        found["classical"] = search.classical()
    return found


def _notes(search: MarginSearch, loop: CheckedLoop) -> list[str]:
    if not search.margins and search.box is None:
        return []
    notes = [f"the loop is not {loop.nominal.name}: {loop.nominal.detail}"] * (not search.stable)
    if loop.unprovable:
        notes.append(loop.unprovable)
    elif search.stable and loop.readings[0].dead_times and "nominal" not in search.witnesses:
        notes.append(
            "these margins on true dead times are only measured: no proof was found that the "
            "loop, with separate states for each element, is stable for all shorter dead times"
        )
    elif names := ", ".join(search.unproved):
        notes.append(f"no proof was found within the limits on time and size for {names}")
    return notes
