"""A local solver that finds no gain proves nothing. A global search proves that there is none.

A ball rolls on a beam whose tilt follows the command with a lag. Its speed is not measured.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers method="shifted_kkt")

A = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1]])  # position, speed and tilt
B = np.array([[0], [0], [1]])
C = np.array([[1, 0, 0], [0, 0, 1]])

K = cp.Variable((1, 2), bounds=[-10, 10])
P = cp.Variable((3, 3), symmetric=True)
F = A + B @ K @ C
decays = [F.T @ P + P @ F + 0.2 * P << 0, P >> np.eye(3)]  # at a rate of 0.1 or more
proof = cp.Problem(cp.Minimize(cp.trace(P)), decays)
proof.solve(method="shifted_kkt", global_gap=1e-2)

print(f"status: {proof.status}, after {proof.solver_stats.extra_stats.nodes} nodes")
