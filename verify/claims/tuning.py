"""Judge a tuned controller, and the figures stated for it, on the true delays."""

from collections.abc import Iterator, Sequence

import numpy as np

from lmisyn.verify.documents.fields import FormatError, matrix
from lmisyn.verify.documents.parts import LoopController, Process
from lmisyn.verify.documents.tuning import PlacedPoles, Responses, TuningDocument
from lmisyn.verify.exact.matrix import Exact, rational, typed
from lmisyn.verify.numeric.process.loop import NOT_SHOWN, FeedbackLoop
from lmisyn.verify.numeric.process.performance import peak, step_figures
from lmisyn.verify.numeric.process.placement import are_rightmost, dominance_checks, target_pole
from lmisyn.verify.numeric.process.systems import Transfer, Undecided, from_u_to_y, read_process
from lmisyn.verify.verdict import AS_TYPED, Check, Status, Verdict

from .unity_feedback import check_without_controller

FIGURES = ("achieved", "peaks", "input_peak", "responses", "placed")

_TOLERANCE, _STEP_TOLERANCE = 1e-4, 0.01  # relative
_OVERSHOOT_NOISE = 0.1  # percent of the step
# Samples a span, and the share of a swing that counts as rest. Long ringing needs the finer ones.
_RESOLUTIONS = ((2**11, 1e-4), (2**14, 1e-5), (2**17, 1e-5))
_MOST_ENTRIES = 600_000
_LARGEST_EXACT_RANK = 150


def check(document: TuningDocument) -> Verdict:
    """Stability, the limits on the peaks, every stated figure, and any placed poles."""
    if document.controller is None:
        return _without_controller(document)
    loop = FeedbackLoop(document.plant, document.controller)
    stable = loop.stability()
    if not stable.passed:
        undecided = stable.detail.startswith(NOT_SHOWN)
        return Verdict(Status.NOT_FOUND if undecided else Status.REFUTED, (stable,))
    try:
        with np.errstate(all="ignore"):
            checks = [stable, *_figure_checks(loop, document, document.controller)]
    except (Undecided, np.linalg.LinAlgError) as error:
        return Verdict(Status.NOT_FOUND, (stable, Check("figures", False, f"{NOT_SHOWN}{error}")))
    if document.placement is not None:
        checks += dominance_checks(document.plant, document.controller, document.placement)
    return Verdict.of(checks, Status.VERIFIED)


def _figure_checks(
    loop: FeedbackLoop, document: TuningDocument, pid: LoopController
) -> Iterator[Check]:
    def stated(name: str, true: bool) -> Check:
        return Check(name, true, "" if true else "the stated figures are not true")

    peaks = {name: peak(loop, name) for name in ("S", "T", "CS")}
    for name, limit in (document.limits.present() if document.limits else {}).items():
        worst = peaks[name][1]
        yield Check(f"peak of {name}", worst <= limit, f"{worst:.6g}, with a limit of {limit:.6g}")
    if document.achieved is not None:
        yield stated("achieved", _within(document.achieved, [_integral_error(loop, pid)]))
    if (given := document.peaks) is not None:
        yield stated("peaks", all(_within(getattr(given, name), peaks[name]) for name in peaks))
    if document.input_peak is not None:
        at_input = peaks["S"] if loop.inputs == 1 else peak(loop, "input")
        yield stated("input_peak", _within(document.input_peak, at_input))
    if document.responses is not None:
        yield stated("responses", _steps_agree(loop, document.responses))
    if document.placed is not None:
        if document.placement is None:
            raise FormatError("'placed' needs the 'placement' that was asked for")
        target = target_pole(loop, document.placement)
        yield stated("placed", _poles_agree(loop, document.placed, target))


