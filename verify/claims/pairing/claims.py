"""Recompute every figure of a pairing result from its plant."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from lmisyn.verify.documents.fields import FormatError, Matrix, matrix
from lmisyn.verify.documents.pairing import PairingDocument, WorstFailures
from lmisyn.verify.documents.schema import as_mapping
from lmisyn.verify.verdict import Check, Status, Verdict

from .gain import steady_gains
from .minors import MAX_EXHAUSTIVE, ZERO_RELATIVE_GAIN, gain_ratio, least_ratios, minors

MAX_RANKED = 100

_REPEATS = 1e-5  # what is left of a double's digits in a matrix that is all but singular
_ROUNDING = 2.0**-48
_LEAST_INTERACTION = 1e-12  # a loop with none would make every product zero
_MOST_BRANCHES = 200_000


@np.errstate(all="ignore")
def check(document: PairingDocument) -> Verdict:
    """Judge a pairing result. All checks are numerical."""
    measured = steady_gains(as_mapping(document.plant))
    G = matrix(document.gain, "gain", *measured[0].shape)
    units, n = np.abs(G).max(axis=1, keepdims=True), len(G)
    if not units.all() or not minors(G := G / units, [range(n)]):
        raise FormatError("the steady-state gain is singular to working precision")
    if len(document.ranking) > MAX_RANKED:
        raise FormatError(f"the ranking is longer than the limit of {MAX_RANKED}")
    inverse, columns = np.linalg.inv(G), np.abs(G).max(axis=0)
    # What the gain's differences from the plant's do to its inverse, whatever the units.
    moved = min(
        np.abs(inverse @ (G - M / units) * columns[:, None] / columns).max() for M in measured
    )
    rga, sizes = G * inverse.T, np.abs(inverse) @ np.abs(G) @ np.abs(inverse)
    noise = np.maximum(_ROUNDING * np.abs(G) * sizes.T, ZERO_RELATIVE_GAIN)
    interaction = np.full((n, n), np.inf)
    for i, j in np.argwhere(rga > noise):
        interaction[i, j] = np.linalg.norm(_dria(G, i, j), 2) if n > 1 else 0
    undecided = (rga != 0) & (np.abs(rga) <= noise)
    checks = [
        _check("steady-state gain", moved <= _REPEATS),
        _agreement("relative gains", document.rga, rga, 2 * noise),
        _agreement("interaction", document.interaction, np.where(undecided, np.nan, interaction)),
        *_ranking_checks(document, G, interaction),
    ]
    if document.pairing is None:
        return Verdict.of(checks, Status.NOT_FOUND)
    admissible = _is_admissible(G, interaction, document.pairing)
    checks.append(_check("pairing", admissible, "a relative gain or the index is not positive"))
    if admissible:
        checks += _loop_checks(document, G[:, document.pairing] / np.diag(G[:, document.pairing]))
    return Verdict.of(checks, Status.VERIFIED)


def _ranking_checks(document: PairingDocument, G: Matrix, interaction: Matrix) -> Iterator[Check]:
    ranked = [entry.pairing for entry in document.ranking]
    if document.pairing is not None and not document.given:
        yield _check("choice", [document.pairing] == ranked[:1], "it is not the first ranked")
    admissible = all(_is_admissible(G, interaction, p) for p in ranked)
    yield _check("ranked pairings", admissible, "one has a relative gain or index that is not > 0")
    if admissible:
        stated = [[entry.niederlinski, entry.product] for entry in document.ranking]
        figures = [[_index(G[:, p]), np.prod(np.diag(interaction[:, p]))] for p in ranked]
        yield _agreement("ranking", stated, figures)
        yield _rank_check(G, interaction, ranked)


def _rank_check(G: Matrix, interaction: Matrix, ranked: list[list[int]]) -> Check:
    """The ranking is in order, and branch and bound finds no better pairing that it leaves out."""
    cost = np.log(np.maximum(interaction, _LEAST_INTERACTION))
    totals = [np.trace(cost[:, pairing]) for pairing in ranked]
    if (np.diff(totals) < -_REPEATS).any() or len(set(map(tuple, ranked))) < len(ranked):
        return Check("rank", False, "the pairings are out of order, or one is listed twice")
    branches: list[list[int]] = [[]] if ranked else []
    finite = cost.clip(max=-1e4 * np.log(_LEAST_INTERACTION))  # above any sum of finite costs
    for _ in range(_MOST_BRANCHES):
        if not branches:
            return Check("rank", True)
        start = branches.pop()
        free = [j for j in range(len(G)) if j not in start]
        rest = finite[len(start) :, free]
        least = np.trace(cost[:, start]) + rest[linear_sum_assignment(rest)].sum()
        if least >= totals[-1] - _REPEATS:
            continue
        if not free and start not in ranked and _index(G[:, start]) > 0:
            return Check("rank", False, f"the pairing {start} interacts less, but is left out")
        branches += [[*start, j] for j in free if np.isfinite(cost[len(start), j])]
    return Check("rank", False, "too many rival pairings to rule out")


def _loop_checks(document: PairingDocument, paired: Matrix) -> Iterator[Check]:
    n, dris, dcli = len(paired), document.dris or [], document.dcli
    if dcli is None or len(dris) != n or (dcli.multiple is None) != (n > MAX_EXHAUSTIVE):
        raise FormatError("an admissible pairing needs 'dcli', and 'dris' for each loop")
    yield _agreement("Niederlinski index", document.niederlinski, _index(paired))
    dria = np.array([_dria(paired, i, i) for i in range(n)])
    yield _agreement("DRIA", document.dria, dria)
    ratios = [[gain_ratio(paired, i, s.failed[:k]) for k in range(n)] for i, s in enumerate(dris)]
    yield _agreement("DRIS", [sequence.steps for sequence in dris], -np.diff(ratios))
    yield _integrity_check("one failure", paired, dcli.single, 1)
    if dcli.multiple is not None:
        yield _integrity_check("any failures", paired, dcli.multiple, n - 1)


def _integrity_check(name: str, paired: Matrix, stated: WorstFailures, most: int) -> Check:
    """The stated interactions are the least, and the named failures give them."""
    if len(stated.failed) != len(paired) or max(map(len, stated.failed)) > most:
        raise FormatError(f"'dcli' must name the loops that fail under {name}, for each loop")
    least = least_ratios(paired, most)
    if stated.holds != (least > 0).all():
        return Check(name, False, f"integrity {'does not hold' if stated.holds else 'holds'}")
    named = [gain_ratio(paired, loop, failed) for loop, failed in enumerate(stated.failed)]
    return _agreement(name, [stated.least] * 2, np.array([least, named + 0 * least]) - 1)


def _dria(G: Matrix, i: int, j: int) -> Matrix:
    rows, columns = np.arange(len(G)) != i, np.arange(len(G)) != j
    inverse = np.linalg.inv(G[np.ix_(rows, columns)])
    return -G[rows, j][:, None] * inverse.T * G[i, columns] / G[i, j]


def _index(paired: Matrix) -> float:
    return float(np.linalg.det(paired / np.diag(paired)))


def _is_admissible(G: Matrix, interaction: Matrix, pairing: list[int]) -> bool:
    if sorted(pairing) != list(range(len(G))):
        raise FormatError(f"a pairing must hold each of 0 to {len(G) - 1} once")
    return bool(np.isfinite(np.trace(interaction[:, pairing]))) and _index(G[:, pairing]) > 0


def _check(name: str, passed: object, failure: str = "the plant gives other values") -> Check:
    return Check(name, bool(passed), "" if passed else failure)


def _agreement(
    name: str, stated: object, measured: ArrayLike, noise: Matrix | float = 10 * ZERO_RELATIVE_GAIN
) -> Check:
    """A stated null stands for infinity. A measured NaN is what rounding decides: it fits all."""
    try:
        claimed = np.array(stated, dtype=float).reshape(np.shape(measured))
    except ValueError:
        raise FormatError(f"the figures of {name!r} have the wrong shape") from None
    claimed[np.isnan(claimed)] = np.inf
    close = (np.abs(claimed - measured) <= noise) | np.isnan(measured)
    return _check(name, np.all(close | np.isclose(claimed, measured, _REPEATS, 0)))
