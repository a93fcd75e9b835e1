"""Find out, before any search, that no controller of the family can exist."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import breadth_first_order

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.exact.infeasibility import Question, fixed_modes, holds
from lmisyn.verify.numeric.norms import System
from lmisyn.verify.numeric.rounded import Rounded

Finding = tuple[dict[str, Any] | None, str]

_SUSPECT = 1e-6  # a relative size below which exact arithmetic is asked
_CANCELLED = 1e-13


def obstruction(contents: Mapping[str, Any]) -> dict[str, Any] | None:
    """``{"proof", "reason"}`` if the ``structure`` cannot meet the claims on the ``plant``.

    The proof is None where the obstacle is evident only in floating point.
    """
    questions = Question.each_in(contents)
    evident = None
    for vertex, question in enumerate(questions):
        for finder in (_modes, _integrators, _impulses, _coefficients):
            for proof, reason in finder(question):
                reason += f" (plant {vertex} of the list)." if len(questions) > 1 else "."
                if proof is not None:
                    return {"proof": {**proof, "vertex": vertex}, "reason": reason}
                evident = evident or {"proof": None, "reason": reason}
    return evident


def _modes(question: Question) -> Iterator[Finding]:
    G = question.plant
    scales = System(G["A"], G["B2"], G["C2"], G["D22"]).state_scales()
    E, A = (G[name] / scales[:, None] * scales for name in "EA")
    sides = {
        "unreachable": (E, A, G["B2"] / scales[:, None], "the controls cannot reach"),
        "unseen": (E.T, A.T, (G["C2"] * scales).T, "the measurements cannot see"),
    }
    for obstacle, (E, A, B, failing) in sides.items():
        modes, left = scipy.linalg.eig(
            A, E if question.is_descriptor else None, left=True, right=False
        )
        slack = _SUSPECT * np.abs(A).max()
        suspects = np.flatnonzero(np.isfinite(modes) & (_excess(question, modes) > -slack))
        if not suspects.size:
            continue
        for states in _subsets(E, A, B, modes[suspects]):
            proof = {"type": obstacle, **states}
            if holds(question, proof):
                roots = _roots(fixed_modes(question, proof))
                yield (
                    proof,
                    _mode_reason(question, roots[_excess(question, roots).argmax()], failing),
                )
        for i in suspects[_excess(question, modes[suspects]) > slack]:
            v = left[:, i].conj()
            # Sums that cancel to rounding error mark a hidden mode, whatever the units.
            sizes = np.abs(v) @ np.abs(B)
            if sizes.any() and (np.abs(v @ B) <= _CANCELLED * sizes).all():
                yield None, _mode_reason(question, modes[i], f"to working precision {failing}")


def _subsets(E: Matrix, A: Matrix, B: Matrix, suspects: Matrix) -> Iterator[dict[str, Any]]:
    """Where a hidden mode may be: in the states with no path from u, or else anywhere."""
    n = len(A)
    graph = np.zeros((n + 1, n + 1))
    graph[:n, :n], graph[n, :n] = ((A != 0) | (E != 0)).T, B.any(axis=1)
    reached = breadth_first_order(graph, n, return_predecessors=False)
    if len(reached) <= n:
        yield {"states": np.setdiff1d(np.arange(n), reached).tolist()}
    lengths = np.linalg.norm(B, axis=0)
    drive = B / np.where(lengths, lengths, 1) * (np.abs(A).max() or 1)
    for mode in suspects[suspects.imag >= 0] if n <= 60 else ():
        values = np.linalg.svd(np.hstack([A - mode * E, drive]), compute_uv=False)
        if values[-1] <= _SUSPECT * values[0]:
            yield {}
            return


def _roots(polynomial: Any) -> Matrix:
    return np.array([complex(root) for root, _ in polynomial.complex_roots()])


def _excess(question: Question, modes: Matrix) -> Matrix:
    """How far each mode lies outside the regions."""
    with np.errstate(invalid="ignore"):
        size = np.abs(modes)
        one = np.ones_like(size)
        outside = {"decay": (modes.real, one), "damping": (modes.real, size), "radius": (size, one)}
        return np.max(
            [outside[r.kind][0] - r.limit * outside[r.kind][1] for r in question.regions], axis=0
        )


def _mode_reason(question: Question, mode: complex, failing: str) -> str:
    place = f"{mode.real + 0:.6g}" + (f" ± {abs(mode.imag):.6g}j" if mode.imag else "")
    unstable = mode.real >= 0 if question.dt is None else abs(mode) >= 1
    fault = "is unstable" if unstable else "lies outside the required pole region"
    return f"The mode at {'s' if question.dt is None else 'z'} = {place} {fault}, and {failing} it"


def _integrators(question: Question) -> Iterator[Finding]:
    G, rows = question.plant, question.integrated
    proof, ncon = {"type": "integrator"}, G["B2"].shape[1]
    if len(rows) > ncon:
        reason = f"Integral action on more outputs ({len(rows)}) than inputs ({ncon})"
        yield (
            proof,
            f"{reason} leaves an integrator that cannot be controlled; integrate fewer, or use PD",
        )
    elif rows:
        A = G["A"] - G["E"] * (question.dt is not None)
        pencil = np.block([[A, G["B2"]], [G["C2"][rows], G["D22"][rows]]])
        if Rounded(pencil).rank() == len(pencil):
            return
        zero = f"The plant has a zero at {'s = 0' if question.dt is None else 'z = 1'}"
        effect = "which cancels an integrator's pole, so integral action cannot stabilise; use PD"
        if holds(question, proof):
            yield proof, f"{zero}, {effect}"
        elif _loses_rank_by_cancellation(pencil):
            yield None, f"{zero} to working precision, {effect}"


def _loses_rank_by_cancellation(pencil: Matrix) -> bool:
    """Whether a change of rounding size in each entry can make the rows dependent."""
    inverse = np.linalg.pinv(pencil, rcond=0)
    return bool(np.abs(np.linalg.eigvals(np.abs(pencil) @ np.abs(inverse))).max() > 1 / _CANCELLED)


def _impulses(question: Question) -> Iterator[Finding]:
    proof = {"type": "impulse"}
    if holds(question, proof):
        hidden = "the controls cannot reach or the measurements cannot see"
        yield proof, f"The plant has an impulsive mode that {hidden}"


def _coefficients(question: Question) -> Iterator[Finding]:
    proof, G = {"type": "coefficient"}, question.plant
    # The exact test is needed only where a gain leaves the trace alone, or acts in one direction.
    plausible = (
        min(G["D22"].shape) == 1
        or not (np.abs(G["C2"] @ G["B2"]) > _SUSPECT * (np.abs(G["C2"]) @ np.abs(G["B2"]))).any()
    )
    if plausible and holds(question, proof):
        family, better = (
            ("static", "PD") if question.structure["type"] == "static" else ("PI", "PID")
        )
        fault = "A coefficient of the closed loop's characteristic polynomial is out of range"
        advice = f"try a {better} controller, or one of higher order"
        yield proof, f"{fault}, and no {family} gain changes it; {advice}"
