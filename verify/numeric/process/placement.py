"""Where one loop's rightmost poles lie, and whether a placed pair dominates the rest."""

from typing import Any

import numpy as np

from lmisyn.verify.documents.fields import Document, FormatError, Matrix, field, matrix, scalar
from lmisyn.verify.verdict import Check

from .loop import Loop
from .systems import Undecided


def _target(loop: Loop, placement: Document) -> complex:
    [[real, imaginary]] = matrix([field(placement, "pole", list)], "pole", 1, 2)
    if (loop.outputs, loop.inputs) != (1, 1) or not real < 0 < imaginary:
        raise FormatError("a placement needs one loop and a pole in the upper left quadrant")
    return complex(real, imaginary)


def placement_figures(loop: Loop, placement: Document) -> dict[str, Any]:
    """The rightmost poles that no zero cancels, the error E_P (6.2) and the dominance E_D (6.3)."""
    target = _target(loop, placement)
    poles = _rightmost_poles(loop, abs(target))
    pair = poles[:2]
    errors = np.abs(1 - np.array([target, target.conjugate()])[: len(pair)] / pair)
    return {
        "poles": [[pole.real, pole.imag] for pole in poles[:3]],
        "error": errors.max(initial=0),
        "dominance": poles[2].real / poles[1].real if len(poles) > 2 else np.inf,
    }


def _rightmost_poles(loop: Loop, scale: float) -> Matrix:
    """Roots of 1 + G K by Newton's method from a fan of starts, rightmost first."""
    open_poles = np.append(loop.plant.poles, loop.law.proper.poles)
    reach = 30 * max(scale, 1 / (loop.longest_delay or np.inf))
    fan = np.outer(np.geomspace(scale / 10, reach, 30), np.exp(1j * np.linspace(1.5, 3.1, 8)))
    s = np.append(fan, open_poles + 0.01j * scale)
    with np.errstate(all="ignore"):
        for _ in range(60):
            h = 1e-7 * np.abs(s)
            value, nearby = loop.return_difference(np.append(s, s + h)).reshape(2, -1)
            # With the open loop's poles multiplied out, nothing repels the iterates.
            s = s - 1 / ((nearby / value - 1) / h + (1 / np.subtract.outer(s, open_poles)).sum(1))
            s = np.where(np.isfinite(s), s, fan[0, 0])
        s = s[np.abs(loop.return_difference(s).ravel()) < 1e-7]
    roots: list[complex] = []
    for root in s.real + 1j * np.abs(s.imag) * (np.abs(s.imag) > 1e-6 * np.abs(s)):
        if all(abs(root - known) > 1e-5 * abs(root) for known in roots):
            roots += [root, root.conjugate()] if root.imag else [root]
    return np.array(sorted(roots, key=lambda root: (-root.real, -root.imag)))


def dominance_checks(loop: Loop, document: Document) -> list[Check]:
    """The claims of a guaranteed placement: the pair is there, alone, all along the Kp interval."""
    placement = field(document, "placement")
    pole = _target(loop, placement)
    if placement.get("dominance") is None and placement.get("kp_interval") is None:
        return []
    edge = scalar(placement.get("dominance"), "dominance") * pole.real
    miss = abs(loop.return_difference(np.array([pole])).item())
    checks = [
        Check("poles placed", bool(miss < 1e-6), f"|1 + G K| is {miss:.2g} at the pole"),
        Check("dominance", pair_alone(loop, edge), f"no other pole may be right of {edge:.6g}"),
    ]
    if placement.get("kp_interval") is not None:
        checks.append(_interval_check(document, pole, edge))
    return checks


def pair_alone(loop: Loop, edge: float) -> bool:
    """Whether exactly two closed-loop poles are to the right of ``edge``."""
    try:
        return loop.roots_right_of(edge) == 2
    except Undecided:
        return False


def _interval_check(document: Document, pole: complex, edge: float) -> Check:
    controller, ends = document["controller"], field(document["placement"], "kp_interval", list)
    if len(ends) != 2 or controller["type"] != "pid" or controller.get("lead_lag") is not None:
        raise FormatError("kp_interval needs two ends and a PID")
    gains = np.array([controller[name][0][0] for name in ("Kp", "Ki", "Kd")], dtype=float)
    reach = 100 * np.abs(gains * [1, 1 / abs(pole), abs(pole)]).max()
    low, high = (
        gains[0] + side * reach if end is None else scalar(end, "each end of kp_interval")
        for side, end in zip((-1, 1), ends, strict=True)
    )
    # The changes of gain that leave K(pole) as it is.
    terms = np.array([1, 1 / pole, pole / (np.max(controller.get("tau") or 0) * pole + 1)])
    direction = np.cross(terms.real, terms.imag)
    if not low <= gains[0] <= high:
        return Check("Kp interval", False, "it does not hold the controller's Kp")
    for kp in low + (high - low) * np.linspace(0.001, 0.999, 11):
        moved = (gains + (kp - gains[0]) * direction / direction[0]).reshape(3, 1, 1).tolist()
        trial = {**controller, **dict(zip(("Kp", "Ki", "Kd"), moved, strict=True))}
        if not pair_alone(Loop(document["plant"], trial), edge):
            return Check("Kp interval", False, f"the pair does not dominate at Kp = {kp:.6g}")
    return Check("Kp interval", True, "the pair dominates at 11 gains from end to end")
