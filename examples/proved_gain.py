"""Is a locally optimal output feedback gain the best one? A global search proves it.

The search branches on the two gains only, so the Lyapunov matrix needs no bounds. Pass a folder to
save a plot of the closing gap there.
"""

import sys
from pathlib import Path

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers the solve method)

# A mass on a spring, driven through a lag. Only its position and the force on it are measured.
A = np.array([[0, 1, 0], [-1, -0.1, 1], [0, 0, -2]])
B = np.array([[0], [0], [2]])
C = np.array([[1, 0, 0], [0, 0, 1]])

K = cp.Variable((1, 2), bounds=[-5, 5])
P = cp.Variable((3, 3), symmetric=True)
F, G = A + B @ K @ C, K @ C
cost_falls = F.T @ P + P @ F + np.eye(3) + G.T @ G << 0
problem = cp.Problem(cp.Minimize(cp.trace(P)), [P >> 0, cost_falls])
problem.solve(method="shifted_kkt", global_gap=1e-3)
result = problem.solver_stats.extra_stats

print(f"status: {problem.status}, after {result.nodes} nodes")
print(f"K = {K.value.round(4)} costs {problem.value:.4f}")
print(f"no gain within the bounds costs less than {result.bound:.4f}")

if len(sys.argv) > 1:
    result.plot().savefig(Path(sys.argv[1], "gap.png"))
