"""Push down the least eigenvalue of q1 q2 M1 + q1 M2 + q2 M3, for q in a box.

The second experiment of Yamakawa and Yamashita (2013). The objective is cubic, and each corner
of the box can be a local optimum, so this also shows `best_of`.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers method="shifted_kkt")


def random_matrices(n: int, seed: int = 0) -> np.ndarray:
    """Three symmetric matrices with entries uniform on [-1, 1]."""
    entries = np.random.default_rng(seed).uniform(-1, 1, (3, n, n))
    return np.tril(entries) + np.tril(entries, -1).mT


def minimal_eigenvalue(matrices: np.ndarray) -> cp.Problem:
    M1, M2, M3 = matrices
    q = cp.Variable(2, bounds=[-1, 1], name="q")
    M = q[0] * q[1] * M1 + q[0] * M2 + q[1] * M3
    # The least eigenvalue of M is the least trace(weights @ M) over these weights.
    weights = cp.Variable(M1.shape, PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(weights @ M)), [cp.trace(weights) == 1])


if __name__ == "__main__":
    matrices = random_matrices(10)
    problem = minimal_eigenvalue(matrices)
    problem.solve(method="shifted_kkt", best_of=20)
    print(f"status: {problem.status}")
    print(f"least eigenvalue: {problem.value:.6f}")
    for optimum in problem.solver_stats.extra_stats.optima:
        corner = optimum.variables["q"].round(3)
        print(f"  {optimum.value:.6f} at q = {corner}, from {optimum.count} of the starts")
