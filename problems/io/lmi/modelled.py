"""From the affine expressions of a modelling layer to the coefficients of a file."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError

from .limits import LARGEST, MAX_COEFFICIENTS, MAX_SIDE, SMALLEST
from .rounding import with_radii

Groups = Mapping[str, Any]  # two names, each with a variable or a list of them

_PROBE = 2.0**100  # so that a product's coefficient outweighs the rounding of all the others
_ASYMMETRY, _BILINEAR = 1e-10, 1e-8  # relative


@dataclass(frozen=True)
class Expression:
    """``F[0] + Σ x[k] F[k]``, with a ``type`` of constraint or else the sense of the objective."""

    name: str
    type: str
    F: Matrix


class Modelled(ABC):
    """A problem in a modelling layer. With ``groups``, it is affine in each of two groups."""

    source: ClassVar[str]

    def __init__(self) -> None:
        self.entries: dict[Any, Matrix] = {}  # for each variable, as a file has them
        self.scales = np.ones(1)  # the layer's own unknowns times these are the x
        self.held: list[Any] = []  # the variables of the smaller group
        self.notes: list[str] = []

    @abstractmethod
    def expressions(self, x: Matrix) -> list[Expression]:
        """The constraints and any objective, with the held variables at their values in ``x``."""

    @abstractmethod
    def assign(self, x: Matrix) -> None:
        """Give the variables their values. x[0] is ignored."""

    @abstractmethod
    def name_of(self, variable: Any) -> str:
        """What the user calls it."""

    def start(self) -> Matrix:
        """The values that the variables have now, and NaN for those that have none."""
        x = np.full(len(self.scales), np.nan)
        for variable, entries in self.entries.items():
            if (value := self._value(variable)) is not None:
                x[np.abs(entries)] = np.sign(entries) * value.reshape(entries.shape)
        return x[1:]

    @abstractmethod
    def _value(self, variable: Any) -> Matrix | None:
        """Its value as a dense array."""

    def _add(self, variable: Any, entries: Matrix, scales: Matrix) -> None:
        """``entries`` numbers the variable's own unknowns from 1."""
        self.entries[variable] = entries + np.sign(entries) * (len(self.scales) - 1)
        self.scales = np.append(self.scales, scales)

    def value_in(self, variable: Any, x: Matrix) -> Matrix:
        entries = self.entries[variable]
        return np.sign(entries) * x[np.abs(entries)]

    def problem(self) -> dict[str, Any]:
        """The problem as a file holds it. Its matrix inequalities are marked as strict."""
        size, units = len(self.scales), np.eye(1, len(self.scales))[0]
        if size == 1:
            raise InputError("the problem has no variables")
        held = sorted({abs(k) for v in self.held for k in self.entries[v].flat} - {0})
        affine = self.expressions(units)
        slices = [[(0, each.F)] for each in affine]
        for k in held:
            for terms, each in zip(
                slices, self._alike(_PROBE * np.eye(1, size, k)[0], affine), strict=True
            ):
                change = each.F - terms[0][1]
                change[np.abs(change) <= 4 * np.abs(terms[0][1]).max()] = 0
                terms += [(k, change / _PROBE)] * bool(change.any())
        if held:
            self._require_bilinear(affine, slices)
        parts = [self._part(each, terms, held) for each, terms in zip(affine, slices, strict=True)]
        if sum(len(part["value"]) for part in parts) > MAX_COEFFICIENTS:
            raise InputError(f"the problem has more than {MAX_COEFFICIENTS:,} coefficients")
        if not (constraints := [part for part in parts if "sense" not in part]):
            raise InputError("the problem has no constraints")
        return {
            "source": self.source,
            "size": size - 1,
            "variables": [
                {"name": self.name_of(v), "entries": e.tolist()} for v, e in self.entries.items()
            ],
            "objective": next((part for part in parts if "sense" in part), None),
            "constraints": constraints,
        }

    def _alike(self, x: Matrix, affine: list[Expression]) -> list[Expression]:
        found = self.expressions(x)
        if [(e.type, e.F.shape) for e in found] != [(e.type, e.F.shape) for e in affine]:
            raise InputError("the problem must have the same constraints whatever the values")
        return found

    def _require_bilinear(self, affine: list[Expression], slices: list[list[Any]]) -> None:
        x = np.random.default_rng(0).normal(size=len(self.scales))
        x[0] = 1
        for each, terms in zip(self._alike(x, affine), slices, strict=True):
            parts = [x[k] * F for k, F in terms]
            if (np.abs(each.F - sum(parts)) > _BILINEAR * sum(map(np.abs, parts))).any():
                raise InputError(f"{each.name} is not affine in each group of variables")

    def _part(self, each: Expression, slices: list[Any], held: Sequence[int]) -> dict[str, Any]:
        is_matrix, rows, columns = each.type == "definite", *each.F.shape[1:]
        if not all(np.isfinite(F).all() for _, F in slices):
            raise InputError(f"{each.name} has NaN or infinite coefficients")
        if is_matrix and rows > MAX_SIDE:
            raise InputError(f"{each.name} has {rows} rows, and the limit is {MAX_SIDE}")
        is_symmetric = rows == columns and all(_is_symmetric(F) for _, F in slices)
        if is_matrix and not is_symmetric:
            raise InputError(
                f"{each.name} is not symmetric; write M + M.T if that is what you mean"
            )
        if each.type == "inequality" and is_symmetric and _is_full(each.F):
            self.notes.append(f"{each.name} is entry by entry; >> and << ask for definiteness.")
        kept = np.triu(np.ones((rows, columns), dtype=bool), 0 if is_symmetric else -rows)
        found = [self._terms(F, other, kept, is_symmetric) for other, F in slices]
        k, other, i, j, value, radius, typed = map(np.concatenate, zip(*found, strict=True))
        if not ((np.abs(value) >= SMALLEST) & (np.abs(value) <= LARGEST)).all():
            raise InputError(f"{each.name} has nonzero coefficients beyond 1e-60 to 1e60 in size")
        swap = np.isin(k, held)  # as in the bounds that a held variable carries itself
        k, other = np.where(swap, other, k), np.where(swap, k, other)
        part: dict[str, Any] = {"variable": k, "value": value, "radius": radius}
        part |= {"typed": bool(typed.all())} | ({"other": other} if other.any() else {})
        if each.type in ("min", "max"):
            return {"sense": each.type, **part}
        place = (
            {"row": i, "column": j} if is_matrix else {"row": kept.cumsum()[i * columns + j] - 1}
        )
        size = rows if is_matrix else int(kept.sum())
        return {"name": each.name, "type": each.type, "size": size, **place, **part}

    def _terms(self, F: Matrix, other: int, kept: Matrix, is_symmetric: bool) -> tuple[Matrix, ...]:
        """The ``kept`` entries' terms. A radius spans two mirror images that rounding split."""
        mirrored = F.swapaxes(1, 2) if is_symmetric else F
        k, i, j = np.nonzero(((F != 0) | (mirrored != 0)) & kept)
        one, two = F[k, i, j], mirrored[k, i, j]
        value, radius, typed = with_radii(np.where(one, one, two), self.scales[k])
        radius += np.abs(one - two) / np.abs(self.scales[k])
        return k, np.full(len(k), other), i, j, value, radius, typed & (one * two != 0)