def _within(
    stated: float | None, measured: Sequence[float], tolerance: float = _TOLERANCE, noise: float = 0
) -> bool:
    """Whether ``stated`` is among the ``measured`` values, none negative. Null means infinite."""
    low, high = min(measured) * (1 - tolerance) - noise, max(measured) * (1 + tolerance) + noise
    return bool(low <= (np.inf if stated is None else stated) <= high)


def _integral_error(loop: FeedbackLoop, pid: LoopController) -> float:
    """‖(G(0) Ki)⁻¹‖, the largest integral of the error after a unit step in the set points."""
    G0 = loop.G(np.zeros(1, dtype=complex))[0].real
    if not np.isfinite(G0).all() or pid.Ki is None:
        return np.inf
    zero, pole = pid.lead_lag or (1, 1)
    return float(abs(pole) / np.linalg.svd(zero * G0 @ pid.Ki, compute_uv=False)[-1])


def _steps_agree(loop: FeedbackLoop, responses: Responses) -> bool:
    if (len(responses.set_point), len(responses.load)) != (loop.outputs, loop.inputs):
        return False
    for samples, rest in _RESOLUTIONS:
        samples = min(samples, max(_MOST_ENTRIES // loop.plant.delays.size, _RESOLUTIONS[0][0]))
        steps = zip(
            responses.set_point + responses.load, step_figures(loop, samples, rest), strict=True
        )
        if all(
            step.present().keys() <= measured.keys()
            and _within(
                getattr(step, name),
                values,
                _STEP_TOLERANCE,
                _OVERSHOOT_NOISE * (name == "overshoot"),
            )
            for step, measured in steps
            for name, values in measured.items()
        ):
            return True
    return False


def _poles_agree(loop: FeedbackLoop, placed: PlacedPoles, target: complex) -> bool:
    """The poles, and the error E_P (6.2) and the dominance E_D (6.3) that follow from them."""
    poles = matrix(placed.poles, "poles", None, 2) @ [1, 1j]
    errors = [abs(1 - p / q) for p, q in zip((target, target.conjugate()), poles, strict=False)]
    dominance = poles[2].real / poles[1].real if len(poles) > 2 else np.inf
    return (
        are_rightmost(loop, poles, abs(target))
        and _within(placed.error, [max(errors)], noise=np.finfo(float).eps ** 0.5)
        and _within(placed.dominance, [dominance])
    )


def _without_controller(document: TuningDocument) -> Verdict:
    """``infeasible`` for a proved hidden unstable mode, or where integral action cannot work."""
    if document.certificate is not None:
        read_process(document.plant)  # refuses the plants that only a design may have
        return check_without_controller(document)
    if document.status not in (None, Status.INFEASIBLE):
        return Verdict(Status.NOT_FOUND)
    as_doubles, as_typed = blocks_integral_action(document.plant)
    if as_doubles and as_typed:
        proof = Check("no integral action", True, "G(0) lacks full row rank", exact=True)
        return Verdict(Status.INFEASIBLE, (proof,))
    doubt = Check(AS_TYPED, True, "G(0) has full row rank when its numbers are read as typed")
    return Verdict(Status.NOT_FOUND, (doubt,) * as_doubles)


def blocks_integral_action(plant: Process) -> list[bool]:
    """Whether no stable loop can integrate every output's error: for the doubles, and as typed."""
    process = read_process(plant)
    outputs, inputs = process.delays.shape
    if isinstance(process, Transfer):
        ends = [(num[-1], den[-1]) for num, den, _ in process.elements]
        top, bottom = np.transpose(ends).reshape(2, outputs, inputs)
    else:
        A, B, C, D = from_u_to_y(plant)
        top = np.block([[A, B], [C, D]])
        bottom = np.ones_like(top)
    if outputs > inputs or not bottom.all() or len(top) > _LARGEST_EXACT_RANK:
        return [outputs > inputs] * 2
    readings = (np.vectorize(read, otypes=[object]) for read in (rational, typed))
    return [Exact(read(top) / read(bottom)).rank() < len(top) for read in readings]
