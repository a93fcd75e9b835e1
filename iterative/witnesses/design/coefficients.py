"""A user's template at the delivered gain: the models that it is written on, and its rounding.

A template is ordinary floating-point code, so what it does to the plant's numbers can be observed,
but not derived.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from lmisyn.iterative.drivers.lmi.bmi import Bmi, Point, at
from lmisyn.iterative.drivers.lmi.compiling import Form, compile_template
from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.descriptor import condition, system_matrix, with_system_matrix
from lmisyn.problems.controllers.family import Family
from lmisyn.problems.controllers.gains import GainSpace
from lmisyn.problems.controllers.model import Model
from lmisyn.problems.controllers.pid import Pid
from lmisyn.problems.controllers.plants import Plants
from lmisyn.problems.controllers.problem import Problem, model_of
from lmisyn.problems.controllers.uncertainty import Uncertainty
from lmisyn.problems.models.plant import Plant
from lmisyn.problems.templates import Template

ROUNDING = 2.0**-44  # relative: 512 times that of one operation
_SHAKES = 2
_AGREES, _NOISE = 1e-12, 1e-3  # of an entry's terms, and of this share of the largest entry's
_MOST_CROSSED = 4  # vertices; their square is the number of loops


class Unprovable(Exception):
    """The message says why the template's inequalities cannot be proved."""


@dataclass(frozen=True)
class DeliveredLoop:
    """The plants, their errors, and a ``family`` whose one member is the controller."""

    plants: Plants
    family: Family
    uncertainty: Uncertainty | None

    @classmethod
    def of(cls, plants: Plants, family: Family, errors: Uncertainty | None, K: Matrix) -> Self:
        s, gains = family.structure, family.joined(K)
        if isinstance(s, Pid) and s.tau is not None:  # a tuned filter is now a fixed one
            tau = np.broadcast_to(family.controller(K)["tau"], s.nmeas)
            s = Pid(s.ncon, s.nmeas, s.kind, tau, s.integrated)
        free = np.full(gains.shape, np.inf)
        return cls(plants, Family(s, GainSpace.of(gains, -free, free), family.error), errors)

    def model(self, plant: Plant) -> Model:
        return model_of(plant, self.family, self.uncertainty)

    def shaken_model(self, plant: Plant, rng: np.random.Generator) -> Model:
        """The model once every number that enters it has moved by about ``ROUNDING``."""

        def shaken(M: Matrix) -> Matrix:
            # A template may rely on an identity or a selection, whose products are exact.
            return M * (1 + ROUNDING * rng.normal(size=M.shape) * (np.abs(M) != 1))

        family, errors = self.family, self.uncertainty
        if errors:
            errors = Uncertainty(shaken(errors.M), {k: shaken(N) for k, N in errors.N.items()})
        if e := family.error:
            moved = replace(e, M=[*map(shaken, e.M)], N=[*map(shaken, e.N)])
            family = replace(family, error=moved)
        if isinstance(s := family.structure, Pid) and s.tau is not None:
            family = replace(family, structure=replace(s, tau=shaken(s.tau)))
        dt = plant.dt and float(shaken(np.array(plant.dt)))
        near = with_system_matrix(plant, shaken(system_matrix(plant)))
        model = model_of(near.replace(E=plant.E, dt=dt), family, errors)
        S, n = shaken(system_matrix(model.plant)), model.plant.states
        if plant.E is not None:  # E keeps its rank, so its rounding mixes equations and states
            left, right = ROUNDING * condition(plant) * rng.normal(size=(2, n, n))
            S[:n] += left @ S[:n]
            S[:, :n] += S[:, :n] @ right
        return replace(model, plant=with_system_matrix(model.plant, S))


