"""Static output feedback at the least H2 cost, for any plant.

The fourth experiment of Yamakawa and Yamashita (2013). As there, D11 and D21 are left out.

    python examples/output_feedback.py [PLANT.mat | PLANT.npz]
"""

import sys

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_continuous_lyapunov

import cvx_nlsdp as nl
from cvx_nlsdp.control import Plant

# An inverted pendulum behind a slow motor. Its angle and rate are measured, but not the torque.
PENDULUM = Plant(A=[[0, 1, 0], [4, -0.2, 1], [0, 0, -5]], B=[0, 0, 5], C=[[1, 0, 0], [0, 1, 0]])


def close_loop(plant: Plant, K):
    """F and G in x' = F x + B1 w, z = G x. The gain is an array or an expression."""
    return plant.A + plant.B @ K @ plant.C, plant.C1 + plant.D12 @ K @ plant.C


def output_feedback(plant: Plant) -> cp.Problem:
    K = cp.Variable((plant.B.shape[1], plant.C.shape[0]), name="K")
    F, G = close_loop(plant, K)
    outputs, states = G.shape
    P = cp.Variable((states, states), PSD=True, name="P")
    X = cp.Variable((outputs, outputs), symmetric=True, name="X")
    constraints = [
        nl.lyapunov(F.T, P) + plant.B1 @ plant.B1.T << 0,
        cp.bmat([[X, G @ P], [P @ G.T, P]]) >> 0,
    ]
    return cp.Problem(cp.Minimize(cp.trace(X)), constraints)


def squared_h2_cost(plant: Plant, K: np.ndarray) -> float:
    """The cost of a gain, from a Lyapunov equation. It is infinite if the loop is unstable."""
    F, G = close_loop(plant, K)
    if np.linalg.eigvals(F).real.max() >= 0:
        return np.inf
    return float(np.trace(G @ solve_continuous_lyapunov(F, -plant.B1 @ plant.B1.T) @ G.T))


if __name__ == "__main__":
    plant = Plant.load(sys.argv[1]) if len(sys.argv) > 1 else PENDULUM
    problem = output_feedback(plant)
    problem.solve(method="shifted_kkt")
    print(f"status: {problem.status}")
    if (gain := problem.var_dict["K"].value) is None:
        sys.exit(problem.solver_stats.extra_stats.message)
    print(f"squared H2 cost: {problem.value:.6g}")
    print(f"recomputed from the gain: {squared_h2_cost(plant, gain):.6g}")
    print(f"gain:\n{gain.round(4)}")
