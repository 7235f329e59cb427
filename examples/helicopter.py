"""Stabilise a VTOL helicopter from one measurement, at the least H2 cost.

The model (Singh and Coelho, 1984) is unstable, and only its vertical velocity is measured.
The gain K multiplies the Lyapunov matrix P, so the problem is not convex. It needs no start.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers method="shifted_kkt")

# x' = A x + B1 w + B u, with the measurement y = C x and the cost output z = C1 x + D12 u.
A = np.array([
    [-0.0366, 0.0271, 0.0188, -0.4555],
    [0.0482, -1.01, 0.0024, -4.0208],
    [0.1002, 0.3681, -0.707, 1.42],
    [0, 0, 1, 0],
])  # fmt: skip
B = np.array([[0.4422, 0.1761], [3.5446, -7.5922], [-5.52, 4.49], [0, 0]])
B1 = np.array([[0.04678, 0], [0.04572, 0.00988], [0.04369, 0.00111], [-0.02179, 0]])
C = np.array([[0, 1, 0, 0]])
C1 = np.array([[2, 0, 0, 0], [0, 1, 0, 0]]) / np.sqrt(2)
D12 = np.eye(2) / np.sqrt(2)

K = cp.Variable((2, 1))  # u = K y
P = cp.Variable((4, 4), PSD=True)  # bounds the covariance of x
X = cp.Variable((2, 2), symmetric=True)  # bounds the covariance of z
F = A + B @ K @ C
G = C1 + D12 @ K @ C
constraints = [
    F @ P + P @ F.T + B1 @ B1.T << 0,
    cp.bmat([[X, G @ P], [P @ G.T, P]]) >> 0,
]
problem = cp.Problem(cp.Minimize(cp.trace(X)), constraints)
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}")
print(f"squared H2 cost: {problem.value:.7f}")
print(f"gain: {K.value.ravel().round(3)}")
print(f"open-loop poles: {np.linalg.eigvals(A).round(2)}")
print(f"closed-loop poles: {np.linalg.eigvals(F.value).round(2)}")