def two_groups(groups: Groups, is_variable: Any) -> tuple[list[Any], list[Any]]:
    """The variables of the larger group and of the smaller, or on a tie of the first and second."""
    if not isinstance(groups, Mapping) or len(groups) != 2:
        raise InputError("groups must name two lists of variables, such as {'P': [P], 'K': [K]}")
    lists = [list(g) if isinstance(g, list | tuple) else [g] for g in groups.values()]
    for name, variables in zip(groups, lists, strict=True):
        if not variables or not all(map(is_variable, variables)):
            raise InputError(f"group {name!r} must list variables of the problem")
    if len({id(v) for variables in lists for v in variables}) < sum(map(len, lists)):
        raise InputError("a variable is listed twice in groups")
    first, second = sorted(lists, key=lambda variables: -_entries_in(variables))
    return first, second


def titled(index: int, constraint: object) -> str:
    """A constraint's place, counted from 0, and the start of its text."""
    text = " ".join(str(constraint).split())
    return f"constraint {index} ({text if len(text) <= 50 else text[:47] + '...'})"


def _entries_in(variables: Iterable[Any]) -> int:
    return sum(int(np.prod(variable.shape)) for variable in variables)


def _is_symmetric(F: Matrix) -> bool:
    sizes = np.abs(F).max(axis=(1, 2), keepdims=True)
    return bool((np.abs(F - F.swapaxes(1, 2)) <= _ASYMMETRY * sizes).all())


def _is_full(F: Matrix) -> bool:
    """Whether some variable stands off the diagonal."""
    return bool(np.triu(F[1:], 1).any())
