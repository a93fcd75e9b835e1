"""Controller families, each as one static gain K on an augmented plant, and back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.plant import Plant

from .descriptor import split_rate


@dataclass(frozen=True)
class Structure(ABC):
    """A controller family for a plant with ``ncon`` controls and ``nmeas`` measurements."""

    ncon: int
    nmeas: int

    @property
    def names(self) -> tuple[str, ...]:
        """The gains that stand side by side in K."""
        return ("K",)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of each gain."""
        return self.ncon, self.nmeas

    def diagonal(self) -> Matrix:
        """The entries of each gain that a decentralised controller uses."""
        return np.eye(self.ncon, dtype=bool)

    @abstractmethod
    def augment(self, plant: Plant) -> Plant:
        """The plant on which the controller is the static gain K."""

    @abstractmethod
    def family(self) -> dict[str, Any]:
        """The fields of the controller's document other than its gains."""

    def controller(self, K: Matrix) -> dict[str, Any]:
        """The controller's document."""
        gains = dict(zip(self.names, np.hsplit(K + 0.0, len(self.names)), strict=True))
        return {**self.family(), "sign": "u = +K y", **gains}


class Static(Structure):
    """u = K y."""

    def augment(self, plant: Plant) -> Plant:
        return plant

    def family(self) -> dict[str, Any]:
        return {"type": "static"}


@dataclass(frozen=True)
class FixedOrder(Structure):
    """A controller with ``order`` states: K = [[Dk, Ck], [Bk, Ak]]."""

    order: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.ncon + self.order, self.nmeas + self.order

    def diagonal(self) -> Matrix:
        loop = np.arange(self.ncon + self.order) % self.ncon  # states are dealt out in turn
        return loop[:, None] == loop

    def augment(self, plant: Plant) -> Plant:
        identity = np.eye(self.order)
        p = _with_states(plant, np.zeros((self.order, plant.states + self.order)), 0, 0)
        return p.replace(
            B2=block_diag(plant.B2, identity),
            C2=block_diag(plant.C2, identity),
            D12=np.pad(plant.D12, [(0, 0), (0, self.order)]),
            D21=np.pad(plant.D21, [(0, self.order), (0, 0)]),
            D22=np.pad(plant.D22, [(0, self.order), (0, self.order)]),
        )

    def family(self) -> dict[str, Any]:
        return {"type": "dynamic", "order": self.order}


@dataclass(frozen=True)
class Pid(Structure):
    """u = Kp y + Ki ∫y + Kd y', as in the book's 7.2, or with Liu's filter (2) on y'.

    Only the ``integrated`` measurements get an integrator: one that no gain reads could never be
    stabilised. The ideal derivative depends on u, which makes it a D22 block; the loop is then
    well posed exactly when I − Kd C2 B2 is invertible (Condition 7.1).
    """

    kind: str
    tau: Matrix | None
    integrated: tuple[int, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"K{letter}" for letter in self.kind)

    def augment(self, plant: Plant) -> Plant:
        if "d" in self.kind and self.tau is None and plant.dt is None:
            plant, derivative = _with_ideal_derivative(plant)
        elif "d" in self.kind:
            plant, derivative = self._with_filter(plant)
        signals = []
        if "i" in self.kind:
            chosen = np.eye(self.nmeas)[list(self.integrated)]
            n, count = plant.states, len(chosen)
            step = chosen * (plant.dt or 1.0)
            memory = np.eye(count) * (plant.dt is not None)
            A = np.hstack([step @ plant.C2, memory])
            plant = _with_states(plant, A, step @ plant.D21, step @ plant.D22)
            signals.append((np.pad(chosen.T, [(0, 0), (n, 0)]), 0 * plant.D21, 0 * plant.D22))
        if "d" in self.kind:
            C, D21, D22 = derivative
            signals.append((np.pad(C, [(0, 0), (0, plant.states - C.shape[1])]), D21, D22))
        C2, D21, D22 = map(np.vstack, zip((plant.C2, plant.D21, plant.D22), *signals, strict=True))
        return plant.replace(C2=C2, D21=D21, D22=D22)

    def _with_filter(self, plant: Plant) -> tuple[Plant, tuple[Matrix, ...]]:
        """yd = (y − xf) / τ with xf' = yd; when sampled, its backward-difference form."""
        tau = np.zeros(self.nmeas) if self.tau is None else self.tau
        rate = 1 / (tau + (plant.dt or 0.0))[:, None]
        identity = np.eye(self.nmeas)
        C, D21, D22 = rate * np.hstack([plant.C2, -identity]), rate * plant.D21, rate * plant.D22
        step = plant.dt or 1.0
        memory = np.hstack([0 * plant.C2, identity]) * (plant.dt is not None)
        return _with_states(plant, memory + step * C, step * D21, step * D22), (C, D21, D22)

    def family(self) -> dict[str, Any]:
        tau = self.tau[0] if self.tau is not None and np.ptp(self.tau) == 0 else self.tau
        some = "i" in self.kind and len(self.integrated) < self.nmeas
        return {"type": self.kind, "tau": tau, **({"integrated": self.integrated} if some else {})}

    def controller(self, K: Matrix) -> dict[str, Any]:
        document = super().controller(K)
        return document | {
            name: np.zeros(self.shape) for name in ("Ki", "Kd") if name not in document
        }


def _with_ideal_derivative(plant: Plant) -> tuple[Plant, tuple[Matrix, ...]]:
    for name in ("D21", "D22"):
        if getattr(plant, name).any():
            raise InputError(
                f"an ideal derivative needs {name} = 0, or it would differentiate an input; "
                "give tau for a derivative filter"
            )
    T, rest = (plant.C2, 0 * plant.C2) if plant.E is None else split_rate(plant, plant.C2)
    C, D21, D22 = T @ plant.A, T @ plant.B1, T @ plant.B2
    if plant.E is None or not rest.any():
        return plant, (C, D21, D22)
    # An input reaches y through an algebraic equation, so y' needs a variable of its own, as in
    # the book's (3.11).
    v = np.hstack([0 * plant.C2, np.eye(plant.nmeas)])
    E, C = (np.pad(M, [(0, 0), (0, plant.nmeas)]) for M in (np.vstack([plant.E, rest]), C))
    return _with_states(plant, v, 0, 0).replace(E=E), (C + v, D21, D22)


def _with_states(plant: Plant, A: Matrix, B1: Any, B2: Any) -> Plant:
    """The plant with further states, whose rows of A, B1 and B2 are given."""
    count = len(A)
    columns = [(0, 0), (0, count)]
    return plant.replace(
        A=np.vstack([np.pad(plant.A, columns), A]),
        B1=np.vstack([plant.B1, np.broadcast_to(B1, (count, plant.B1.shape[1]))]),
        B2=np.vstack([plant.B2, np.broadcast_to(B2, (count, plant.ncon))]),
        C1=np.pad(plant.C1, columns),
        C2=np.pad(plant.C2, columns),
        E=None if plant.E is None else block_diag(plant.E, np.eye(count)),
    )
