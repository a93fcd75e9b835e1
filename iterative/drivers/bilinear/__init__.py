"""The drivers on a user's own bilinear inequalities. They only propose the second group."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Literal, get_args

import numpy as np

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError, choice
from lmisyn.verify.documents.lmi_solution import Program

from .complementarity import complementary
from .overbound import Overbounding
from .tensors import Tensors

BilinearMethod = Literal["ccp", "ilmi", "ccl"]

_MOST_STARTS = 40


def choose_method(problem: Program, method: str | None) -> str:
    """Only cone complementarity takes a bilinear equality, and it takes nothing else."""
    products = [c for c in problem.constraints if _has_products(c.variable, c.other)]
    equalities = [c.name for c in products if c.type == "equality"]
    method = choice("method", method or ("ccl" if equalities else "ccp"), get_args(BilinearMethod))
    if method != "ccl" and equalities:
        raise InputError(f"{equalities[0]} is a bilinear equality, which only method 'ccl' takes")
    if method == "ccl" and (not equalities or len(equalities) < len(products)):
        raise InputError("method 'ccl' needs every product to stand in an equality X * Y == I")
    return method


def _has_products(first: list[int], second: list[int] | None) -> bool:
    return any(k and other for k, other in zip(first, second or (), strict=False))


def proposals(
    problem: Program, method: str, start: Matrix, solver: Solver, budget: Budget, seed: int
) -> Iterator[Matrix]:
    """The end of each local search: from ``start``, whose NaNs are zeros, and then at random."""
    tensors = Tensors(problem)
    for attempt in range(_MOST_STARTS):
        if budget.spent:
            return
        random = np.random.default_rng([seed, attempt]) if attempt else None
        with suppress(np.linalg.LinAlgError):
            if method == "ccl":
                yield from complementary(tensors, random, solver, budget)
            else:
                first = np.nan_to_num(start) if random is None else tensors.random_point(random)
                yield from Overbounding(tensors, method, solver, budget).search(first)
