"""Find the correlation matrix nearest to a symmetric matrix that is not one.

The third experiment of Yamakawa and Yamashita (2013). It is convex, so the answer is global.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers method="shifted_kkt")

LEAST_EIGENVALUE = 1e-3


def random_estimate(n: int, seed: int = 0) -> np.ndarray:
    """A symmetric matrix with a unit diagonal, and other entries uniform on [-1, 1]."""
    below = np.tril(np.random.default_rng(seed).uniform(-1, 1, (n, n)), -1)
    return below + np.eye(n) + below.T


def nearest_correlation(estimate: np.ndarray) -> cp.Problem:
    X = cp.Variable(estimate.shape, symmetric=True, name="X")
    constraints = [cp.diag(X) == 1, X >> LEAST_EIGENVALUE * np.eye(len(estimate))]
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(X - estimate)), constraints)


if __name__ == "__main__":
    estimate = random_estimate(20)
    problem = nearest_correlation(estimate)
    problem.solve(method="shifted_kkt")
    print(f"status: {problem.status}")
    print(f"half the squared distance: {problem.value:.6f}")
    print(f"least eigenvalue before: {np.linalg.eigvalsh(estimate)[0]:.4f}")
    print(f"least eigenvalue after: {np.linalg.eigvalsh(problem.var_dict['X'].value)[0]:.4f}")
