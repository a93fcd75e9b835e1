"""A master and a slave, read from a document. With y − ŷ = H (x − x̂)::

x' = A x + B σ(C x)      x̂' = A x̂ + B σ(C x̂) + u      u = (Kp + Ki / s + Kd s) (y − ŷ)
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from lmisyn.verify.claims.unity_feedback import read_gains
from lmisyn.verify.documents.fields import Document, FormatError, Matrix, field, matrix, scalar

from .limits import MAX_INVERSE_BITS
from .matrix import Exact, span

MAX_SIZE = 40
_ALL_CORNERS_UP_TO = 8


@dataclass(frozen=True)
class System:
    """The matrices that master and slave share, and the largest slope of each σⱼ."""

    A: Matrix
    B: Matrix
    C: Matrix
    H: Matrix
    sector: Matrix

    @classmethod
    def read(cls, document: Document) -> "System":
        fields = field(document, "system")
        for key in fields.keys() - {"A", "B", "C", "H", "sector"}:
            raise FormatError(f"a Lur'e system has no {key!r:.60}")
        sizes = [len(field(fields, key, list)) for key in ("A", "sector", "H")]
        if not 0 < min(sizes) <= max(sizes) <= MAX_SIZE:
            raise FormatError(f"states, nonlinearities and outputs must number 1 to {MAX_SIZE}")
        n, count, outputs = sizes
        shapes = {"A": (n, n), "B": (n, count), "C": (count, n), "H": (outputs, n)}
        sector = matrix([fields["sector"]], "sector")[0]
        if sector.min() <= 0:
            raise FormatError("sector must be above 0")
        A, B, C, H = (matrix(fields.get(name), name, *shape) for name, shape in shapes.items())
        return cls(A, B, C, H, sector)


@dataclass(frozen=True)
class Pair:
    """A system and the gains that couple its two copies."""

    system: System
    Kp: Matrix
    Ki: Matrix
    Kd: Matrix
    integrates: bool

    @classmethod
    def read(cls, document: Document) -> "Pair":
        system = System.read(document)
        shape = len(system.A), len(system.H)
        family = field(field(document, "controller"), "type", str)
        if family == "static":
            (K,) = read_gains(document, ["static"], {"K": shape})
            return cls(system, K, 0 * K, 0 * K, False)
        shapes = dict.fromkeys(("Kp", "Ki", "Kd"), shape)
        Kp, Ki, Kd = read_gains(document, ["pi", "pd", "pid"], shapes)
        if ("i" not in family and Ki.any()) or ("d" not in family and Kd.any()):
            raise FormatError(f"a {family} controller must have zeros for its other gain")
        if Kd.any() and len(Kd) * (span(Kd) + span(system.H)) > MAX_INVERSE_BITS:
            raise FormatError("Kd and H span too many decades to invert I + Kd H exactly")
        return cls(system, Kp, Ki, Kd, "i" in family)

    @cached_property
    def lead(self) -> Exact:
        """I + Kd H, which multiplies the error's derivative."""
        return Exact.eye(len(self.Kd)) + Exact(self.Kd) @ Exact(self.system.H)

    @property
    def well_posed(self) -> bool:
        return self.lead.rank() == len(self.Kd)

    @cached_property
    def loop(self) -> tuple[Exact, Exact, Exact]:
        """(A, B, C) of X' = A X + B η, with X = x − x̂ or [x − x̂; ∫(y − ŷ)].

        η = σ(C x) − σ(C x̂) lies between 0 and this C X, which includes the sector's slopes.
        """
        system, solve = self.system, self.lead.inverse()
        H = Exact(system.H)
        A, B = solve @ (Exact(system.A) - Exact(self.Kp) @ H), solve @ Exact(system.B)
        C = Exact.diagonal(system.sector.tolist()) @ Exact(system.C)
        if not self.integrates:
            return A, B, C
        none = Exact.zeros(len(system.H), len(system.C))
        A = Exact.block([[A, -solve @ Exact(self.Ki)], [H, None]])
        return A, Exact.block([[B], [none]]), Exact.block([[C, none.T]])

    def edge_decay(self) -> float:
        """The slowest decay with each slope frozen at an end of its sector. No proof beats it."""
        A, B, C = (M.to_float() for M in self.loop)
        count = len(C)
        if count <= _ALL_CORNERS_UP_TO:
            corners = np.array(list(product((0, 1), repeat=count)))
        else:
            single = np.eye(count + 1, count)
            corners = np.vstack([single, 1 - single])
        loops = A + (B * corners[:, None, :]) @ C
        if not np.isfinite(loops).all():
            raise FormatError("the loop's matrices overflow")
        return float(-np.linalg.eigvals(loops).real.max())

    def proved_by(self, witness: Document) -> bool:
        """Whether V = Xᵀ P X is positive and falls faster than exp(−2 decay t), exactly."""
        A, B, C = self.loop
        size, count = B.shape
        decay = scalar(witness.get("decay"), "decay")
        P = Exact(matrix(witness.get("P"), "P", size, size))
        S = Exact.diagonal(matrix([witness.get("S")], "S", 1, count)[0].tolist())
        corner = P @ B + C.T @ S
        whole = Exact.block([[(P @ A + decay * P).he(), corner], [corner.T, -2 * S]])
        return decay >= 0 and P.is_positive_definite() and whole.is_negative_definite()
