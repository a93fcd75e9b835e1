"""One augmented plant, and the loop that a gain closes on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.models.plant import Plant
from lmisyn.problems.templates import Template
from lmisyn.problems.templates.measuring import TrialLoop, identity, solved

from .descriptor import from_system_matrix, system_matrix


@dataclass(frozen=True)
class Model:
    """A plant without E on which the controller acts as the static gain K − ``offset``.

    The last entries of w and z are the channels p and q of the norm-bounded ``blocks``.
    ``descriptor`` is the same model before its last, ``algebraic`` states were eliminated.
    """

    plant: Plant
    offset: Matrix
    blocks: tuple[tuple[int, int], ...] = ()
    descriptor: "Model | None" = None
    algebraic: int = 0

    def form_for(self, template: Template) -> "Model":
        """The model that the template's inequalities are written on."""
        return (self.descriptor if template._keeps_descriptor_form else None) or self

    @cached_property
    def factors(self) -> tuple[Matrix, Matrix, Matrix]:
        """(M, L, R) such that the closed loop's [[A, B], [C, D]] is M + L K̄ R."""
        S, p = system_matrix(self.plant), self.plant
        top, bottom = S[: -p.nmeas], S[-p.nmeas :]
        return top[:, : -p.ncon].copy(), top[:, -p.ncon :].copy(), bottom[:, : -p.ncon].copy()

    @cached_property
    def has_feedthrough(self) -> bool:
        return bool(self.plant.D22.any())

    def effective(self, K: Matrix) -> Matrix:
        """K̄ = (I − K D22)⁻¹ K, the book's F̄. Raises ``LinAlgError`` if the loop is ill posed."""
        K = K - self.offset
        if not self.has_feedthrough:
            return K
        return solved(identity(len(K)) - K.dot(self.plant.D22), K)

    def delivered(self, effective: Matrix) -> Matrix:
        """The inverse of ``effective``: the book's (7.5)."""
        return np.linalg.solve(self.sensitivity(effective)[0], effective) + self.offset

    def sensitivity(self, effective: Matrix) -> tuple[Matrix, Matrix]:
        """(left, right) such that dK̄ = left dK right."""
        D22 = self.plant.D22
        return identity(len(effective)) + effective.dot(D22), identity(len(D22)) + D22.dot(
            effective
        )

    def channel(self, template: Template) -> tuple[Matrix, Matrix]:
        """The entries of z and of w that ``template`` is about."""
        (nz, nw), (q, p) = self.plant.D11.shape, self.uncertain()
        outputs = np.array(template.outputs or range(nz - len(q)), dtype=int)
        return outputs, np.array(template.inputs or range(nw - len(p)), dtype=int)

    def uncertain(self) -> tuple[Matrix, Matrix]:
        """The entries of z that are q, and of w that are p."""
        nz, nw = self.plant.D11.shape
        size_p, size_q = np.sum([(0, 0), *self.blocks], axis=0)
        return np.arange(nz - size_q, nz), np.arange(nw - size_p, nw)

    def entries(self, outputs: Matrix, inputs: Matrix) -> tuple[Matrix, ...]:
        """Where the loop between these entries of w and z sits in [[A, B], [C, D]]."""
        n = self.plant.states
        return np.ix_(np.r_[:n, n + outputs], np.r_[:n, n + inputs])

    def seen_by(self, template: Template) -> Plant:
        """The plant cut to the template's channel, with controls (u, p) and measurements (y, q)."""
        plant, n = self.plant, self.plant.states
        (z, w), (q, p), (nz, nw) = self.channel(template), self.uncertain(), plant.D11.shape
        rows = np.r_[:n, n + z, n + nz : n + nz + plant.nmeas, n + q]
        columns = np.r_[:n, n + w, n + nw : n + nw + plant.ncon, n + p]
        S = system_matrix(plant)[np.ix_(rows, columns)]
        return from_system_matrix(S, n, len(z), len(w), plant.dt)


class ModelLoop(TrialLoop):
    """The loop that the gain K closes on a model."""

    def __init__(self, model: Model, K: Matrix) -> None:
        self.model, self.effective = model, model.effective(K)
        M, L, R = model.factors
        M = M + L.dot(self.effective).dot(R)
        super().__init__(M, model.plant.states, model.plant.dt is not None)

    def seen_by(self, template: Template) -> TrialLoop:
        """The loop cut to the template's channel."""
        return self.channel(self.M[self.model.entries(*self.model.channel(template))])

    def pull_back(self, gradient: Matrix) -> Matrix:
        """From a gradient with respect to M to one with respect to K."""
        _, L, R = self.model.factors
        gradient = L.T.dot(gradient).dot(R.T)
        if self.model.has_feedthrough:
            left, right = self.model.sensitivity(self.effective)
            return left.T.dot(gradient).dot(right.T)
        return gradient