class Coefficients:
    """A template on a delivered loop. With ``has_level`` the level is a variable, x[0]."""

    def __init__(self, loop: DeliveredLoop, template: Template, has_level: bool) -> None:
        self.loop, self.template, self.has_level = loop, template, has_level
        self.K, self.rng = loop.family.gains.fixed, np.random.default_rng(0)
        self.corners = self._corners()
        models = [loop.model(plant) for plant in self.corners]
        if models[0].blocks and not all(map(self._sees_errors, models)):
            raise Unprovable("the errors enter it elsewhere than through its terms in U and V")
        self.bmi = self._bmi(models)
        self._shaken = [
            self._bmi([loop.shaken_model(plant, self.rng) for plant in self.corners])
            for _ in range(_SHAKES)
        ]
        shapes = {tuple(c.form.psi.shape for c in b.constraints) for b in (self.bmi, *self._shaken)}
        if len(shapes) > 1:
            raise Unprovable("its form hangs on the last digits of the plant")

    def _bmi(self, models: list[Model]) -> Bmi:
        plants, gains = self.loop.plants, self.loop.family.gains
        coupling = plants.lyapunov if plants.is_hull else "separate"
        objective, limits = (self.template, ()) if self.has_level else (None, (self.template,))
        return Bmi(Problem(tuple(models), gains, objective, limits, coupling, len(models)))

    def margins(self, point: Point) -> list[Matrix]:
        """For each inequality, a diagonal that outweighs any error of rounding in its matrix."""
        bmi, margins = self.bmi, []
        gains, nearby = bmi.effective(point.theta), [b.values(point) for b in self._shaken]
        for index, (c, (F, _)) in enumerate(zip(bmi.constraints, bmi.values(point), strict=True)):
            terms = _size(c.form, point.x, [gains[model] for model in c.models])
            error = ROUNDING * terms + np.abs(F - F.T)
            error += sum(np.abs(values[index][0] - F) for values in nearby)
            scales = np.sqrt(np.abs(F.diagonal()))  # for Gershgorin's discs
            margins.append(np.maximum(error, error.T) @ (1 / scales) * scales)
        return margins

    def _corners(self) -> list[Plant]:
        """Plants at which the inequalities are needed; for a hull, they mix to those inside it.

        The term U K V is quadratic if both the actuators and the sensors vary. It is then a
        mixture of the terms with the actuators of one vertex and the sensors of another.
        """
        vertices = self.loop.plants.vertices
        if not self.loop.plants.is_hull:
            return vertices
        weights = self.rng.dirichlet(np.ones(len(vertices)))
        inside = self.loop.model(_mixture(vertices, weights))
        options = [(vertices, weights)]
        if len(vertices) <= _MOST_CROSSED:
            crossed = [G.replace(C2=H.C2, D21=H.D21) for G, H in product(vertices, repeat=2)]
            options.append((crossed, np.outer(weights, weights).ravel()))
        for corners, shares in options:
            parts = [self._at_random(self.loop.model(plant), self.K) for plant in corners]
            if _is_mixture(self._at_random(inside, self.K), parts, shares):
                return corners
        raise Unprovable("it is not affine in the weights of the hull's plants")

    def _sees_errors(self, model: Model) -> bool:
        """Whether an error changes the inequalities as a further gain does.

        The S-procedure covers that change alone. A template misses the rest if it leaves out a
        block that is zero without errors, or has one that is not affine in the plant.
        """
        seen, (ncon, nmeas) = model.seen_by(self.template), self.K.shape
        Delta = self.rng.normal(size=(seen.ncon - ncon, seen.nmeas - nmeas))
        Delta /= 2 * np.linalg.norm(Delta, 2)
        S, (p, q) = system_matrix(seen), Delta.shape
        through = np.linalg.solve(np.eye(p) - Delta @ S[-q:, -p:], Delta)
        S = S[:-q, :-p] + S[:-q, -p:] @ through @ S[-q:, :-p]
        erring = Model(with_system_matrix(seen, S), model.offset)
        opened = Model(seen, block_diag(model.offset, 0 * Delta))
        as_gain = self._at_random(opened, block_diag(self.K, Delta), is_cut=True)
        return _is_mixture(self._at_random(erring, self.K, is_cut=True), [as_gain], np.ones(1))

    def _at_random(self, model: Model, K: Matrix, is_cut: bool = False) -> Matrix:
        """All entries of the inequalities at one random point, above the sizes of their terms."""
        template = replace(self.template, inputs=None, outputs=None) if is_cut else self.template
        [compiled] = compile_template(template, [model], self.has_level)
        x, K = np.random.default_rng(0).normal(size=len(compiled.P) - 1), model.effective(K)
        entries = []
        for form in compiled.forms:
            half = sum((at(U, x) @ K @ V for U, V in form.terms), 0 * form.psi[0])
            size = _size(form, x, [K] * len(form.terms))
            entries.append([(at(form.psi, x) + half + half.T).ravel(), size.ravel()])
        return np.hstack(entries)


def _size(form: Form, x: Matrix, gains: list[Matrix]) -> Matrix:
    """For each entry, the sum of the sizes of its terms."""
    size = at(np.abs(form.psi), np.abs(x))
    for (U, V), K in zip(form.terms, gains, strict=True):
        half = at(np.abs(U), np.abs(x)) @ np.abs(K) @ np.abs(V)
        size = size + half + half.T
    return size


def _is_mixture(whole: Matrix, parts: list[Matrix], shares: Matrix) -> bool:
    if any(part.shape != whole.shape for part in parts):
        return False
    entries, sizes = np.tensordot(shares, parts, 1)
    return bool((np.abs(whole[0] - entries) <= _AGREES * (sizes + _NOISE * sizes.max())).all())


def _mixture(plants: list[Plant], weights: Matrix) -> Plant:
    first, n = plants[0], plants[0].states

    def mixed(parts: list[Matrix]) -> Matrix:  # an entry that all share stays as it is
        return parts[0] + np.tensordot(weights, np.array(parts) - parts[0], 1)

    S = mixed([system_matrix(G) for G in plants])
    E = mixed([np.eye(n) if G.E is None else G.E for G in plants])
    return with_system_matrix(first, S).replace(E=E)
