"""Joins the central path near values that the user gave, or that an earlier solve left."""

import numpy as np

from ....core.program import Array, Layout, Point, Program
from ...maths.merit import Iterate, interior_iterate
from ...maths.newton import Breakdown, NewtonSystem, Workspace
from ...maths.optimality import objective_scale
from ...maths.reduced import ReducedModel
from ...maths.scaling import central_pair
from ..route import Duals, Run
from .centring import CENTRED, distance_from_path
from .path import Path, damped_merit

GAP = 1e-3  # the duality gap, relative to f, at which a warm start joins the path
MOST_STEPS = 8


def warm_mu(program: Program, point: Point) -> float:
    scale = max(objective_scale(program, point.f), 1e-2 * program.scales.f)
    return GAP * scale / max(program.layout.order, 1)


def priced_change(layout: Layout, point: Point, y: Array, Z: Array) -> float:
    """What has changed since an earlier solve, at its multipliers. The gap must absorb that."""
    return np.abs(np.bincount(layout.block, point.X * Z)).sum() + np.abs(point.g) @ np.abs(y)


def warm_units(program: Program, point: Point, Z: Array) -> Array:
    """Row scales under which X and Z weigh alike."""
    diagonal = program.layout.diagonal
    terms = (point.X_terms + np.abs(point.X))[diagonal]
    terms = np.maximum(terms, 1e-2 * program.scales.X)
    work = terms @ np.abs(Z[diagonal]) / max(len(terms), 1)
    return np.sqrt(terms / max(work, warm_mu(program, point)) ** 0.5)


def settle_around(
    run: Run, workspace: Workspace, w: Iterate, mu: float, given: Array
) -> tuple[Iterate, float]:
    """An iterate and a mu low enough for the path to stay near the given values.

    If those include all the few unknowns, the others are first made to suit them.
    """
    program = workspace.program
    reached = min(mu, 10 * warm_mu(program, w.point))

    def done(w: Iterate, mu: float, centred: bool) -> bool:
        nonlocal reached
        reached = mu
        return centred and mu <= 10 * warm_mu(program, w.point)

    if not given.all() and not program.equalities and workspace.hold_few(given):
        return Path(run, workspace, w, mu, done).follow(), reached
    return w._replace(Z=w.Z * (reached / mu)), reached


def recentre(workspace: Workspace, point: Point, duals: Duals) -> tuple[Iterate, float] | None:
    """A centred interior iterate near an earlier solution, with its mu, if a few steps find one.

    Such a point lies on the boundary or just beyond it, where a barrier is of no use, so the steps
    start from the nearest central pair.
    """
    program, layout = workspace.program, workspace.program.layout
    if not layout.order:
        return None
    y, Z = duals
    mu = max(warm_mu(program, point), 4 * priced_change(layout, point, y, Z) / layout.order)
    units, merit = warm_units(program, point, Z), damped_merit(workspace, point, y, mu)
    for _ in range(MOST_STEPS):
        try:
            scaling, slack, Z = central_pair(layout, point.X, Z, mu, units)
            system = NewtonSystem(workspace, Iterate(point, y, Z, slack), merit, scaling)
            model = ReducedModel(system, merit)
        except Breakdown:
            return None
        d = model.base
        if model.has_few:
            d = model.moved(model.region.stiff_step(model.gradient, mu * layout.order / GAP))
        w = interior_iterate(layout, point, y, Z)
        if w is not None and distance_from_path(system, merit, d) <= 4 * CENTRED:
            return w, mu
        point, (y, Z) = program.at(point.x + d.dx), system.dual_step(d, 1.0)
        if not point.is_finite:
            return None
    return None
