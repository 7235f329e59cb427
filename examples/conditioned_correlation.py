"""Repair an estimated correlation matrix so that it is safe to invert.

CVXPY's `condition_number` breaks the DCP rules, but it solves here as typed.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers method="shifted_kkt")

LARGEST_CONDITION = 10

# Six observations of eight quantities give a singular estimate.
estimate = np.corrcoef(np.random.default_rng(0).normal(size=(8, 6)))

X = cp.Variable((8, 8), PSD=True)
constraints = [cp.diag(X) == 1, cp.condition_number(X) <= LARGEST_CONDITION]
problem = cp.Problem(cp.Minimize(cp.sum_squares(X - estimate)), constraints)
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}")
print(f"squared distance: {problem.value:.6f}")
print(f"eigenvalues before: {np.linalg.eigvalsh(estimate).round(3)}")
print(f"eigenvalues after: {np.linalg.eigvalsh(X.value).round(3)}")
