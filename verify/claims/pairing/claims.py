"""Recompute every figure of a pairing result from its plant."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from lmisyn.verify.documents.fields import Document, FormatError, Matrix, field, scalar
from lmisyn.verify.verdict import Check, Status, Verdict

from .gain import balanced, steady_gain
from .integrity import gain_ratio, integrity

MAX_RANKED = 100

_ZERO_RELATIVE_GAIN = 1e-10
_LEAST_INTERACTION = 1e-12
_MOST_BRANCHES = 200_000


def check(document: Document) -> Verdict:
    """Judge a pairing result. All checks are numerical."""
    gain = steady_gain(field(document, "plant"))
    G, n = balanced(gain), len(gain)
    rga = G * np.linalg.inv(G).T
    interaction = np.full((n, n), np.inf)
    for i, j in np.argwhere(rga > _ZERO_RELATIVE_GAIN):
        interaction[i, j] = np.linalg.norm(_dria(G, i, j), 2) if n > 1 else 0
    ranking = field(document, "ranking", list)
    if len(ranking) > MAX_RANKED:
        raise FormatError(f"the ranking is longer than the limit of {MAX_RANKED}")
    ranked = [_permutation(field(entry, "pairing", list), n) for entry in ranking]
    admissible = all(_is_admissible(G, interaction, p) for p in ranked)
    checks = [
        _agreement("steady-state gain", field(document, "gain", list), gain, np.abs(gain).max()),
        _agreement("relative gains", field(document, "rga", list), rga),
        _agreement("generalised interaction", field(document, "interaction", list), interaction),
        _check("ranked pairings", admissible, "one has a relative gain or index that is not > 0"),
    ]
    if admissible:
        figures = [_figures(G, interaction, p) for p in ranked]
        checks += [_agreement("ranking", ranking, figures), _rank_check(G, interaction, ranked)]
    if document.get("pairing") is None:
        return Verdict.of(checks, Status.NOT_FOUND)

    pairing = _permutation(document["pairing"], n)
    if not field(document, "given", bool):
        checks.append(_check("choice", [pairing] == ranked[:1], "it is not the first ranked"))
    if not _is_admissible(G, interaction, pairing):
        checks.append(Check("pairing", False, "a relative gain or the index is not positive"))
        return Verdict(Status.REFUTED, tuple(checks))
    paired = G[:, pairing]
    checks += [
        _agreement("Niederlinski index", document.get("niederlinski"), _index(paired)),
        _agreement("DRIA", field(document, "dria", list), [_dria(paired, i, i) for i in range(n)]),
        _dris_check(paired, field(document, "dris", list)),
        _agreement("failure tolerance", field(document, "dcli"), integrity(paired)),
    ]
    return Verdict.of(checks, Status.VERIFIED)


def _check(name: str, passed: bool, failure: str) -> Check:
    return Check(name, passed, "" if passed else failure)


def _permutation(value: Any, n: int) -> list[int]:
    whole = isinstance(value, list) and all(type(k) is int for k in value)
    if not whole or sorted(value) != list(range(n)):
        raise FormatError(f"a list of loops must hold each of 0 to {n - 1} once")
    return list(value)


def _dria(G: Matrix, i: int, j: int) -> Matrix:
    rows, columns = np.arange(len(G)) != i, np.arange(len(G)) != j
    inverse = np.linalg.inv(G[np.ix_(rows, columns)])
    return -G[rows, j][:, None] * inverse.T * G[i, columns] / G[i, j]


def _index(paired: Matrix) -> float:
    return float(np.linalg.det(paired) / np.prod(np.diag(paired)))


def _is_admissible(G: Matrix, interaction: Matrix, pairing: list[int]) -> bool:
    return bool(np.isfinite(np.trace(interaction[:, pairing]))) and _index(G[:, pairing]) > 0


def _figures(G: Matrix, interaction: Matrix, pairing: list[int]) -> dict[str, Any]:
    product = np.prod(np.diag(interaction[:, pairing]))
    return {"pairing": pairing, "niederlinski": _index(G[:, pairing]), "product": product}


def _rank_check(G: Matrix, interaction: Matrix, ranked: list[list[int]]) -> Check:
    """The ranking is in order, and branch and bound finds no better pairing that it leaves out."""
    cost = np.log(np.maximum(interaction, _LEAST_INTERACTION))
    totals = [np.trace(cost[:, pairing]) for pairing in ranked]
    if (np.diff(totals) < -1e-6).any() or len(set(map(tuple, ranked))) < len(ranked):
        return Check("rank", False, "the pairings are out of order, or one is listed twice")
    branches: list[list[int]] = [[]] if ranked else []
    for _ in range(_MOST_BRANCHES):
        if not branches:
            return Check("rank", True)
        start = branches.pop()
        free = [j for j in range(len(G)) if j not in start]
        rest = cost[len(start) :, free].clip(max=1e6)
        if np.trace(cost[:, start]) + rest[linear_sum_assignment(rest)].sum() >= totals[-1] - 1e-6:
            continue
        if not free and start not in ranked and _index(G[:, start]) > 0:
            return Check("rank", False, f"the pairing {start} interacts less, but is left out")
        branches += [[*start, j] for j in free if np.isfinite(cost[len(start), j])]
    return Check("rank", False, "too many rival pairings to rule out")


def _dris_check(paired: Matrix, sequences: list[Any]) -> Check:
    """Each step of a sequence is the drop in relative interaction as the named loop fails."""
    n = len(paired)
    if len(sequences) != n:
        raise FormatError("'dris' must have an entry for each loop")
    expected = []
    for loop, entry in enumerate(sequences):
        order = _permutation([loop, *field(entry, "failed", list)], n)[1:]
        ratios = [gain_ratio(paired, loop, sorted(order[k:])) for k in range(n)]
        with np.errstate(invalid="ignore"):
            expected.append({"failed": order, "steps": -np.diff(ratios)})
    return _agreement("DRIS", sequences, expected)


def _agreement(name: str, stated: Any, measured: Any, scale: float = 1.0) -> Check:
    return _check(name, _agrees(stated, measured, scale), "the plant gives other values")


def _agrees(stated: Any, measured: Any, scale: float) -> bool:
    """Whether JSON data match what was measured. Null stands for whatever is not finite."""
    if isinstance(measured, np.ndarray | np.generic):
        measured = measured.tolist()
    if isinstance(measured, Mapping):
        same_keys = isinstance(stated, Mapping) and stated.keys() == measured.keys()
        return same_keys and all(_agrees(stated[k], v, scale) for k, v in measured.items())
    if isinstance(measured, list):
        same_length = isinstance(stated, list) and len(stated) == len(measured)
        return same_length and all(map(_agrees, stated, measured, [scale] * len(measured)))
    if not isinstance(measured, float):
        return type(stated) is type(measured) and stated == measured
    if stated is None or not np.isfinite(measured):
        return stated is None and not np.isfinite(measured)
    return abs(scalar(stated, "a figure") - measured) <= 1e-6 * abs(measured) + 1e-10 * scale
