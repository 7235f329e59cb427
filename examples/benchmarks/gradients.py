"""The cost of a gradient beside that of the solve: python -m examples.benchmarks.gradients

Times are processor seconds. The first gradient includes the factorisation, and later ones reuse it.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np

import cvx_nlsdp as nl

from ..nearest_correlation import random_estimate


def _closed_loop(states: int) -> tuple[cp.Expression, cp.Expression]:
    """A random plant, whose whole matrix A is the Parameter, under a 3 by 3 gain."""
    random = np.random.default_rng(0)
    A = random.normal(size=(states, states)) / states**0.5
    A -= (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(states)
    B, C = random.normal(size=(2, 3, states)) / states**0.5
    control = cp.Variable((3, 3), name="answer") @ C
    return cp.Parameter(A.shape, value=A) + B.T @ control, cp.vstack([np.eye(states), control])


def lyapunov_inequality(states: int) -> cp.Problem:
    (F, G), Q = _closed_loop(states), cp.Variable((states, states), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(Q)), [nl.lyapunov(F, Q) + G.T @ G << 0])


def h2_norm(states: int) -> cp.Problem:
    F, G = _closed_loop(states)
    return cp.Problem(cp.Minimize(nl.h2_norm(F, np.eye(states), G)))


def hinf_norm(states: int) -> cp.Problem:
    F, G = _closed_loop(states)
    effort = 0.1 * cp.sum_squares(G[states:])  # without it, the best gain is not unique
    return cp.Problem(cp.Minimize(nl.hinf_norm(F, np.eye(states, 3), G) + effort))


def correlation(size: int) -> cp.Problem:
    estimate = cp.Parameter((size, size), value=random_estimate(size))
    X = cp.Variable((size, size), PSD=True, name="answer")
    return cp.Problem(cp.Minimize(cp.sum_squares(X - estimate)), [cp.diag(X) == 1])


SIZES = {
    lyapunov_inequality: [5, 10, 20, 40],
    h2_norm: [5, 10, 20, 40],
    hinf_norm: [5, 10, 20],
    correlation: [10, 20, 40, 80],
}


def _seconds(job: Callable[[], object]) -> float:
    began = time.process_time()
    job()
    return time.process_time() - began


def timed(problem: cp.Problem) -> tuple[float, float, float]:
    """The seconds of the solve, of the first gradient and of one more."""
    solve = _seconds(partial(problem.solve, method="shifted_kkt", requires_grad=True))
    for variable in problem.variables():
        weights = np.random.default_rng(1).normal(size=variable.shape)
        variable.gradient = weights * (variable.name() == "answer")
    return solve, _seconds(partial(nl.backward, problem)), _seconds(partial(nl.backward, problem))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the smallest of each kind")
    count = 1 if parser.parse_args().quick else None
    timed(correlation(3))  # pays for the imports that are made on first use
    print("| Problem | Size | Solve (s) | Gradient (s) | Ratio | Next gradient (s) |")
    print("|---|---|---|---|---|---|")
    for build, sizes in SIZES.items():
        for size in sizes[:count]:
            try:
                solve, first, second = timed(build(size))
                figures = f"{solve:.3f} | {first:.3f} | {first / solve:.2f} | {second:.3f}"
            except nl.ModelError as error:
                figures = f"{error} | | |"
            print(f"| {build.__name__} | {size} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
