"""Find the smallest gain that stabilises a pendulum under each of three loads.

Each load has a Lyapunov matrix of its own. The usual convex formulation makes them share one,
which rules out gains that work.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp as nl

DECAY = 0.5  # every pole must have a real part of -DECAY or less

# The states are the angle, its rate and the motor's torque. The load changes how fast the
# pendulum falls and how much the torque moves it.
plants = [
    np.array([[0, 1, 0], [falling, 0, authority], [0, 0, -6]])
    for falling, authority in [(1.0, 0.4), (6.0, 1.5), (3.0, 1.0)]
]
B = np.array([[0], [0], [6]])
C = np.array([[1, 0, 0], [0, 1, 0]])

K = cp.Variable((1, 2))
constraints = []
for A in plants:
    P = cp.Variable((3, 3), symmetric=True)
    constraints += [P >> np.eye(3), nl.lyapunov(A + B @ K @ C, P) + 2 * DECAY * P << 0]
problem = cp.Problem(cp.Minimize(cp.sum_squares(K)), constraints)
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}")
print(f"gain: {K.value.ravel().round(4)}")
for A in plants:
    print(f"poles: {np.linalg.eigvals(A + B @ K.value @ C).round(3)}")
