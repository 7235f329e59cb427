"""The H-infinity norm of a numerical system, by Bruinsma and Steinbuch's level-set iteration."""

import numpy as np
import scipy.linalg as la

from ..program import Array
from .schur import balancing, growth

ACCURACY = 1e-10


def peak_gain(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> float:
    """The largest singular value of the frequency response; infinite if A is not stable."""
    if not growth(np.linalg.eigvals(A), discrete) < discrete:
        return np.inf
    d = balancing(A)
    A, B, C = A * d / d[:, None], B / d[:, None], C * d
    if discrete:
        A, B, C, D = _continuous(A, B, C, D)
    T, U = la.schur(A, output="complex")
    right, left, identity = U.conj().T @ B, C @ U, np.eye(len(A))

    def gain(frequency: float) -> float:
        states = la.solve_triangular(1j * frequency * identity - T, right, check_finite=False)
        return float(np.linalg.norm(left @ states + D, 2))

    poles = np.abs(T.diagonal())
    # With more frequencies than states, only a response that is zero can vanish at them all.
    trials = [0.0, *poles, *np.geomspace(poles.min() / 3, poles.max() * 3, len(A))]
    peak = max(float(np.linalg.norm(D, 2)), *map(gain, trials))
    while 0 < peak < np.inf:
        level = peak * (1 + ACCURACY)
        crossings = _possible_crossings(A, B, C, D, level)
        peak = max([peak, *map(gain, (crossings[1:] + crossings[:-1]) / 2)])
        if peak <= level:
            break
    return peak


def _continuous(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array, Array]:
    """The bilinear transform, which maps the unit circle to the imaginary axis."""
    identity = np.eye(len(A))
    R = np.linalg.inv(A + identity)
    return identity - 2 * R, np.sqrt(2) * R @ B, np.sqrt(2) * C @ R, D - C @ R @ B


def _possible_crossings(A: Array, B: Array, C: Array, D: Array, level: float) -> Array:
    """Sorted frequencies that include all those at which a singular value equals `level`.

    Those are the imaginary eigenvalues of a pencil. Keeping the others too costs a few more
    evaluations, and needs no tolerance for "imaginary".
    """
    n, (p, m) = len(A), D.shape
    speed, inputs, outputs = (np.linalg.norm(M) or 1.0 for M in (A, B, C))
    share = np.sqrt(outputs / inputs)
    A, D = A / speed, D / level
    B, C = B * share / np.sqrt(level * speed), C / share / np.sqrt(level * speed)
    pencil = np.block([
        [A, np.zeros((n, n)), B, np.zeros((n, p))],
        [np.zeros((n, n)), -A.T, np.zeros((n, m)), -C.T],
        [np.zeros((m, n)), B.T, -np.eye(m), D.T],
        [C, np.zeros((p, n)), D, -np.eye(p)],
    ])  # fmt: skip
    eigenvalues = la.eigvals(pencil, np.diag(np.arange(len(pencil)) < 2 * n) * 1.0)
    return speed * np.unique(np.abs(np.append(eigenvalues[np.isfinite(eigenvalues)].imag, 0)))
