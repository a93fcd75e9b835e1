"""Judge a tuned controller on the true delays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from flint import fmpq_mat

from lmisyn.verify.documents.fields import Document, FormatError, field, scalar
from lmisyn.verify.exact.matrix import Exact, rational
from lmisyn.verify.numeric.process.loop import NOT_SHOWN, Loop
from lmisyn.verify.numeric.process.performance import FUNCTIONS, peaks, response_figures
from lmisyn.verify.numeric.process.placement import dominance_checks, placement_figures
from lmisyn.verify.numeric.process.systems import Transfer, Undecided, from_u_to_y, read_process
from lmisyn.verify.verdict import Check, Status, Verdict

from .unity_feedback import check_without_controller

_FIGURES = ("achieved", "peaks", "responses", "placed")
_LARGEST_EXACT_RANK = 150


def measure(document: Document) -> dict[str, Any]:
    """The figures of a tuning document, from its plant and controller; none if it is unstable."""
    loop = Loop(field(document, "plant"), field(document, "controller"))
    try:
        return _figures(loop, document) if loop.stability().passed else dict.fromkeys(_FIGURES)
    except Undecided:
        return dict.fromkeys(_FIGURES)


def _figures(loop: Loop, document: Document) -> dict[str, Any]:
    placement = document.get("placement")
    try:
        with np.errstate(all="ignore"):
            return {
                "achieved": _integral_error(loop, document["controller"]),
                "peaks": {name: peak for name, (peak, _) in peaks(loop).items()},
                "responses": response_figures(loop),
                "placed": None if placement is None else placement_figures(loop, placement),
            }
    except np.linalg.LinAlgError as error:
        raise Undecided("the loop's responses overflow") from error


def _integral_error(loop: Loop, controller: Document) -> float | None:
    """‖(G(0) Ki)⁻¹‖, the largest integral of the error after a unit step in the set points."""
    G0 = loop.G(np.zeros(1, dtype=complex))[0].real
    if not np.isfinite(G0).all() or controller["type"] not in ("pi", "pid"):
        return None
    zero, pole = controller.get("lead_lag") or (1, 1)
    return abs(pole) / np.linalg.svd(zero * G0 @ controller["Ki"], compute_uv=False)[-1]


def check(document: Document) -> Verdict:
    """Stability, the limits on the peaks, every stated figure, and any placed poles."""
    plant = field(document, "plant")
    if document.get("controller") is None:
        return _without_controller(document, plant)
    loop = Loop(plant, field(document, "controller"))
    stable = loop.stability()
    if not stable.passed:
        undecided = stable.detail.startswith(NOT_SHOWN)
        return Verdict(Status.NOT_FOUND if undecided else Status.REFUTED, (stable,))
    try:
        figures = _figures(loop, document)
    except Undecided as error:
        return Verdict(Status.NOT_FOUND, (stable, Check("figures", False, f"{NOT_SHOWN}{error}")))
    checks = [stable, *_limit_checks(document, figures["peaks"])]
    for name in _FIGURES:
        if document.get(name) is not None:
            tolerance = 0.01 if name == "responses" else 1e-4
            agrees = _agrees(document[name], figures[name], tolerance, name)
            checks.append(Check(name, agrees, "" if agrees else "the stated figures are not true"))
    if document.get("placement") is not None:
        checks += dominance_checks(loop, document)
    return Verdict.of(checks, Status.VERIFIED)


def _without_controller(document: Document, plant: Document) -> Verdict:
    """``infeasible`` for a proved hidden unstable mode, or where integral action cannot work."""
    if document.get("certificate") is not None:
        read_process(plant)  # refuses the plants that only a design may have
        return check_without_controller(document)
    if document.get("status") in (None, Status.INFEASIBLE) and blocks_integral_action(plant):
        proof = Check("no integral action", True, "G(0) lacks full row rank", exact=True)
        return Verdict(Status.INFEASIBLE, (proof,))
    return Verdict(Status.NOT_FOUND)


def _limit_checks(document: Document, measured: Mapping[str, float]) -> list[Check]:
    limits = {} if document.get("limits") is None else field(document, "limits")
    if not set(limits) <= set(FUNCTIONS):
        raise FormatError(f"'limits' may only name {', '.join(FUNCTIONS)}")
    return [
        Check(
            f"peak of {name}",
            measured[name] <= scalar(limit, f"the limit on {name}"),
            f"{measured[name]:.6g}, with a limit of {limit:.6g}",
        )
        for name, limit in limits.items()
    ]


def _agrees(stated: Any, measured: Any, tolerance: float, name: str) -> bool:
    if isinstance(measured, dict):
        if not isinstance(stated, Mapping):
            raise FormatError(f"'{name}' must be an object")
        return stated.keys() <= measured.keys() and all(
            _agrees(stated.get(key), item, tolerance, key) for key, item in measured.items()
        )
    if isinstance(measured, list):
        if not isinstance(stated, list):
            raise FormatError(f"'{name}' must be a list")
        return len(stated) == len(measured) and all(
            _agrees(a, b, tolerance, name) for a, b in zip(stated, measured, strict=True)
        )
    value = None if stated is None else scalar(stated, name)
    if measured is None or not np.isfinite(measured) or value is None:
        return value is None and (measured is None or not np.isfinite(measured))
    noise = 0.01 if name == "overshoot" else 0.0
    return bool(abs(value - measured) <= tolerance * abs(measured) + noise)


def blocks_integral_action(plant: Document) -> bool:
    """Whether exact arithmetic shows that no stable loop can integrate every output's error."""
    process = read_process(plant)
    outputs, inputs = process.delays.shape
    if outputs > inputs:
        return True
    if isinstance(process, Transfer):
        if not all(den[-1] for _, den, _ in process.elements):
            return False
        gains = [rational(num[-1]) / rational(den[-1]) for num, den, _ in process.elements]
        return fmpq_mat(outputs, inputs, gains).rank() < outputs
    G = from_u_to_y(plant)
    pencil = np.block([[G["A"], G["B2"]], [G["C2"], G["D22"]]])
    if len(pencil) > _LARGEST_EXACT_RANK:
        return False
    return Exact(pencil).rank() < len(pencil)
