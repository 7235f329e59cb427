"""H2 output feedback by a sequence of convex problems, as one would write it for Clarabel.

This is the convex-concave method of Tran Dinh, Gumussoy, Michiels and Diehl (2012). The cost is
trace(B1'P B1) subject to F'P + PF + G'G << 0, whose only nonconvex part is U'V + V'U, with U = KC
and V = B'P. For any s > 0 that is half of

    (sU + V/s)'(sU + V/s) - (sU - V/s)'(sU - V/s),

and linearising the second square leaves an LMI whose every solution stabilises the plant.

The plain variant has s = 1. The tuned one balances the sizes of sU and V/s, and keeps doubling
each step while the cost falls. Both compile once; the recompiled variant is the plain one as it
runs when a loop builds a new problem for each step.
"""

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from cvx_nlsdp.control import Plant

from ..output_feedback import close_loop, squared_h2_cost

LEAST_PROGRESS = 1e-4  # relative, in one step
MOST_STEPS = 300


class InnerProblem:
    """The convex problem for a change of gain. It follows the DPP rules, so it compiles once."""

    def __init__(self, plant: Plant, recompile: bool) -> None:
        self.plant, self.recompile = plant, recompile
        A, B, C = plant.A, plant.B, plant.C
        states, controls = B.shape
        self.change = cp.Variable((controls, len(C)))
        P = cp.Variable((states, states), PSD=True)
        self.F, self.G = cp.Parameter(A.shape), cp.Parameter(plant.C1.shape)
        self.V, self.scaled_V = cp.Parameter(B.T.shape), cp.Parameter(B.T.shape)
        self.s, self.inverse_s = cp.Parameter(), cp.Parameter()

        dU = self.change @ C
        half = P @ self.F + self.V.T @ dU
        remainder = (self.s * dU + self.inverse_s * (B.T @ P) - self.scaled_V) / np.sqrt(2)
        squared = cp.vstack([self.G + plant.D12 @ dU, remainder])
        lmi = cp.bmat([[half + half.T, squared.T], [squared, -np.eye(squared.shape[0])]])
        self.problem = cp.Problem(cp.Minimize(cp.trace(plant.B1.T @ P @ plant.B1)), [lmi << 0])

    def step_from(self, K: np.ndarray, balance: bool) -> np.ndarray | None:
        """Linearises at K and its exact Lyapunov matrix. Returns None if Clarabel fails."""
        F, G = close_loop(self.plant, K)
        V = self.plant.B.T @ solve_continuous_lyapunov(F.T, -G.T @ G)
        ratio = np.linalg.norm(V) / max(np.linalg.norm(K @ self.plant.C), 1)
        s = np.sqrt(ratio) if balance and ratio > 0 else 1.0
        self.F.value, self.G.value, self.V.value, self.scaled_V.value = F, G, V, V / s
        self.s.value, self.inverse_s.value = s, 1 / s
        try:
            self.problem.solve(solver="CLARABEL", ignore_dpp=self.recompile)
        except cp.SolverError:
            return None
        return self.change.value


def convex_concave(
    plant: Plant, K: np.ndarray, tuned: bool, recompile: bool = False
) -> tuple[np.ndarray, int]:
    """Improves a stabilising gain. Returns it with the number of convex problems solved."""
    inner, cost = InnerProblem(plant, recompile), squared_h2_cost(plant, K)
    for steps in range(1, MOST_STEPS + 1):
        if (change := inner.step_from(K, balance=tuned)) is None:
            return K, steps
        before = cost
        while (trial := squared_h2_cost(plant, K + change)) < cost:
            K, cost, change = K + change, trial, 2 * change
            if not tuned:
                break
        if before - cost <= LEAST_PROGRESS * before:
            return K, steps
    return K, MOST_STEPS
