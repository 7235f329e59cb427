"""Fit the correlations of ten interest rates with only three random factors.

The rank is constrained directly, with no nuclear-norm stand-in.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp as nl

FACTORS = 3

years = np.arange(10)
target = 0.5 + 0.5 * np.exp(-0.3 * abs(years[:, None] - years))

X = cp.Variable((10, 10), PSD=True)
constraints = [cp.diag(X) == 1, nl.rank_at_most(X, FACTORS)]
problem = cp.Problem(cp.Minimize(cp.sum_squares(X - target)), constraints)
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}")
print(f"squared distance: {problem.value:.6f}")
print(f"eigenvalues before: {np.linalg.eigvalsh(target).round(2)}")
print(f"eigenvalues after: {np.linalg.eigvalsh(X.value).round(2)}")
