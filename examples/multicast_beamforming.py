"""Send one signal to twelve receivers from four antennas, with the least power.

Each receiver needs |h'w| >= 1 for the complex weights w, which is not convex. The usual
semidefinite relaxation gives a lower bound, but here its answer has rank two, so it is no beam.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers method="shifted_kkt")

rng = np.random.default_rng(0)
channels = (rng.normal(size=(12, 4)) + 1j * rng.normal(size=(12, 4))) / np.sqrt(2)

w = cp.Variable(4, complex=True)
problem = cp.Problem(cp.Minimize(cp.sum_squares(w)), [cp.abs(channels @ w) ** 2 >= 1])
problem.solve(method="shifted_kkt", best_of=10)

W = cp.Variable((4, 4), hermitian=True)  # stands for w w'
received = cp.real(cp.diag(channels @ W @ channels.conj().T))
relaxation = cp.Problem(cp.Minimize(cp.real(cp.trace(W))), [received >= 1, W >> 0])
relaxation.solve(method="shifted_kkt")

print(f"status: {problem.status}")
print(f"power: {problem.value:.5f}")
print(f"weakest reception: {abs(channels @ w.value).min():.5f}")
print(f"lower bound from the relaxation: {relaxation.value:.5f}")
print(f"eigenvalues of the relaxation's answer: {np.linalg.eigvalsh(W.value).round(3)}")
