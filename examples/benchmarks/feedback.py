"""Races on H2 static output feedback. A value is the squared cost, recomputed from the gain."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_continuous_lyapunov

import cvx_nlsdp as nl
from cvx_nlsdp.control import DesignError, Plant, synthesize

from ..output_feedback import close_loop, output_feedback, squared_h2_cost
from .convex_concave import convex_concave
from .measure import Limits, Race, Run, measure
from .solvers import OURS, timed_solve

VARIANTS = {
    "CCP recompiled": {"tuned": False, "recompile": True},
    "CCP plain": {"tuned": False},
    "CCP tuned": {"tuned": True},
}
COST_MARGIN = 0.01  # over the lowest cost that any solver reaches
ZERO_COST = 1e-6  # for plants whose least cost is zero
STATIONARY = 1e-4  # for the gradient's norm, relative to cost / max(1, |K|)


def feedback(files: dict[str, Path], limits: Limits) -> Iterator[Race]:
    """Our solve has no start. The convex-concave procedure gets a stabilising one for free."""
    for name, file in files.items():
        plant = Plant.load(file)
        runs = {OURS: measure(partial(timed_solve, partial(output_feedback, plant)), limits)}
        start = _stabilising_gain(plant)
        for variant, settings in VARIANTS.items():
            job = partial(_timed_convex_concave, plant, start, **settings)
            runs[variant] = Run("no start") if start is None else measure(job, limits)
        runs = {solver: _recomputed(plant, run) for solver, run in runs.items()}
        lowest = min((run.value for run in runs.values() if run.value < np.inf), default=0)
        enough = (1 + COST_MARGIN) * lowest + ZERO_COST
        yield name, {s: replace(run, solved=run.value <= enough) for s, run in runs.items()}


def large(files: dict[str, Path], limits: Limits) -> Iterator[Race]:
    """Minimises the `h2_norm` atom. A plant is solved by a stabilising, stationary gain."""
    for name, file in files.items():
        plant = Plant.load(file)
        # Stopping short of the cap leaves a gain to report.
        job = partial(timed_solve, partial(_by_atom, plant), time_limit=0.9 * limits.seconds)
        run = _recomputed(plant, measure(job, limits))
        if run.value < np.inf:
            norm = float(np.linalg.norm(cost_gradient(plant, run.gain)))
            small = STATIONARY * run.value / max(1, np.linalg.norm(run.gain))
            run = replace(run, gradient_norm=norm, solved=bool(norm <= small))
        yield name, {OURS: run}


def cost_gradient(plant: Plant, K: np.ndarray) -> np.ndarray:
    """The gradient of the squared H2 cost at a stabilising gain."""
    F, G = close_loop(plant, K)
    covariance = solve_continuous_lyapunov(F, -plant.B1 @ plant.B1.T)
    cost_to_go = solve_continuous_lyapunov(F.T, -G.T @ G)
    return 2 * (plant.B.T @ cost_to_go + plant.D12.T @ G) @ covariance @ plant.C.T


def _by_atom(plant: Plant) -> cp.Problem:
    K = cp.Variable((plant.B.shape[1], plant.C.shape[0]), name="K")
    F, G = close_loop(plant, K)
    return cp.Problem(cp.Minimize(nl.h2_norm(F, plant.B1, G)))


def _stabilising_gain(plant: Plant) -> np.ndarray | None:
    if np.linalg.eigvals(plant.A).real.max() < -1e-9:
        return np.zeros((plant.B.shape[1], plant.C.shape[0]))
    try:
        return synthesize(plant, "stabilize").K
    except DesignError:
        return None


def _timed_convex_concave(plant: Plant, start: np.ndarray, **settings: bool) -> Run:
    began = time.perf_counter()
    gain, steps = convex_concave(plant, start, **settings)
    return Run("stopped", seconds=time.perf_counter() - began, steps=steps, gain=gain)


def _recomputed(plant: Plant, run: Run) -> Run:
    return replace(run, value=np.nan if run.gain is None else squared_h2_cost(plant, run.gain))
