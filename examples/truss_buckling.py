"""Size the bars of a two-storey tower for the least volume, so that it does not buckle.

The stiffest design for a vertical load is two bare columns, which fall over sideways. Stability
asks that the elastic and geometric stiffness matrices have a semidefinite sum. The geometric one
depends on the bar forces, which are products of areas and displacements. Young's modulus is 1.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers method="shifted_kkt")

LARGEST_COMPLIANCE = 0.03
LEAST_AREA = 0.01

# Nodes 0 and 1 are fixed to the ground. The load presses down on nodes 4 and 5.
nodes = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0, 2], [1, 2]])
bars = np.array([[0, 2], [1, 3], [2, 4], [3, 5], [2, 3], [4, 5], [0, 3], [1, 2], [2, 5], [3, 4]])
load = np.array([0, 0, 0, 0, 0, -0.1, 0, -0.1])

incidence = np.eye(6)[bars[:, 1]] - np.eye(6)[bars[:, 0]]
lengths = np.linalg.norm(incidence @ nodes, axis=1)
directions = incidence @ nodes / lengths[:, None]
# Row i maps the displacements of the free nodes to bar i's stretch, or to its sideways sway.
stretch = np.array([np.kron(ends[2:], [x, y]) for ends, (x, y) in zip(incidence, directions)])
sway = np.array([np.kron(ends[2:], [-y, x]) for ends, (x, y) in zip(incidence, directions)])

areas = cp.Variable(len(bars))
displacements = cp.Variable(len(load))
forces = cp.multiply(areas / lengths, stretch @ displacements)
elastic = stretch.T @ cp.diag(areas / lengths) @ stretch
geometric = sway.T @ cp.diag(forces / lengths) @ sway
constraints = [
    stretch.T @ forces == load,
    load @ displacements <= LARGEST_COMPLIANCE,
    areas >= LEAST_AREA,
    elastic + geometric >> 0,
]
problem = cp.Problem(cp.Minimize(lengths @ areas), constraints)
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}")
print(f"volume: {problem.value:.5f}")
for (first, second), area, force in zip(bars, areas.value, forces.value):
    print(f"  bar {first}-{second}: area {area:.3f}, force {force:+.3f}")
