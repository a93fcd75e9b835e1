"""A plant without the controller's states, and the way between its controllers and θ."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.controllers.problem import Problem
from lmisyn.problems.templates import Template
from lmisyn.problems.templates.base import Norm
from lmisyn.problems.templates.measuring import TrialLoop, joined

_RANK = 1e-8  # a relative singular value that counts as zero, in balanced units


@dataclass(frozen=True)
class Partitioned:
    """The blocks of a plant with no E and no D22.

    A controller for it is K = [[Dk, Ck], [Bk, Ak]], with any number of states.
    """

    A: Matrix
    B1: Matrix
    B2: Matrix
    C1: Matrix
    C2: Matrix
    D11: Matrix
    D12: Matrix
    D21: Matrix
    sampled: bool

    @property
    def T(self) -> Self:
        """The dual plant, whose controllers are the transposes of this one's."""
        dual = self.A, self.C1, self.C2, self.B1, self.B2, self.D11, self.D21, self.D12
        A, B1, B2, C1, C2, D11, D12, D21 = (M.T for M in dual)
        return type(self)(A, B1, B2, C1, C2, D11, D12, D21, self.sampled)

    @property
    def gain_shape(self) -> tuple[int, int]:
        return self.B2.shape[1], len(self.C2)

    @cached_property
    def measures_state(self) -> bool:
        """Whether y tells x, and nothing of w."""
        least = _RANK * np.linalg.norm(self.C2, 2)
        return not self.D21.any() and np.linalg.matrix_rank(self.C2, least) == len(self.A)

    def channel(self, template: Template | None) -> Self:
        """The plant with the w and z of a norm. Any other requirement has none."""
        nz, nw = self.D11.shape
        z, w = np.arange(0), np.arange(0)
        if isinstance(template, Norm):
            z, w = np.array(template.outputs or range(nz)), np.array(template.inputs or range(nw))
        D11, D12, D21 = self.D11[z][:, w], self.D12[z], self.D21[:, w]
        return replace(self, B1=self.B1[:, w], C1=self.C1[z], D11=D11, D12=D12, D21=D21)

    def with_gain(self, K: Matrix) -> Self:
        """The plant under u = K y + v, with v as its control."""
        B, D = self.B2 @ K, self.D12 @ K
        A, B1 = self.A + B @ self.C2, self.B1 + B @ self.D21
        return replace(self, A=A, B1=B1, C1=self.C1 + D @ self.C2, D11=self.D11 + D @ self.D21)

    def cancelling_gain(self) -> Matrix:
        """The static gain that leaves no direct path from w to z, if any does."""
        return -np.linalg.pinv(self.D12) @ self.D11 @ np.linalg.pinv(self.D21)

    def regularised(self, cost: float, noise: float) -> Self:
        """The plant with a cost on x and u, and with noise on x and y unless y tells x."""
        G = self._with_cost(cost)
        return G if self.measures_state else G.T._with_cost(noise).T

    def _with_cost(self, weight: float) -> Self:
        n, ncon = self.B2.shape
        rows = weight * np.eye(n + ncon)[: n + ncon if weight else 0]
        C1, D12 = np.vstack([self.C1, rows[:, :n]]), np.vstack([self.D12, rows[:, n:]])
        return replace(self, C1=C1, D12=D12, D11=np.pad(self.D11, [(0, len(rows)), (0, 0)]))

    def blocks_of(self, K: Matrix) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """Ak, Bk, Ck and Dk."""
        ncon, nmeas = self.gain_shape
        return K[ncon:, nmeas:], K[ncon:, :nmeas], K[:ncon, nmeas:], K[:ncon, :nmeas]

    def loop(self, K: Matrix) -> TrialLoop:
        """The closed loop, whose states are the plant's and then the controller's."""
        Ak, Bk, Ck, Dk = self.blocks_of(K)
        G = self.with_gain(Dk)
        A = joined(G.A, G.B2 @ Ck, Bk @ G.C2, Ak)
        M = joined(A, np.vstack([G.B1, Bk @ G.D21]), np.hstack([G.C1, G.D12 @ Ck]), G.D11)
        return TrialLoop(M, len(A), self.sampled)


def nominal_plant(problem: Problem) -> Partitioned | None:
    """The first model, without its errors and the controller's states.

    None if those states do not stand apart, as after a gain has removed a plant's impulses.
    """
    model = problem.models[0]
    p, (ncon, nmeas) = model.plant, np.subtract(problem.gains.fixed.shape, problem.order)
    nz, nw = np.subtract(p.D11.shape, tuple(map(len, model.uncertain())))
    own = p.C2[nmeas:]
    moved = np.abs(own @ np.hstack([p.A, p.B2[:, :ncon]])).max(initial=0)
    if moved > _RANK * np.abs(own).max(initial=0):
        return None
    others = np.eye(p.states)[:, ~own.any(axis=0)]
    N = others if p.states == others.shape[1] + len(own) else scipy.linalg.null_space(own)
    B1, B2, C1, C2 = N.T @ p.B1[:, :nw], N.T @ p.B2[:, :ncon], p.C1[:nz] @ N, p.C2[:nmeas] @ N
    direct = p.D11[:nz, :nw], p.D12[:nz, :ncon], p.D21[:nmeas, :nw]
    return Partitioned(N.T @ p.A @ N, B1, B2, C1, C2, *direct, problem.sampled)


def parameters(problem: Problem, plant: Partitioned, K: Matrix) -> Matrix:
    """θ for a controller of the nominal plant. States that it lacks are stable and idle."""
    model, (ncon, nmeas) = problem.models[0], plant.gain_shape
    if idle := ncon + problem.order - len(K):
        # This pole lies in every region that holds the others.
        pole = 0.0 if plant.sampled else -np.median(np.abs(plant.loop(K).poles))
        K = scipy.linalg.block_diag(K, pole * np.eye(idle))
    units = model.plant.C2[nmeas:] @ model.plant.B2[:, ncon:]  # of the controller's rates
    K = np.vstack([K[:ncon], np.linalg.solve(units, K[ncon:])])
    return problem.gains.parameters(model.delivered(K))
