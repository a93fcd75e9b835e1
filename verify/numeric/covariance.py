"""Where the covariances of a sampled loop settle: the true one, and that of Saab's recursions."""

import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag, matrix_balance, solve_discrete_lyapunov

from lmisyn.verify.documents.fields import Matrix
from lmisyn.verify.documents.quasi_pid import plant_matrices
from lmisyn.verify.documents.sampled_law import SampledLawDocument

_DOUBLINGS = 50  # of the horizon, which is then as long as a double can tell a pole from 1


def settled_covariance(closed: Sequence[Matrix], noise: Mapping[str, Matrix]) -> Matrix | None:
    """Of the output of a stable loop from (r, load on u, disturbance of x); None if it has none."""
    names = ("measurement_noise", "input_noise", "process_noise", "reference_drift", "drift")
    p, q = len(noise["reference_drift"]), len(noise["drift"])
    # A random walk in r or in the load moves the equilibrium, where the error is zero. Measured
    # from there, the state is driven by the walk's white steps.
    loop, (scale, _) = matrix_balance(closed[0], permute=False, separate=True)
    entry, output = closed[1] / scale[:, None], closed[2] * scale
    try:
        with warnings.catch_warnings(action="ignore"):
            entry = np.hstack([entry, np.linalg.solve(np.eye(len(loop)) - loop, entry[:, : p + q])])
            W = entry @ block_diag(*(noise[name] for name in names)) @ entry.T
            P = solve_discrete_lyapunov(loop, W, "bilinear")
    except ValueError:
        return None
    return output @ (P + P.T) @ output.T / 2


def recursion_covariances(
    document: SampledLawDocument, gains: Matrix
) -> Iterator[tuple[float, Matrix]]:
    """Run the method's error model under [K1 K2 ...], over horizons that double.

    Optimal gains leave the next error uncorrelated with what was measured. Each horizon gives the
    largest such covariance, against that of the gains' own correction, and the covariance of r − y.
    """
    (A, B, C), law, noise = plant_matrices(document.plant), document.law, document.sources()
    (n, q), p, on_outputs = B.shape, len(C), document.method == "two-gain-output"
    A = A if law.state_matrix is None else np.array(law.state_matrix)
    process = noise["process_noise"] + B @ noise["input_noise"] @ B.T
    drift = noise["reference_drift" if on_outputs else "drift"]
    sensor = law.weight or np.kron(np.eye(document.terms), noise["measurement_noise"])
    sizes = np.cumsum([len(drift), len(drift), n, n, n, len(drift), len(sensor)])
    # Each signal is the matrix that forms it from the state and this sample's noise.
    now, before, x, w, w_before, step, v = np.split(np.eye(sizes[-1]), sizes[:-1])
    if on_outputs:  # Saab 2020 (12): the errors, and the change of the state
        x = A @ x + w - w_before
        errors, free = np.vstack([now, before]), np.vstack([now + step - C @ x, now, x])
        entry = np.vstack([C @ B, np.zeros((p, q)), -B])
    else:  # Saab 2016 (10): the errors of the input and of the state
        later = A @ x + B @ before - w_before
        errors = np.vstack([C @ (A @ later + B @ now - w), C @ later, C @ x])[: len(sensor)]
        free, entry = np.vstack([now + step, now, later]), np.eye(sizes[2], q)
    correction = gains @ (errors - v)
    following = free - entry @ correction
    joint, size = block_diag(np.zeros((sizes[2],) * 2), process, process, drift, sensor), sizes[2]
    power, joint[:size, :size] = following[:, :size], following @ joint @ following.T
    for _ in range(_DOUBLINGS):
        left = np.linalg.pinv(entry) @ following @ joint @ (errors - v).T
        scales = [np.sqrt(np.sum(M @ joint * M, axis=1)) for M in (correction, errors - v)]
        change = np.abs(left) / (np.outer(*scales) + np.finfo(float).tiny)
        yield float(change.max()), errors[p : 2 * p] @ joint @ errors[p : 2 * p].T
        joint[:size, :size] += power @ joint[:size, :size] @ power.T
        power = power @ power
