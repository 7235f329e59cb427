"""AC optimal power flow: the cheapest generation that a small network can carry.

Voltages are complex variables, and the flows are products of them. No flat start is given.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers method="shifted_kkt")

# Four buses in a ring, in per-unit quantities. Buses 0 and 2 have generators.
START, END = np.array([0, 1, 2, 3]), np.array([1, 2, 3, 0])
ADMITTANCE = 1 / np.array([0.02 + 0.08j, 0.03 + 0.12j, 0.02 + 0.06j, 0.04 + 0.15j])
RATING = np.array([0.9, 1.0, 1.0, 1.0])
LOAD = np.array([0, 1.2 + 0.4j, 0, 0.8 + 0.3j])
BUSES = np.eye(4)
GENERATORS = BUSES[:, [0, 2]]

V, supply = cp.Variable(4, complex=True), cp.Variable(2, complex=True)
current = cp.multiply(ADMITTANCE, V[START] - V[END])
sent, received = cp.multiply(V[START], cp.conj(current)), cp.multiply(V[END], cp.conj(current))
balance = GENERATORS @ supply - LOAD == BUSES[:, START] @ sent - BUSES[:, END] @ received
limits = [cp.abs(V) >= 0.95, cp.abs(V) <= 1.05, cp.abs(sent) <= RATING, cp.real(supply) >= 0]
reference = [cp.imag(V[0]) == 0, cp.real(V[0]) >= 0]
cost = np.array([10, 30]) @ cp.real(supply) + 2 * cp.sum_squares(cp.real(supply))
problem = cp.Problem(cp.Minimize(cost), [balance, *limits, *reference])
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}, at a cost of {problem.value:.4f}")
print(f"generation: {supply.value.round(4)}")
print(f"voltages: {abs(V.value).round(4)}")
print(f"price of power at each bus: {-balance.dual_value.real.round(2)}")
