"""Norm-bounded errors in the plant or in the gains, pulled out as channels p = Δ q.

Each block appends its p to the disturbances w and its q to the outputs z.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from lmisyn.problems.arrays import Matrix, as_matrix
from lmisyn.problems.errors import InputError, choice
from lmisyn.problems.io import match_keys, read_mapping
from lmisyn.problems.models.plant import Plant

from .descriptor import from_system_matrix, rate_map, system_matrix
from .structure import Fields, Structure


@dataclass(frozen=True)
class Uncertainty:
    """[δE δA δB1 δB2] = M Δ [Ne Na Nb1 Nb2] with ‖Δ‖ ≤ 1: the book's (7.75)."""

    M: Matrix
    N: dict[str, Matrix]

    @classmethod
    def read(cls, source: Fields, plant: Plant) -> "Uncertainty":
        n = plant.states
        widths = {"Ne": n, "Na": n, "Nb1": plant.B1.shape[1], "Nb2": plant.ncon}
        data = match_keys(read_mapping(source), ("M", *widths), "uncertainty")
        if "M" not in data or len(data) < 2:
            raise InputError("uncertainty needs M and at least one of Ne, Na, Nb1, Nb2")
        M = _sized("uncertainty M", data.pop("M"), n, None)
        N: dict[str, Matrix] = {}
        for name, value in data.items():
            rows = next(map(len, N.values()), None)
            N[name] = _sized(f"uncertainty {name}", value, rows, widths[name])
        return cls(M, N)

    @property
    def blocks(self) -> list[tuple[int, int]]:
        """The sizes of p and q."""
        return [(self.M.shape[1], len(next(iter(self.N.values()))))]

    def to_dict(self) -> dict[str, Any]:
        return {"M": self.M, **self.N}

    def pull_out(self, plant: Plant) -> Plant:
        """E x' = A x + B1 w + M p + B2 u, and q = −Ne x' + Na x + Nb1 w + Nb2 u."""
        ((size_p, size_q),) = self.blocks
        N = {name: self.N.get(name, 0.0) for name in ("Na", "Nb1", "Nb2")}
        T = rate_map(plant, self.N.get("Ne", np.zeros((size_q, plant.states))))
        if T is None:
            raise InputError("uncertainty Ne that can change the rank of E is not supported")
        q_x, q_w, q_u = N["Na"] - T @ plant.A, N["Nb1"] - T @ plant.B1, N["Nb2"] - T @ plant.B2
        return plant.replace(
            B1=np.hstack([plant.B1, self.M]),
            C1=np.vstack([plant.C1, q_x]),
            D11=np.block([[np.pad(plant.D11, [(0, 0), (0, size_p)])], [q_w, -T @ self.M]]),
            D12=np.vstack([plant.D12, q_u]),
            D21=np.pad(plant.D21, [(0, 0), (0, size_p)]),
        )


@dataclass(frozen=True)
class GainError:
    """For each gain Kᵢ, an error Mᵢ Fᵢ Nᵢ with ‖Fᵢ‖ ≤ 1: Liu's (3), (4) and Remark 2.

    It is added to Kᵢ, or multiplies it on its input side, or on its output side.
    """

    kind: str
    side: str
    M: list[Matrix]
    N: list[Matrix]

    @classmethod
    def read(cls, source: Fields, structure: Structure) -> "GainError":
        if option := structure.rules_out_gain_error:
            raise InputError(f"gain_error is not supported with {option}")
        data = match_keys(read_mapping(source), ("kind", "side", "M", "N"), "gain error")
        kind = choice("gain error kind", data.get("kind"), ("additive", "multiplicative"))
        side = choice("gain error side", data.get("side", "input"), ("input", "output"))
        rows, columns = structure.shape
        if kind == "multiplicative":
            rows = columns = columns if side == "input" else rows
        names = structure.names

        def factors(key: str, *shape: int | None) -> list[Matrix]:
            title, given = f"gain error {key}", data.get(key)
            given = given.tolist() if isinstance(given, np.ndarray) else given
            if not isinstance(given, list | tuple) or len(given) != len(names):
                raise InputError(f"{title} must list one block for each of {', '.join(names)}")
            return [_sized(f"{title} for {n}", given[i], *shape) for i, n in enumerate(names)]

        return cls(kind, side, factors("M", rows, None), factors("N", None, columns))

    @property
    def blocks(self) -> list[tuple[int, int]]:
        """The sizes of p and q."""
        return [(M.shape[1], len(N)) for M, N in zip(self.M, self.N, strict=True)]

    @property
    def splits_control(self) -> bool:
        """Whether each gain needs its own control signal uᵢ = Kᵢ yᵢ, with u = Σ uᵢ."""
        return self.kind == "multiplicative" and self.side == "output"

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "side": self.side, "M": self.M, "N": self.N}

    def pull_out(self, plant: Plant) -> Plant:
        """The channels, on the augmented plant whose measurements are the yᵢ in turn."""
        S, (nz, nw) = system_matrix(plant), plant.D11.shape
        top, left = plant.states + nz, plant.states + nw
        N = block_diag(*self.N)
        if self.kind == "multiplicative" and self.side == "input":
            p = np.pad(block_diag(*self.M), [(top, 0), (0, 0)])  # p corrupts what the gains read
        else:
            p = S[:, left:] @ np.hstack(self.M)
        controls = np.tile(S[:, left:], len(self.M) if self.splits_control else 1)
        S = np.hstack([S[:, :left], p, controls])
        if self.splits_control:
            q = np.pad(N, [(0, 0), (left + p.shape[1], 0)])
        else:
            q = N @ S[top:]
            q[:, left : left + p.shape[1]] *= self.kind == "additive"
        S = np.vstack([S[:top], q, S[top:]])
        extended = from_system_matrix(S, plant.states, nz + len(q), nw + p.shape[1], plant.dt)
        return extended.replace(E=plant.E)


def _sized(name: str, value: ArrayLike, rows: int | None, columns: int | None) -> Matrix:
    block = as_matrix(name, value)
    if np.ndim(value) == 1 and (rows or 1) > 1:
        block = block.T
    for side, size, expected in zip(("rows", "columns"), block.shape, (rows, columns), strict=True):
        if size != (size if expected is None else expected) or not size:
            raise InputError(f"{name} has {size} {side}, but needs {expected or 'some'}")
    return block
