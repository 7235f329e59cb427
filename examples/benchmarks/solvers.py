"""The solvers under comparison, and a timed call to one of them."""

import time
from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np

from .measure import Run

OURS = "shifted_kkt"
# SCS is asked for about the accuracy that the others give by default.
OPTIONS: dict[str, dict] = {
    OURS: {"method": "shifted_kkt"},
    "Clarabel": {"solver": "CLARABEL"},
    "SCS": {"solver": "SCS", "eps": 1e-7},
    "CVXOPT": {"solver": "CVXOPT"},
    "IPOPT": {"solver": "IPOPT", "nlp": True, "print_level": 0, "sb": "yes"},
}


def installed(*peers: str) -> list[str]:
    """This solver, and those of the peers that CVXPY can call."""
    present = [peer for peer in peers if OPTIONS[peer]["solver"] in cp.installed_solvers()]
    if absent := [peer for peer in peers if peer not in present]:
        print(f"Not installed, so left out: {', '.join(absent)}")
    return [OURS, *present]


def timed_solve(build: Callable[[], cp.Problem], solver: str = OURS, **options) -> Run:
    """Builds a problem and solves it. A variable named K comes back as the gain."""
    problem = build()
    began = time.perf_counter()
    problem.solve(**OPTIONS[solver], **options)
    seconds = time.perf_counter() - began
    value = np.nan if problem.value is None else problem.value
    steps = problem.solver_stats.num_iters
    steps = np.nan if steps is None or isinstance(steps, str) else steps  # IPOPT gives words
    run = Run(problem.status, value, seconds, problem.compilation_time or np.nan, steps)
    return replace(run, gain=problem.var_dict["K"].value) if "K" in problem.var_dict else run
