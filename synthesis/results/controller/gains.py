"""The controller of a result: its gains, its sign and its realisation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from lmisyn.problems.arrays import Matrix, as_matrix
from lmisyn.problems.errors import InputError, require
from lmisyn.problems.models.transfer.polynomials import ratio_of
from lmisyn.synthesis.results.output import PathLike
from lmisyn.synthesis.results.result import Table

from .system import LinearSystem, scipy_ratio, write_mat

_GAINS = ("K", "Kp", "Ki", "Kd", "D")
_DIGITS, _ALL_DIGITS = (6, 9, 12), 17

Fields = Mapping[str, Any]  # a controller as a file holds it


@dataclass(frozen=True, eq=False, repr=False)
class Controller:
    """A controller, whose input is y if ``sign`` is ``u = +K y``, and r - y otherwise.

    Gains that its ``type`` does not have are None.

    - ``static``: ``K``.
    - ``dynamic``: ``K = [[Dk, Ck], [Bk, Ak]]`` with ``order`` states.
    - ``pi``, ``pd``, ``pid``: ``Kp + Ki / s + Kd s / (tau s + 1)``. ``tau`` is None (an ideal
      derivative), a number or one for each input. The ``integrated`` inputs have an integrator.
    - ``quasi-pid``: the integral term is ``Ki (s I + D)^-1``.

    Sampled every ``dt``, the integral is a forward sum and the derivative a backward difference.
    """

    type: str
    sign: str
    K: Matrix | None = None
    Kp: Matrix | None = None
    Ki: Matrix | None = None
    Kd: Matrix | None = None
    D: Matrix | None = None
    tau: float | Matrix | None = None
    integrated: tuple[int, ...] = ()
    order: int = 0
    dt: float | None = None
    _printed_digits: Callable[[], int] = field(default=lambda: _DIGITS[0], kw_only=True)
    _names: Fields = field(default_factory=dict, kw_only=True)

    @classmethod
    def from_dict(
        cls,
        fields: Fields,
        dt: float | None = None,
        meets: Callable[[Fields], bool] | None = None,
        names: Fields | None = None,
    ) -> Self:
        """The controller that a result's ``controller`` field describes, for a plant's ``dt``.

        It prints with so many digits that the rounded controller still ``meets`` the claim.
        ``names`` may hold the plant's ``inputs`` and ``outputs``, after which its own are named.
        """
        gains = {
            name: as_matrix(name, fields[name]) for name in _GAINS if fields.get(name) is not None
        }
        family, tau = fields["type"], fields.get("tau")
        integrated = fields.get("integrated")
        if integrated is None:
            integrated = range(gains["Ki"].shape[1]) if "Ki" in gains and "pi" in family else ()
        return cls(
            family,
            fields["sign"],
            **gains,
            tau=np.array(tau, dtype=float) if isinstance(tau, list) else tau,
            integrated=tuple(integrated),
            order=fields.get("order") or 0,
            dt=dt,
            _printed_digits=partial(_fewest_digits, fields, meets),
            _names=names or {},
        )

    def state_space(self) -> LinearSystem:
        """A realisation, with the integrators first and the derivative filters after them."""
        system, derivative = self._parts()
        if derivative.any():
            raise InputError(
                "an ideal derivative has no state-space form: use to_control(), which gives a "
                "transfer function, or design with a derivative filter (tau)"
            )
        return system._as_controller(self._names, self.sign)

    def to_control(self) -> Any:
        """python-control's ``StateSpace``, or its ``TransferFunction`` for an ideal derivative."""
        system, derivative = self._parts()
        if not derivative.any():
            return self.state_space().to_control()
        labels = system._as_controller(self._names, self.sign)._labels()
        return require("control", "control").tf(*_polynomials(system, derivative), **labels)

    def to_scipy(self) -> Any:
        """SciPy's ``StateSpace``, or its ``TransferFunction`` for one ideal-derivative loop."""
        system, derivative = self._parts()
        if derivative.size > 1 or not derivative.any():
            return self.state_space().to_scipy()
        [[numerator]], [[denominator]] = _polynomials(system, derivative)
        return scipy_ratio(numerator, denominator)

    def save_mat(self, path: PathLike) -> None:
        """Write the gains, ``tau``, ``Ts`` and the sign (as ``law``) to ``path``, for MATLAB.

        Unless the derivative is ideal, ``ss(Ak, Bk, Ck, Dk, Ts)`` is the controller.
        """
        variables: dict[str, Any] = {**self._gains(), "Ts": self.dt or 0.0, "law": self.sign}
        if self.Kd is not None:
            variables["tau"] = self._filter_times()
        system, derivative = self._parts()
        if not derivative.any():
            variables |= zip(("Ak", "Bk", "Ck", "Dk"), system, strict=True)
        write_mat(path, variables)

    def tables(self) -> list[Table]:
        """One table for each gain in use."""
        gains = self._gains()
        if self.order:
            gains = dict(zip(("Ak", "Bk", "Ck", "Dk"), self.state_space(), strict=True))
        if not self.integrated:
            gains.pop("Ki", None)
        remarks = {next(iter(gains)): f" ({self.sign})"}
        if self._differentiates:
            remarks["Kd"] = f" ({self._derivative_in_words()})"
        else:
            gains.pop("Kd", None)
        return [
            Table(name + remarks.get(name, ""), K.tolist(), (), self._digits)
            for name, K in gains.items()
        ]

    def __str__(self) -> str:
        return "\n\n".join(f"{table.title}\n{table.render('plain')}" for table in self.tables())

    def __repr__(self) -> str:
        gains = "".join(f", {name}={gain.tolist()}" for name, gain in self._gains().items())
        return f"Controller({self.type}, {self.sign}{gains})"

    @cached_property
    def _digits(self) -> int:
        return self._printed_digits()

    @property
    def _differentiates(self) -> bool:
        return self.type.endswith("d")

    def _gains(self) -> dict[str, Matrix]:
        return {name: getattr(self, name) for name in _GAINS if getattr(self, name) is not None}

    def _filter_times(self) -> Matrix:
        inputs = self._gains()["Kp"].shape[1]
        return np.zeros(inputs) + (0.0 if self.tau is None else self.tau)

    def _derivative_in_words(self) -> str:
        if self.tau is None:
            return "ideal derivative" if self.dt is None else "backward difference"
        return "filter tau = " + ", ".join(
            f"{_rounded(tau, self._digits)}".removesuffix(".0")
            for tau in np.atleast_1d(self.tau).tolist()
        )

    def _parts(self) -> tuple[LinearSystem, Matrix]:
        """The proper part, and the gain on the ideal derivative of the input."""
        if self.K is not None:
            rows, columns = np.subtract(self.K.shape, self.order)
            (Dk, Ck), (Bk, Ak) = (np.hsplit(half, [columns]) for half in np.vsplit(self.K, [rows]))
            return LinearSystem(Ak, Bk, Ck, Dk, self.dt), np.zeros_like(Dk)
        Kp, Ki, Kd = (self._gains()[name] for name in ("Kp", "Ki", "Kd"))
        lags = self._filter_times() + (self.dt or 0.0)
        filtered = (lags > 0) & self._differentiates
        rates, summed = 1 / lags[filtered], list(self.integrated)
        identity = np.eye(Kp.shape[1])
        A = np.diag(np.concatenate([np.zeros(len(summed)), -rates]))
        if self.D is not None:
            A[: len(summed), : len(summed)] -= self.D
        B = np.vstack([identity[summed], rates[:, None] * identity[filtered]])
        C = np.hstack([Ki[:, summed], -Kd[:, filtered] * rates])
        D = Kp + Kd[:, filtered] @ B[len(summed) :]
        if self.dt is not None:
            A, B = np.eye(len(A)) + self.dt * A, self.dt * B
        return LinearSystem(A, B, C, D, self.dt), Kd * ~filtered


