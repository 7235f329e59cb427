"""Set the phases of a reflecting surface, so that the weakest of three users receives the most.

Each element may only turn the phase of its signal, so abs(theta) == 1. There are several local
optima. With `best_of`, some starts come from the semidefinite relaxation.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers method="shifted_kkt")

ELEMENTS = 8
rng = np.random.default_rng(0)
channels = (rng.normal(size=(3, ELEMENTS)) + 1j * rng.normal(size=(3, ELEMENTS))) / np.sqrt(2)

theta = cp.Variable(ELEMENTS, complex=True)
gains = cp.abs(channels @ theta) ** 2
problem = cp.Problem(cp.Maximize(cp.min(gains)), [cp.abs(theta) == 1])
problem.solve(method="shifted_kkt", best_of=8)

print(f"status: {problem.status}")
print(f"gains: {gains.value.round(4)}")
print(f"phases in degrees: {np.angle(theta.value / theta.value[0], deg=True).round(1)}")
