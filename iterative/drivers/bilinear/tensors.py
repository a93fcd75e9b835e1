"""A bilinear problem as dense arrays, F(x, θ) = Σ xₖ θₗ Tₖₗ, where x₀ = θ₀ = 1."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from lmisyn.iterative.sdp.arrays import Arrays, places_of
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.verify.documents.lmi_solution import Coefficients, Constraint, Program

_MOST_NUMBERS = 2 * 10**7  # in the arrays of one step


class Form(NamedTuple):
    """A symmetric matrix that must be positive. Each row of a vector is one of side one."""

    T: Matrix
    is_strict: bool = False

    @property
    def is_bilinear(self) -> bool:
        return bool(self.T[1:, 1:].any())


class Tensors:
    """``first`` and ``second`` say where x and θ stand among the problem's variables z."""

    def __init__(self, problem: Program) -> None:
        self.problem, held = problem, np.array(sorted(problem.held))
        self.second = held - 1
        self.first = np.setdiff1d(np.arange(problem.size), self.second)
        self._index = np.zeros(1 + problem.size, dtype=int)
        for group in (self.first, self.second):
            self._index[1 + group] = np.arange(1, 1 + len(group))
        sides = sum((c.size * (2 + len(held))) ** 2 for c in problem.constraints if c.other)
        if sides * problem.size > _MOST_NUMBERS:
            raise InputError("the bilinear problem is too large; a template for design may suit it")
        self.forms: list[Form] = []
        self.equalities: list[tuple[Constraint, Matrix]] = []
        for constraint in problem.constraints:
            T = self._dense(constraint)
            if constraint.is_matrix:
                self.forms.append(
                    Form(T + np.triu(T, 1).swapaxes(2, 3), constraint.type == "definite")
                )
            elif constraint.type == "equality":
                self.equalities.append((constraint, T))
            else:
                self.forms += [
                    Form(row[..., None, None]) for row in np.moveaxis(T, 2, 0) if row.any()
                ]
        self.objective = None
        if problem.objective:
            self.objective = problem.sign * self._dense(problem.objective)[..., None]
        affine = [self.affine(T).T for _, T in self.equalities if not T[1:, 1:].any()]
        self._equations = np.vstack([np.zeros((1, 1 + problem.size)), *affine])
        self.directions = scipy.linalg.null_space(self._equations[:, 1:])
        in_theta = np.eye(problem.size)[self.second]
        self.directions_in_x = scipy.linalg.null_space(
            np.vstack([self._equations[:, 1:], in_theta])
        )
        self.units = self._units()

    def _dense(self, part: Coefficients) -> Matrix:
        shape, places = places_of(part)
        T = np.zeros((1 + len(self.first), 1 + len(self.second), *shape))
        np.add.at(
            T, (self._index[part.variable], self._index[part.other or 0], *places), part.value
        )
        return T

    def _units(self) -> Matrix:
        """Sizes of the variables at which a product is about as large as the terms beside it."""
        units = Arrays(self.problem, x=np.zeros(self.problem.size)).units[0]
        x = np.append(1.0, units[self.first])
        sizes = [np.einsum("k,klij->l", x, np.abs(form.T)) for form in self.forms]
        for place, index in enumerate(self.second, start=1):
            ratios = [size[0] / size[place] for size in sizes if size[0] and size[place]]
            units[index] = min(ratios, default=1.0)
        return units

    def affine(self, T: Matrix, z: Matrix | None = None) -> Matrix:
        """T's value at ``z``, or at zero, and then its slope along each variable."""
        x, theta = self.groups(np.zeros(self.problem.size) if z is None else z)
        in_x, in_theta = np.tensordot(theta, T, (0, 1)), np.tensordot(x, T, 1)
        F = np.empty((1 + self.problem.size, *T.shape[2:]))
        F[0], F[1 + self.first], F[1 + self.second] = (
            np.tensordot(x, in_x, 1),
            in_x[1:],
            in_theta[1:],
        )
        return F

    def at(self, T: Matrix, z: Matrix) -> Matrix:
        x, theta = self.groups(z)
        return np.tensordot(theta, np.tensordot(x, T, 1), 1)

    def groups(self, z: Matrix) -> tuple[Matrix, Matrix]:
        return np.append(1.0, z[self.first]), np.append(1.0, z[self.second])

    def on_equalities(self, z: Matrix) -> Matrix:
        """The nearest point that meets the affine ones."""
        E = self._equations
        return z - np.linalg.lstsq(E[:, 1:], E @ np.append(1.0, z), rcond=None)[0]

    def random_point(self, random: np.random.Generator) -> Matrix:
        z = np.zeros(self.problem.size)
        z[self.second] = random.normal(size=len(self.second)) * 10 ** random.uniform(-1, 1)
        return z * self.units
