"""Choose the reader for whatever ``solve`` was given."""

import os
from collections.abc import Sequence
from typing import Any

from lmisyn.problems.errors import InputError, integer

from .modelled import Groups, Modelled
from .sdpa import read_sdpa


class ReadProblem(dict[str, Any]):
    """A problem that has been read already, as a bench sends it to another process."""


def is_function(source: object) -> bool:
    return callable(source) and _package(source) not in ("picos", "cvxpy")


def read_problem(
    source: Any, strict: bool | Sequence[int] = True, groups: Groups | None = None
) -> tuple[dict[str, Any], Modelled | None]:
    """The problem as a file holds it, and the model whose variables a solution is given to."""
    if isinstance(source, ReadProblem):
        return source, None
    is_file = isinstance(source, str | os.PathLike) and groups is None
    model = None if is_file else _model(source, groups)
    problem = read_sdpa(source) if model is None else model.problem()
    constraints = problem["constraints"]
    if isinstance(strict, bool):
        strict = range(len(constraints) * strict)
    elif not isinstance(strict, Sequence):
        raise InputError(f"strict must be True, False or a list of places, not {strict!r:.60}")
    chosen = {integer("each of strict", place, at_most=len(constraints) - 1) for place in strict}
    for place, constraint in enumerate(constraints):
        if constraint["type"] == "definite" and place not in chosen:
            constraint["type"] = "semidefinite"
        elif constraint["type"] != "definite" and place in chosen and not isinstance(strict, range):
            raise InputError(f"{constraint['name']} is no matrix inequality, so cannot be strict")
    return problem, model


def _model(source: Any, groups: Groups | None) -> Modelled:
    first = source[0] if isinstance(source, list | tuple) and source else source
    if _package(first) == "cvxpy":
        from .from_cvxpy import CvxpyModel

        return CvxpyModel(source, groups)
    if (_package(first) == "picos" and groups is None) or (is_function(source) and groups):
        from .from_picos import PicosModel

        return PicosModel(source if groups else lambda: source, groups)
    if groups is not None:
        raise InputError("groups need a CVXPY problem, or a function that builds a PICOS one")
    if is_function(source):
        raise InputError("a function needs minimise or maximise, for a bisection, or else groups")
    raise InputError(f"expected a PICOS or CVXPY problem or an SDPA file, not {source!r:.60}")


def _package(value: object) -> str:
    """Without importing either library."""
    packages = {cls.__module__.partition(".")[0] for cls in type(value).__mro__}
    return min(packages & {"picos", "cvxpy"}, default="")
