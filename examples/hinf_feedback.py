"""Damp two masses on springs against the worst disturbance, by static output feedback.

A force disturbs the second mass. The actuator and both sensors are on the first. The bounded
real lemma turns the H-infinity norm into a matrix inequality that is bilinear in K and P.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp as nl

# The states are the two positions, then the two velocities.
A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, -0.02, 0], [1, -1, 0, -0.02]])
B = np.array([[0], [0], [1], [0]])
B1 = np.array([[0], [0], [0], [1]])
C = np.array([[1, 0, 0, 0], [0, 0, 1, 0]])
C1 = np.array([[0, 1, 0, 0], [0, 0, 0, 0]])  # z is the second position and the control force
D12 = np.array([[0], [1]])

K = cp.Variable((1, 2))
P = cp.Variable((4, 4), PSD=True)
gamma = cp.Variable()
F = A + B @ K @ C
G = C1 + D12 @ K @ C
bounded_real = cp.bmat([
    [nl.lyapunov(F, P), P @ B1, G.T],
    [B1.T @ P, -gamma * np.eye(1), np.zeros((1, 2))],
    [G, np.zeros((2, 1)), -gamma * np.eye(2)],
])  # fmt: skip
problem = cp.Problem(cp.Minimize(gamma), [bounded_real << 0])
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}")
print(f"H-infinity norm without control: {nl.hinf_norm(A, B1, C1).value:.4f}")
print(f"H-infinity norm with control: {problem.value:.4f}")
print(f"gain: {K.value.ravel().round(3)}")
