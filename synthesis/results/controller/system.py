"""A state-space system that other tools can take over."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import require
from lmisyn.synthesis.results.output import PathLike, write_atomically

Names = Mapping[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class LinearSystem:
    """``x' = A x + B v`` with output ``C x + D v``, continuous or sampled every ``dt``.

    It unpacks as ``A, B, C, D = system``. ``inputs`` and ``outputs`` are the signals' names, if
    the plant had any.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    dt: float | None = None
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Matrix]:
        return iter((self.A, self.B, self.C, self.D))

    def poles(self) -> Matrix:
        """The eigenvalues of ``A``."""
        return np.linalg.eigvals(self.A).astype(complex)

    def frequency_response(self, frequencies: ArrayLike) -> Matrix:
        """One complex gain matrix for each of ``frequencies``, in radians per unit of time."""
        points = 1j * np.atleast_1d(frequencies)
        if self.dt is not None:
            points = np.exp(points * self.dt)
        identity = np.eye(len(self.A))
        return np.array(
            [self.C @ np.linalg.solve(s * identity - self.A, self.B) + self.D for s in points]
        )

    def to_control(self) -> Any:
        """The system as python-control's ``StateSpace``, with the signals' names."""
        return require("control", "control").ss(*self, self.dt or 0, **self._labels())

    def _labels(self) -> dict[str, list[str]]:
        """The names as python-control takes them. It reserves the dot for subsystems."""
        sides = zip(("outputs", "inputs"), (self.outputs, self.inputs), self.D.shape, strict=True)
        labels = {side: ([n.replace(".", "_") for n in names], size) for side, names, size in sides}
        return {side: names for side, (names, size) in labels.items() if len({*names}) == size > 0}

    # In the next three, ``names`` may hold a plant's ``inputs`` (w, u) and ``outputs`` (z, y).
    def _as_controller(self, names: Names, sign: str) -> Self:
        """Named so that connecting by name cannot mistake the error r − y for y."""
        (ncon, nmeas), (u, y) = self.D.shape, _signals(names)
        end = "" if sign == "u = +K y" else "_error"
        return replace(self, inputs=tuple(name + end for name in y[-nmeas:]), outputs=u[-ncon:])

    def _from_w(self, names: Names) -> Self:
        (nz, nw), (w, z) = self.D.shape, _signals(names)
        return replace(self, inputs=w[:nw], outputs=z[:nz])

    def _from_references(self, names: Names, loads: bool = False) -> Self:
        """With ``loads``, the last inputs are loads on u, after the references if there are any."""
        u, y = _signals(names)
        inputs = [f"{name}_reference" for name in y] + [f"{name}_load" for name in u if loads]
        return replace(self, inputs=tuple(inputs[-self.D.shape[1] :]), outputs=y)

    def to_scipy(self) -> Any:
        """The system as ``scipy.signal.StateSpace``."""
        from scipy.signal import StateSpace

        return StateSpace(*self, **({} if self.dt is None else {"dt": self.dt}))

    def save_mat(self, path: PathLike) -> None:
        """Write ``A, B, C, D, Ts`` to ``path``, for ``ss(A, B, C, D, Ts)`` in MATLAB or Octave."""
        write_mat(path, {**dict(zip("ABCD", self, strict=True)), "Ts": self.dt or 0.0})

    def __repr__(self) -> str:
        time = "continuous" if self.dt is None else f"dt={self.dt:g}"
        outputs, inputs = self.D.shape
        return f"LinearSystem({len(self.A)} states, {inputs} inputs, {outputs} outputs, {time})"


def scipy_ratio(numerator: Matrix, denominator: Matrix) -> Any:
    """SciPy's ``TransferFunction``. Its constructor would drop leading terms below 1e-14."""
    from scipy.signal import TransferFunction

    ratio = TransferFunction(1, 1)
    ratio.num, ratio.den = numerator, denominator
    return ratio


def _signals(names: Names) -> tuple[tuple[str, ...], tuple[str, ...]]:
    return tuple(names.get("inputs", ())), tuple(names.get("outputs", ()))


def write_mat(path: PathLike, variables: Mapping[str, Any]) -> None:
    """Save ``variables`` in a .mat file that MATLAB and Octave both read."""
    from scipy.io import savemat

    savemat(buffer := io.BytesIO(), variables)
    write_atomically(path, buffer.getvalue())
