"""Choose a suspension's spring together with the gain that is optimal for it.

The inner problem finds the best H2 output feedback for a given stiffness. The outer one moves the
stiffness to lower that cost, plus prices on the size of the actuator and on the sag under a load.
autograd differentiates through the inner solve.
"""

import autograd
import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import scipy.optimize

import cvx_nlsdp as nl

ACTUATOR, SAG = 0.5, 0.2  # the prices

# The states are the suspension's travel, the body's velocity, the tyre's deflection and the
# wheel's velocity. The road is the disturbance, and the travel and its rate are measured.
stiffness = cp.Parameter(pos=True)
K = cp.Variable((1, 2))
A = np.array([[0, 1, 0, -1], [0, -0.3, 0, 0.3], [0, 0, 0, 1], [0, 2, -60, -2]])
B, road = np.array([[0], [1], [0], [-20 / 3]]), np.array([[0], [0], [-1], [0]])
C = np.array([[1, 0, 0, 0], [0, 1, 0, -1]])
F = A - stiffness * (B @ C[:1]) + B @ K @ C
# What counts: the body's acceleration, the travel, the tyre's deflection and the actuator's force.
G = cp.vstack([F[1:2], 2 * np.eye(4)[[0, 2]], K @ C])
problem = cp.Problem(cp.Minimize(nl.h2_norm(F, road, G)))

design = nl.differentiable(problem, stiffness, [K, problem.objective])


def total_cost(log_stiffness: np.ndarray) -> float:
    spring = anp.exp(log_stiffness[0])
    gain, norm = design(spring)
    return norm + ACTUATOR * anp.sum(gain**2) + SAG / spring


first = np.log([3.0])
print(f"cost at a stiffness of 3: {total_cost(first):.5f}")
best = scipy.optimize.minimize(
    autograd.value_and_grad(total_cost), first, jac=True, bounds=[(-3, 3)], tol=1e-8
)
print(f"cost at a stiffness of {np.exp(best.x[0]):.4f}: {total_cost(best.x):.5f}")
print(f"gain: {K.value.ravel().round(4)}, after {best.nfev} solves")
