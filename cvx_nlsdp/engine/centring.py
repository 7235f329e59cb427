"""Nested centring: with the few unknowns fixed, Newton steps on the convex problem in the many."""

import numpy as np

from ..program import Array, Point
from .cones import Scaling, cholesky
from .merit import Iterate, Merit, interior_iterate
from .monitor import Monitor
from .newton import NewtonSystem, Workspace
from .tune import TUNE


def dual_band(mu: float) -> tuple[float, float]:
    """The interval that keeps S Z near mu I, and with it F_PD bounded."""
    return TUNE["floor"] * mu, 1e8 * mu


def slack_iterate(scaling: Scaling, point: Point, y: Array, Z: Array) -> Iterate | None:
    """An iterate at a point that may be infeasible, with a slack near X(x)."""
    if (inside := interior_iterate(scaling.layout, point, y, Z)) is not None:
        return inside
    if not (np.isfinite(point.f) and np.isfinite(point.X).all() and np.isfinite(point.g).all()):
        return None
    slack = cholesky(scaling.layout, scaling.reflect(point.X, TUNE["a"] or 0.3))
    return None if slack is None else Iterate(point, y, Z, slack)


def centre(
    workspace: Workspace, monitor: Monitor, w: Iterate, merit: Merit, goal: float, steps: int
) -> Iterate | None:
    """An interior iterate with F_BP below `goal`, or None once that looks out of reach."""
    program, structure = workspace.program, workspace.program.structure
    curved = not structure.linear_objective or (structure.concave & ~structure.affine).any()
    blocked = 0
    for _ in range(steps):
        monitor.count_step()
        system = NewtonSystem(workspace, w, merit, dual_band(merit.mu), curvature=curved)
        d = system.direction(merit)
        alpha = min(1.0, 0.9 * system.scaling.primal_reach(d.dS))
        if w.is_interior and merit.primal(w) + 2 * system.primal_slope(merit, d) > goal:
            return None
        point = program.at(w.point.x + alpha * d.dx)
        beta = min(1.0, 0.9 * system.scaling.dual_reach(d.dZ))
        y, Z = system.dual_step(d, beta if TUNE["b"]==0 else 1.0)
        new = interior_iterate(merit.layout, point, y, Z)
        if TUNE["trace"]>1: print(f"      inner a={alpha:.2g} b={beta:.2g} int={new is not None}", new and (merit.primal(new)-goal)/merit.mu)
        if new is not None and merit.primal(new) <= goal:
            return new
        if new is None:
            blocked += alpha < 0.1
            S = w.slack.matrix + alpha * system.scaling.unscale_primal(d.dS)
            slack = cholesky(merit.layout, S)
            if slack is None or blocked > 1 or not np.isfinite(point.f + point.X.sum()):
                return None
            new = Iterate(point, y, Z, slack)
        w = new
    return None