def _fewest_digits(fields: Fields, meets: Callable[[Fields], bool] | None) -> int:
    for digits in _DIGITS:
        numbers = {k: _rounded(v, digits) for k, v in fields.items() if k in (*_GAINS, "tau") and v}
        if meets is None or meets({**fields, **numbers}):
            return digits
    return _ALL_DIGITS


def _rounded(value: Any, digits: int) -> Any:
    if isinstance(value, list):
        return [_rounded(entry, digits) for entry in value]
    return float(f"{value:.{digits}g}")


def _polynomials(system: LinearSystem, derivative: Matrix) -> tuple[list[Any], list[Any]]:
    """Numerators and denominators of ``system + derivative s``, entry by entry."""
    A, B, C, D = system
    coupled = np.any(A - np.diag(A.diagonal()))
    numerators, denominators = np.empty((2, *D.shape), dtype=object)
    for i, j in np.ndindex(D.shape):
        # States outside an entry would give it poles that its zeros cancel.
        used = (C[i] * B[:, j] != 0) | coupled
        top, bottom = D[i, [j]], np.ones(1)
        if used.any():
            top, bottom = map(np.array, ratio_of(A[used][:, used], B[used, j], C[i, used], D[i, j]))
        top = np.polyadd(top, derivative[i, j] * np.append(bottom, 0))
        numerators[i, j] = np.trim_zeros(top, "f") if top.any() else np.zeros(1)
        denominators[i, j] = bottom
    return numerators.tolist(), denominators.tolist()
