"""A state-space system that other tools can take over."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import require
from lmisyn.synthesis.results.output import PathLike, write_atomically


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
        return require("control", "control").ss(*self, self.dt or 0, **self.labels())

    def labels(self) -> dict[str, list[str]]:
        """The names as python-control's constructors take them."""
        sides = {"inputs": self.inputs, "outputs": self.outputs}
        return {side: list(names) for side, names in sides.items() if names}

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


def write_mat(path: PathLike, variables: Mapping[str, Any]) -> None:
    """Save ``variables`` in a .mat file that MATLAB and Octave both read."""
    from scipy.io import savemat

    savemat(buffer := io.BytesIO(), variables)
    write_atomically(path, buffer.getvalue())
