"""The rightmost characteristic roots of a loop with delays."""

import math

import numpy as np

from lmisyn.problems.arrays import Matrix

from .response import LoopResponse

_MOST_UNKNOWNS = 800
_SHORTEST = 1e-7  # of a delay line, times the loop's fastest rate
_SUSTAINING = 0.4  # the least loop gain at whose frequency a root is sought
_ARTEFACT, _AT_ZERO = 0.02, 1e-9  # how far Newton may move a guess, beside it and the fastest rate
_CONVERGED, _NEWTON_STEPS = 1e-12, 40
_OWN_NOISE, _SHARED_NOISE = 1e-10, 1e-14  # in a root: beside itself, and beside the fastest pole


class Unresolved(ValueError):
    """The delays span more oscillations than the discretisation can hold."""


def abscissa(loop: LoopResponse, delays: Matrix) -> float:
    """The real part of the rightmost root, plus its rounding; NaN where that cannot be found."""
    if loop.retarded and np.linalg.cond(loop.matrices()[0]) > 1 / _SHARED_NOISE:
        return 0.0  # no delay moves a root at zero
    try:
        roots = rightmost_roots(loop, delays, count=2) if loop.retarded else np.zeros(0)
    except Unresolved:
        return math.nan
    noise = _OWN_NOISE * np.abs(roots).max(initial=0) + _SHARED_NOISE * np.abs(loop.rates).max()
    return roots[0].real + noise if len(roots) else math.nan


def rightmost_roots(loop: LoopResponse, delays: Matrix, count: int = 20) -> Matrix:
    """Up to ``count`` roots, rightmost first.

    Each delay line is collocated at Chebyshev points (Breda, Maset and Vermiglio 2005). The
    eigenvalues then start Newton's method on the true characteristic equation.
    """
    A, B, C, D = loop.matrices()
    lengths = loop.spread(np.asarray(delays, float))
    used = np.flatnonzero(lengths > 0)
    B, C, D, lengths = B[:, used], C[used], D[np.ix_(used, used)], lengths[used]
    # A very short line would drown the slow eigenvalues in rounding, and hardly moves them.
    rate = max(np.abs(loop.rates).max(), np.abs(np.linalg.eigvals(C @ B)).max(initial=0))
    lines = np.flatnonzero((lengths * rate > _SHORTEST) | D.any())
    system = A, B[:, lines], C[lines], D[np.ix_(lines, lines)]
    guesses = _collocated(system, lengths[lines], _nodes(loop, lengths[lines]))
    guesses, identity = guesses[guesses.imag >= 0], np.eye(len(used))

    def corrected(guess: complex) -> complex | None:
        s, n = guess, len(A)
        for _ in range(_NEWTON_STEPS):
            z = np.exp(-s * lengths)
            F = np.block([[s * np.eye(n) - A, -B * (z - 1)], [-C, identity - D * (z - 1)]])
            slope = np.block([[np.eye(n), B * lengths * z], [0 * C, D * lengths * z]])
            try:
                step = 1 / np.trace(np.linalg.solve(F, slope))
            except np.linalg.LinAlgError:
                return s
            s -= step
            if not abs(s - guess) <= _ARTEFACT * abs(guess) + _AT_ZERO * rate:
                return None  # an artefact of the discretisation
            if abs(step) <= _CONVERGED * abs(s):
                break
        return s

    roots: list[complex] = []
    with np.errstate(all="ignore"):
        for guess in guesses[np.argsort(-guesses.real)]:
            if len(roots) < count and (root := corrected(guess)) is not None:
                roots += [root, root.conjugate()] if guess.imag else [complex(root.real)]
    return np.array(sorted(roots, key=lambda root: -root.real)[:count])


def _collocated(system: tuple[Matrix, ...], lengths: Matrix, nodes: int) -> Matrix:
    """The eigenvalues of the loop with each delay line discretised."""
    A, B, C, D = system
    derivative, identity = _chebyshev(nodes), np.eye(len(lengths))
    # Each line's states are its signal at nodes 1 to N; node 0 is y itself, and node N is delayed.
    flow = np.kron(np.diag(1 / lengths), derivative[1:, 1:])
    entry = np.kron(np.diag(1 / lengths), derivative[1:, :1])
    delayed = np.hstack([0 * C, np.kron(identity, np.eye(nodes)[-1:])])
    y = np.linalg.solve(identity + D, np.pad(C, ((0, 0), (0, len(flow)))) + D @ delayed)
    generator = np.vstack([B @ (delayed - y), entry @ y])
    generator[: len(A), : len(A)] += A
    generator[len(A) :, len(A) :] += flow
    return np.linalg.eigvals(generator).astype(complex)


def _nodes(loop: LoopResponse, lengths: Matrix) -> int:
    """Enough to resolve every frequency at which the loop gain could sustain a root."""
    T = loop.response(loop.frequencies)
    gains = np.abs(np.linalg.eigvals(np.abs(T - loop.matrices()[3]))).max(axis=-1)
    reach = loop.frequencies[gains > _SUSTAINING].max(initial=0) * lengths.max(initial=0)
    most = _MOST_UNKNOWNS // max(len(lengths), 1)
    if 0.6 * reach + 8 > most:
        raise Unresolved(f"the delays span {reach / (2 * np.pi):.0f} periods of the loop: too many")
    return min(math.ceil(reach) + 40, most)


def _chebyshev(nodes: int) -> Matrix:
    """The differentiation matrix on Chebyshev points from 0 down to −1."""
    points = (np.cos(np.pi * np.arange(nodes + 1) / nodes) - 1) / 2
    weights = np.r_[2, np.ones(nodes - 1), 2] * (-1.0) ** np.arange(nodes + 1)
    matrix = np.outer(weights, 1 / weights) / (points[:, None] - points + np.eye(nodes + 1))
    return matrix - np.diag(matrix.sum(axis=1))
