"""Output feedback problems for the tests, and their costs computed without the solver."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg as la

import cvx_nlsdp  # noqa: F401

HELICOPTER_COST = 0.0090943


class Plant(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    B1: np.ndarray
    C1: np.ndarray
    D12: np.ndarray

    def gain(self):
        return cp.Variable((self.B.shape[1], len(self.C)), name="K")

    def loop(self, K):
        return self.A + self.B @ K @ self.C, self.C1 + self.D12 @ K @ self.C

    def abscissa(self, K):
        return la.eigvals(self.loop(K)[0]).real.max()

    def cost(self, K):
        if self.abscissa(K) >= 0:
            return np.inf
        F, G = self.loop(K)
        return np.trace(G @ la.solve_continuous_lyapunov(F, -self.B1 @ self.B1.T) @ G.T)

    def in_units(self, states, inputs, outputs):
        T, Y = states[:, None], outputs[:, None]
        A, B, C = T * self.A / states, T * self.B * inputs, Y * self.C / states
        return Plant(A, B, C, T * self.B1, self.C1 / states, self.D12 * inputs)


# Singh and Coelho (1984); unstable without feedback.
HELICOPTER = Plant(
    A=np.array([
        [-0.0366, 0.0271, 0.0188, -0.4555],
        [0.0482, -1.01, 0.0024, -4.0208],
        [0.1002, 0.3681, -0.707, 1.42],
        [0, 0, 1, 0],
    ]),
    B=np.array([[0.4422, 0.1761], [3.5446, -7.5922], [-5.52, 4.49], [0, 0]]),
    C=np.array([[0.0, 1, 0, 0]]),
    B1=np.array([[0.04678, 0], [0.04572, 0.00988], [0.04369, 0.00111], [-0.02179, 0]]),
    C1=np.array([[2**0.5, 0, 0, 0], [0, 0.5**0.5, 0, 0]]),
    D12=np.eye(2) * 0.5**0.5,
)  # fmt: skip


def random_plant(seed, states=4, inputs=2, outputs=2):
    """Unstable, and stabilisable by construction."""
    random = np.random.default_rng(seed)
    while True:
        F = random.normal(size=(states, states))
        F -= (la.eigvals(F).real.max() + 0.3) * np.eye(states)
        B, C = random.normal(size=(states, inputs)), random.normal(size=(outputs, states))
        A = F - B @ random.normal(size=(inputs, outputs)) @ C
        if la.eigvals(A).real.max() > 0.1:
            C1, D12 = np.eye(states + inputs, states), np.eye(states + inputs, inputs, -states)
            return Plant(A, B, C, np.eye(states), C1, D12)


def h2_problem(plant=HELICOPTER, weight=1.0, constraint_weight=1.0):
    K, P = plant.gain(), cp.Variable(plant.A.shape, symmetric=True, name="P")
    W = cp.Variable((len(plant.C1),) * 2, symmetric=True, name="W")
    F, G = plant.loop(K)
    constraints = [
        constraint_weight * (F @ P + P @ F.T + plant.B1 @ plant.B1.T) << 0,
        cp.bmat([[W, G @ P], [P @ G.T, P]]) >> 0,
    ]
    return cp.Problem(cp.Minimize(weight * cp.trace(W)), constraints), K


def solve(problem, **options):
    """Solves, and returns the Result."""
    problem.solve(method="shifted_kkt", **options)
    return problem.solver_stats.extra_stats


def violation(problem):
    return max(float(np.max(constraint.violation())) for constraint in problem.constraints)
