"""One output feedback gain for every plant between two extremes, by Finsler's lemma.

The slack matrices U and V keep the Lyapunov matrix away from the plant, so each extreme may have
its own. Nothing bounds the slacks, and no start is given.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers method="shifted_kkt")

# An inverted pendulum behind a lag, whose stiffness lies between 1 and 2.
EXTREMES = [np.array([[0, 1, 0], [stiffness, -0.2, 1], [0, 0, -5]]) for stiffness in (1, 2)]
B = np.array([[0], [0], [5]])
C = np.array([[1, 0, 0], [0, 1, 0]])

K, worst = cp.Variable((1, 2)), cp.Variable()
U, V = cp.Variable((3, 3)), cp.Variable((3, 3))
running_cost = np.eye(3) + C.T @ K.T @ K @ C
constraints = []
for A in EXTREMES:
    F, P = A + B @ K @ C, cp.Variable((3, 3), PSD=True)
    side = P - U + F.T @ V.T
    finsler = cp.bmat([[U @ F + F.T @ U.T + running_cost, side], [side.T, -V - V.T]])
    constraints += [finsler << 0, cp.trace(P) <= worst]
problem = cp.Problem(cp.Minimize(worst), constraints)
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}")
print(f"K = {K.value.round(3)} costs at most {problem.value:.4f} on every plant")
