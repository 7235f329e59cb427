"""Which loops solve a program from one start, and in what order."""

import numpy as np

from ..options import Options
from ..program import Point, Program
from .certificates import FAR
from .cones import inverse
from .convex import solve_convex
from .feasibility import (
    NoInterior,
    enter_domain,
    find_interior,
    meet_equalities,
    onto_equalities,
)
from .merit import Iterate, interior_iterate
from .monitor import Monitor
from .newton import Workspace
from .optimality import FEASIBLE, infeasibility, residuals
from .paper import algorithm_1
from .path import Path
from .shifted import Relaxed, original_point
from .starts import Start
from .warm import recentre, settle_around

MOST_RELAXATIONS = 2


def solve_from(program: Program, start: Start, options: Options, monitor: Monitor) -> Iterate:
    """The last iterate. The caller judges it."""
    try:
        w = _choose_loops(program, start, options, monitor)
    except NoInterior:
        monitor.conclude()
        raise
    monitor.conclude()
    return w


def _choose_loops(program: Program, start: Start, options: Options, monitor: Monitor) -> Iterate:
    point = enter_domain(program, start, options, monitor)
    monitor.visit(point)
    if options.preset == "paper":
        return _as_published(program, point, start, options, monitor)
    if program.structure.convex and program.structure.affine.all() and program.layout.order:
        if w := _by_predictor_corrector(program, point, start, options, monitor):
            return w
    elif start.duals:
        with monitor.phase("optimality"):
            workspace = Workspace(program, point.x, options)
            if found := recentre(workspace, monitor, point, start.duals):
                return _follow_path(workspace, monitor, *found)
    point = onto_equalities(program, point, monitor)
    w = _in_two_phases(program, point, start, options, monitor)
    unmet = monitor.best is not None and monitor.best.infeasibility > FEASIBLE
    if unmet and program.structure.convex_constraints and program.layout.order:
        point = meet_equalities(program, point, options, monitor)
        return _in_two_phases(program, point, start, options, monitor)
    return w


def _by_predictor_corrector(
    program: Program, point: Point, start: Start, options: Options, monitor: Monitor
) -> Iterate | None:
    """None if it ends so far from a solution that the slower, feasible method should try."""
    with monitor.phase("optimality"):
        workspace = Workspace(program, point.x, options)
        for duals in [start.duals, None] if start.duals else [None]:
            w = solve_convex(workspace, monitor, point, duals)
            left = residuals(program, w, lenient=True)
            if left.feasibility <= FEASIBLE and max(left) <= (options.tol if duals else 1e-3):
                return w
    monitor.conclude(10 * FAR)
    return None


def _as_published(
    program: Program, point: Point, start: Start, options: Options, monitor: Monitor
) -> Iterate:
    point = onto_equalities(program, point, monitor)
    point = find_interior(program, point, start, options, monitor)
    w = _iterate(program, point, 0.0)._replace(Z=program.layout.diag(1.0))
    with monitor.phase("optimality"):
        return algorithm_1(Workspace(program, point.x, options, split=False), monitor, w)


def _in_two_phases(
    program: Program, point: Point, start: Start, options: Options, monitor: Monitor
) -> Iterate:
    current = program
    for left in range(MOST_RELAXATIONS, -1, -1):
        try:
            point = find_interior(current, point, start, options, monitor)
            break
        except NoInterior as failure:
            if failure.thin is None or not left:
                raise
            current = Relaxed(current, failure.thin)
            point = current.at(np.append(failure.x, 0.1))
            start = start._replace(given=np.zeros(len(point.x), bool))
    mu = max(abs(point.f), program.scales.f) / max(program.layout.order, 1)
    w = _iterate(current, point, mu)
    with monitor.phase("optimality"):
        if start.given.any():
            w, mu = settle_around(Workspace(current, point.x, options), monitor, w, mu, start.given)
        w = _follow_path(Workspace(current, point.x, options), monitor, w, mu)
    return w._replace(point=original_point(w.point), y=w.y[: program.equalities])


def _iterate(program: Program, point: Point, mu: float) -> Iterate:
    Z = mu * inverse(program.layout, point.X)
    w = interior_iterate(program.layout, point, np.zeros(program.equalities), Z)
    if w is None:
        raise NoInterior(point.x, None)
    return w


def _follow_path(workspace: Workspace, monitor: Monitor, w: Iterate, mu: float) -> Iterate:
    program = workspace.program
    aimless = program.structure.linear_objective and not w.point.derivatives.gradient.any()
    allowed = 1e-2 * min(workspace.options.tol, FEASIBLE)
    refutable = program.structure.convex_constraints and program is monitor.program

    def is_answer(w: Iterate) -> bool:
        """With a constant objective, any feasible point is optimal, with zero multipliers."""
        return aimless and infeasibility(program, w.point) <= allowed

    def done(w: Iterate, mu: float, centred: bool) -> bool:
        if refutable and program.equalities:
            monitor.refute(w.point, w.y, w.Z)
        return is_answer(w)

    monitor.observe(w, mu, 0.0)
    w = w if is_answer(w) else Path(workspace, monitor, w, mu, done).follow()
    return w._replace(y=0 * w.y, Z=0 * w.Z) if is_answer(w) else w
