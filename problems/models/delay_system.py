"""A linear system with several delays, and the delayed terms of a plant."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lmisyn.problems.arrays import Matrix, MatrixLike, as_matrix
from lmisyn.problems.errors import InputError, number
from lmisyn.problems.options import match_keys

from .plant import Plant

DELAY_KEYS = ("Ad", "Bd", "delays", "rate")
_DELAYED_KEY = re.compile(r"a(d|[1-9]\d?)", re.IGNORECASE)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class DelaySystem:
    """The immutable system ``x'(t) = A x(t) + Σ Ad[k] x(t − L_k)``.

    Args:
        A: The matrix of the present state.
        Ad: One matrix for each delay; a lone matrix will do for one delay.
        delays: The nominal delays L_k, if they are known.

    >>> DelaySystem(0, [-1])
    DelaySystem(1 states, 1 delays)
    """

    A: Matrix
    Ad: tuple[Matrix, ...]
    delays: Matrix | None

    def __init__(
        self, A: MatrixLike, Ad: MatrixLike | Sequence[MatrixLike], delays: MatrixLike | None = None
    ) -> None:
        A = as_matrix("A", A)
        if not A.size or A.shape[0] != A.shape[1]:
            raise InputError(f"A must be square, but is {A.shape[0]} x {A.shape[1]}")
        terms = [as_matrix(f"A{k}", term) for k, term in enumerate(_terms(Ad, len(A)), start=1)]
        if not terms:
            raise InputError("Ad must hold a matrix for each delay, but is empty")
        for k, term in enumerate(terms, start=1):
            if term.shape != A.shape:
                raise InputError(
                    f"A{k} is {term.shape[0]} x {term.shape[1]}, but A is {len(A)} x {len(A)}"
                )
        nominal = None if delays is None else as_delays(delays, len(terms))
        vars(self).update(A=A, Ad=tuple(terms), delays=nominal)

    @staticmethod
    def is_described_by(data: Mapping[str, Any]) -> bool:
        """Whether a file's keys are those of a delay system."""
        keys = {str(key).strip().upper() for key in data}
        return any(map(_DELAYED_KEY.fullmatch, keys)) and not keys & {"B", "B2", "BD"}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "DelaySystem":
        """The system with keys ``A``, ``Ad`` (or ``A1``, ``A2``, …) and perhaps ``delays``."""
        numbered = [f"A{k}" for k in range(1, len(data) + 1)]
        given = match_keys(data, ["A", "Ad", "delays", *numbered], "delay system")
        terms = [
            given.pop(name) for name in numbered[: len(given.keys() & numbered)] if name in given
        ]
        if "A" not in given or given.keys() & numbered or bool(terms) == ("Ad" in given):
            raise InputError("a delay system has A, and either Ad or A1, A2, ... without gaps")
        if terms:
            given["Ad"] = [as_matrix(name, M) for name, M in zip(numbered, terms, strict=False)]
        return cls(**given)

    def to_dict(self) -> dict[str, Any]:
        """The system as in its file."""
        data = {"A": self.A.tolist(), "Ad": [term.tolist() for term in self.Ad]}
        return data if self.delays is None else {**data, "delays": self.delays.tolist()}

    def __repr__(self) -> str:
        return f"DelaySystem({len(self.A)} states, {len(self.Ad)} delays)"


@dataclass(frozen=True, eq=False)
class DelayedTerms:
    """Σ Ad[k] x(t − L_k) + Bd[k] u(t − L_k), which is added to the x' of the ``present`` plant.

    Each delay lies between 0 and its ``longest``, and is constant unless there is a ``rate``.
    """

    present: Plant
    Ad: tuple[Matrix, ...]
    Bd: tuple[Matrix, ...]
    longest: Any = None
    rate: Any = None

    @classmethod
    def read(cls, present: Plant, given: Mapping[str, Any]) -> "DelayedTerms":
        """``given`` holds any of ``DELAY_KEYS``."""
        shapes = {"Ad": present.A.shape, "Bd": present.B2.shape}
        listed = {k: delayed_matrices(k, given.get(k), present.states) for k in shapes}
        count = max(map(len, listed.values()))
        if not count or {len(terms) for terms in listed.values()} - {0, count}:
            raise InputError(
                "Ad and Bd must each hold one matrix for each delay; write 0 where a delay does "
                "not act"
            )
        for name, shape in shapes.items():
            terms = listed[name] or [np.zeros(shape)] * count
            listed[name] = [M if M.any() else np.zeros(shape) for M in terms]
            for M in (M for M in listed[name] if M.shape != shape):
                sizes = (" x ".join(map(str, each)) for each in (M.shape, shape))
                raise InputError("a matrix of {} is {}, but must be {}".format(name, *sizes))
        for k, pair in enumerate(zip(*listed.values(), strict=True), start=1):
            if not np.hstack(pair).any():
                raise InputError(f"delay {k} acts on nothing: its Ad and Bd are zero")
        longest = None if given.get("delays") is None else as_delays(given["delays"], count)
        return cls(present, (*listed["Ad"],), (*listed["Bd"],), longest, given.get("rate"))

    def without_delay(self) -> Plant:
        A, B = sum(self.Ad, self.present.A), sum(self.Bd, self.present.B2)
        return self.present.replace(A=A, B2=B)

    def to_dict(self) -> dict[str, Any]:
        """The plant as in a result's file."""
        return self.present.to_dict() | {"Ad": self.Ad, "Bd": self.Bd}


def delayed_matrices(name: str, value: object, states: int) -> list[Matrix]:
    """A list of matrices, or a lone one, which may be a column written as a plain list."""
    terms = [] if value is None else _terms(value, states)
    if len(terms) == states > 1 and all(map(np.isscalar, terms)):
        return [as_matrix(name, terms).reshape(-1, 1)]
    return [as_matrix(name, term) for term in terms]


def as_rate(rate: object) -> float | Literal["any"] | None:
    """The bound on |dL/dt| of a delay that varies, or None for a constant one."""
    if isinstance(rate, str | float) and rate in ("any", "inf", math.inf):
        return "any"
    return None if rate is None else number("rate (a number, or 'any')", rate, at_least=0)


def as_delays(value: object, count: int) -> Matrix:
    """``count`` delays, from as many numbers or from one for all; text has commas."""
    delays = as_matrix("delays", value.split(",") if isinstance(value, str) else value).ravel()
    if len(delays) not in (1, count):
        raise InputError(f"give one delay, or one for each of the {count} loops, not {len(delays)}")
    if (delays < 0).any():
        raise InputError("a delay cannot be negative")
    return np.broadcast_to(delays, count)


def _terms(Ad: object, states: int) -> list[object]:
    """The matrices in ``Ad``, which is a sequence of them or just one."""
    if isinstance(Ad, np.ndarray):
        Ad = Ad.tolist()
    if not isinstance(Ad, list | tuple):
        return [Ad]
    is_one_matrix = states > 1 and Ad and all(_is_row(item) for item in Ad)
    return [Ad] if is_one_matrix else list(Ad)


def _is_row(item: object) -> bool:
    if isinstance(item, np.ndarray):
        return item.ndim == 1
    return isinstance(item, list | tuple) and all(np.isscalar(entry) for entry in item)
