"""The ``dominant-pole`` method."""

from typing import Any

import numpy as np

from lmisyn.iterative.recipes.decoupling import DecoupledLoop
from lmisyn.iterative.recipes.dominant_pole import NoPlacement
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, choice, number
from lmisyn.problems.models.transfer import TransferMatrix
from lmisyn.synthesis.results.output import plain
from lmisyn.verify.numeric.process.loop import Loop
from lmisyn.verify.numeric.process.performance import peaks
from lmisyn.verify.numeric.process.systems import Undecided

from .controller import pid_fields
from .one_loop import PlacedLoop, Wish, place, single_pid
from .process import Process, filter_time, for_each_loop
from .result import Tuning

_METHOD = "dominant-pole"
_FORMS = ("auto", "guaranteed", "approximate", "positive", "oscillatory")


def tune_dominant_pole(
    plant: Any,
    *,
    form: str = "auto",
    damping: Any = None,
    settling_time: Any = None,
    poles: Any = None,
    dominance: float | None = None,
    kp: Any = None,
    pairing: Any = "auto",
    tau: float | None = None,
) -> Tuning:
    """A PID that makes a chosen pair of poles dominate; behind a decoupler for several loops.

    Args:
        plant: Any source that ``load_plant`` takes.
        form: ``guaranteed``, ``approximate``, ``positive`` or ``oscillatory``. ``auto`` is
            ``guaranteed`` where that exists, otherwise ``approximate`` or ``oscillatory``.
        damping: Of the pair, for all loops or for each; by default 0.7.
        settling_time: Likewise; by default from the loop's lag and delay.
        poles: The complex pair itself, for all loops or for each; conjugates may be left out.
        dominance: Guaranteed form: other poles are this many times further left; by default 3.
        kp: Guaranteed form: the proportional gain; by default the most robust in its interval.
        pairing: The input that each decoupled loop drives directly, or ``auto``.
        tau: The derivative filter; by default there is none.
    """
    process, tau = Process(plant), filter_time(tau)
    outputs, inputs = process.shape
    if choice("form", form, _FORMS) == "auto" and (kp is not None or dominance is not None):
        form = "guaranteed"
    if form != "guaranteed" and (kp is not None or dominance is not None):
        raise InputError(f"kp and dominance belong to the guaranteed form, not the {form} one")
    if form == "positive" and tau is not None:
        raise InputError("the positive form chooses its own filter, so it takes no tau")
    if poles is not None and (damping is not None or settling_time is not None):
        raise InputError("give either poles, or damping and settling_time")
    dominance = number("dominance", 3 if dominance is None else dominance, above=1)
    wishes = [
        Wish(form, dominance, tau, *values)
        for values in zip(
            for_each_loop("damping", 0.7 if damping is None else damping, outputs, above=0),
            for_each_loop("settling_time", settling_time, outputs, above=0),
            _upper_poles(poles, outputs),
            for_each_loop("kp", kp, outputs),
            strict=True,
        )
    ]
    if any(wish.damping >= 1 for wish in wishes):
        raise InputError("damping must be below 1, for a complex pair of poles")
    if ruled_out := Tuning._ruled_out(_METHOD, process):
        return ruled_out
    if inputs != outputs:
        raise InputError("the dominant-pole method needs as many inputs as outputs")
    paired, notes = process.paired(pairing)
    G = process.columns(paired)
    gains = np.zeros((3, inputs, outputs))
    try:
        if outputs == 1:
            loop = place(G[0, 0], wishes[0])
            controller = single_pid(loop.placed)
            loops, placement = [loop], {"pole": loop.pole, **loop.guarantee}
        else:
            loops, gains[:, paired] = _decoupled(process, G, wishes)
            controller, placement = pid_fields(gains, tau), None
            notes.append("The poles are placed for the decoupled models, not for the whole loop.")
    except NoPlacement as reason:
        return Tuning._of(_METHOD, process, None, notes=[*notes, f"No placement: {reason}."])
    notes += list(dict.fromkeys(note for loop in loops for note in loop.notes))
    summaries = [{"input": k, **loop.summary()} for k, loop in zip(paired, loops, strict=True)]
    if placement is None:  # the models' gains and intervals, which nothing else records
        for summary, loop in zip(summaries, loops, strict=True):
            summary |= {"Kp": loop.placed.gains[0], **loop.guarantee}
    return Tuning._of(
        _METHOD, process, controller, placement=placement, loops=summaries, notes=notes
    )


def _upper_poles(poles: Any, loops: int) -> list[Any]:
    if poles is None:
        return [None] * loops
    try:
        given = np.array(poles, dtype=complex).ravel().tolist()
    except (TypeError, ValueError) as error:
        raise InputError("poles must be complex numbers, as in -0.6+0.6j") from error
    if not all(np.isfinite(pole) and pole.real < 0 and pole.imag for pole in given):
        raise InputError("poles must be stable and complex, as in -0.6+0.6j")
    upper = [
        complex(p.real, abs(p.imag)) for p in given if p.imag > 0 or p.conjugate() not in given
    ]
    if len(upper) not in (1, loops):
        raise InputError(f"poles takes one pair, or one for each of the {loops} loops")
    return upper * (loops // len(upper))


def _decoupled(
    process: Process, G: TransferMatrix, wishes: list[Wish]
) -> tuple[list[PlacedLoop], Matrix]:
    """Each decoupled loop's placement, and the PID nearest to decoupler times controllers."""
    if not process.stable:
        raise InputError("the decoupler needs a stable plant; the lmi method has no such limit")
    gain = G.dc_gain
    if np.linalg.matrix_rank(gain) < len(gain) or not np.linalg.inv(gain).diagonal().all():
        raise NoPlacement("this pairing has no decoupler, as G(0) or a minor of it is singular")
    designs, failures = [], []
    for by_step in (True, False):  # a decoupled loop is far from low order, so either fit may fail
        try:
            designs.append(_behind_decoupler(G, wishes, by_step))
        except NoPlacement as reason:
            failures.append(reason)
    if not designs:
        raise failures[0]
    return min(designs, key=lambda design: _sensitivity_peak(G, design[1], wishes[0].tau))


def _sensitivity_peak(G: TransferMatrix, gains: Matrix, tau: float | None) -> float:
    loop = Loop(G.to_dict(), plain(pid_fields(gains, tau)))
    try:
        return peaks(loop)["S"][0] if loop.stability().passed else np.inf
    except Undecided:
        return np.inf


def _behind_decoupler(
    G: TransferMatrix, wishes: list[Wish], by_step: bool
) -> tuple[list[PlacedLoop], Matrix]:
    loops, columns = [], []
    for j, wish in enumerate(wishes):
        q = DecoupledLoop(G, j)
        model = q.model(2 if wish.form == "oscillatory" else 1, by_step)
        if not (model.a1 or model.delay):
            raise NoPlacement(f"no lag or delay fits the decoupled loop {j}; try the lmi method")
        loop = place(model.element, wish)
        zero, pole = loop.placed.lead_lag or (1, 1)
        Ki = loop.placed.gains[1] * zero / pole
        columns.append(q.pid(loop.placed, Ki, 1.5 * abs(loop.pole), wish.tau))
        loops.append(loop)
    return loops, np.stack(columns, axis=2)
