"""Optimal values by special-purpose methods, so that no solver in a race judges it."""

import numpy as np
from scipy.optimize import brentq, minimize


def water_filling(crosstalk: np.ndarray, noise: np.ndarray) -> float:
    """The channel capacity: every channel in use has the same marginal rate."""
    a, r = crosstalk, noise

    def powers(level: float) -> np.ndarray:
        """Solves (a p + r)((a + 1) p + r) = level r, in a form that allows a = 0."""
        surplus, linear = np.maximum(level - r, 0) * r, (2 * a + 1) * r
        return 2 * surplus / (linear + np.sqrt(linear**2 + 4 * a * (a + 1) * surplus))

    highest = ((a + r) * (a + 1 + r) / r).max()  # gives every channel at least the mean power
    p = powers(brentq(lambda level: powers(level).mean() - 1, 0, 2 * highest))
    return float(np.log1p(p / (a * p + r)).sum() / 2)


def correlation_dual(estimate: np.ndarray, least_eigenvalue: float) -> float:
    """Half the squared distance to a correlation matrix, as the maximum of the smooth dual."""
    shifted = estimate - least_eigenvalue * np.eye(len(estimate))
    diagonal = 1 - least_eigenvalue

    def negated_dual(y: np.ndarray) -> tuple[float, np.ndarray]:
        values, vectors = np.linalg.eigh(shifted + np.diag(y))
        kept = np.maximum(values, 0)
        return kept @ kept / 2 - diagonal * y.sum(), vectors**2 @ kept - diagonal

    start = np.zeros(len(estimate))
    least = minimize(negated_dual, start, jac=True, method="L-BFGS-B", tol=1e-14).fun
    return float((shifted**2).sum() / 2 - least)
