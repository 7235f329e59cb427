"""Shows from its characteristic polynomial that a matrix is unstable over a whole box.

A determinant is affine in each change of rank one, so each coefficient is extreme at a corner.
"""

import random
from itertools import product

import numpy as np
import scipy.linalg as la

from ...core.program import Array

MOST_CORNERS = 256
PRIME = 2**64 - 59


def fails_hurwitz(F: Array, changes: Array) -> bool:
    """Whether F plus any of the changes, each times a number in [-1, 1], is unstable.

    With no root to the right, no coefficient is negative, and a[i+1] a[i+2] >= a[i] a[i+3].
    """
    pieces = _of_rank_one(changes)
    if 2 ** len(pieces) > MOST_CORNERS:
        return False
    signs = np.array(list(product((-1.0, 1.0), repeat=len(pieces))))
    corners = F + np.tensordot(signs, pieces, 1)
    corners /= np.linalg.norm(corners, axis=(1, 2)).max()
    # Computed eigenvalues are those of a nearby matrix, which bounds the coefficients' errors.
    rounding = 1e-13 * len(F) * np.poly(-np.ones(len(F)))
    coefficients = np.array([np.poly(roots).real for roots in np.linalg.eigvals(corners)])
    low = np.maximum(coefficients.min(axis=0) - rounding, 0)
    high = coefficients.max(axis=0) + rounding
    return bool((high < 0).any() or (high[1:-2] * high[2:-1] < low[:-3] * low[3:]).any())


def _of_rank_one(changes: Array) -> Array:
    """Letting the parts of a change vary apart only enlarges the box."""
    pieces = []
    for change in changes:
        U, values, Vt = la.svd(change)
        rank = (values > 1e-15 * values[0]).sum()
        pieces += [values[k] * np.outer(U[:, k], Vt[k]) for k in range(rank)]
    return np.reshape(pieces, (len(pieces), *changes.shape[1:]))


def lacks_a_coefficient(matrices: Array) -> bool:
    """Whether some coefficient is zero for every combination of the matrices, so that none decays.

    An undamped plant is unstable by no margin, which rounding would hide. So this is exact: the
    recurrence of Faddeev and LeVerrier modulo a prime, on a random combination. A coefficient that
    is not identically zero vanishes there with a chance of about n / PRIME.
    """
    source, n = random.Random(0), matrices.shape[-1]
    exact = np.vectorize(_modulo_prime, otypes=[object])(matrices)
    F = sum(source.randrange(PRIME) * M for M in exact)
    adjugate = identity = np.eye(n, dtype=int).astype(object)
    for k in range(1, n + 1):
        term = F @ adjugate % PRIME
        if not (coefficient := -np.trace(term) * pow(k, -1, PRIME) % PRIME):
            return True
        adjugate = term + coefficient * identity
    return False


def _modulo_prime(value: float) -> int:
    numerator, denominator = float(value).as_integer_ratio()
    return numerator * pow(denominator, -1, PRIME) % PRIME
