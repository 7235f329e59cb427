"""Phase I: from any x to a point strictly inside the matrix inequalities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..matrices import entries
from ..options import Options
from ..program import Array, Point, Program
from .cones import cholesky, least_eigenvalues, outer
from .cones import inverse
from .merit import Iterate, interior_iterate
from .monitor import Finished, Monitor
from .newton import Breakdown, Workspace
from .optimality import proves_infeasible
from .path import Path
from .shifted import PhaseOne
from .structure import Corner, generic_point, lyapunov_corners
from .tune import TUNE

THIN = 1e-6  # a least shift below this means that the blocks can hold, but not strictly


class NoInterior(Exception):
    """Phase I ended at x without an interior point. `thin` marks blocks that almost hold there."""

    def __init__(self, x: Array, thin: Array | None) -> None:
        self.x, self.thin = x, thin


def margins(program: Program, point: Point) -> Array:
    """Each block's least eigenvalue, in its own units."""
    return least_eigenvalues(program.layout, point.X / outer(program.layout, program.scales.X))


def _holds(program: Program, point: Point, blocks: Array) -> bool:
    layout = program.layout
    X = np.where(blocks[layout.block], point.X, layout.diag(1.0))
    return cholesky(layout, X) is not None


def inside_bounds(program: Program, x: Array) -> Array:
    """Moves each unknown that is on or beyond a simple bound to a little inside it."""
    scalars = program.layout.scalars
    point = program.at(x)
    simple = program.structure.affine[:scalars]
    if not (point.X[:scalars][simple] <= 0).any():
        return x
    rows, columns, slopes = entries(point.derivatives.A[:scalars])
    kept = simple[rows] & (np.bincount(rows, minlength=scalars)[rows] == 1)
    rows, columns, slopes = rows[kept], columns[kept], slopes[kept]
    limits = x[columns] - point.X[rows] / slopes
    low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    np.maximum.at(low, columns[slopes > 0], limits[slopes > 0])
    np.minimum.at(high, columns[slopes < 0], limits[slopes < 0])
    room = np.clip((high - low) / 4, 0, program.scales.x / 2)
    return np.where(x <= low, low + room, np.where(x >= high, high - room, x))


def enter_domain(program: Program, x: Array, options: Options, monitor: Monitor) -> Point:
    """A point at which f, g and X are all finite."""
    depth, random = program.structure.depth, np.random.default_rng(0)
    x = program.complete(inside_bounds(program, x))
    for level in range(1, depth.max(initial=0) + 2):
        active = (depth > 0) & (depth <= level)
        last = level > depth.max(initial=0)
        point = program.at(x)
        for size in np.geomspace(1e-2, 1e2, 24):  # off a pole, such as that of 1 / x at 0
            values = [point.f, *point.g, *point.X] if last else point.X[active[program.layout.block]]
            if np.isfinite(values).all():
                break
            trial = program.at(program.complete(x + size * program.scales.x * random.normal(size=len(x))))
            point = trial if _holds(program, trial, active & (depth < level)) else point
        else:
            raise NoInterior(x, None)
        x = point.x
        if not _holds(program, point, active):
            x = _phase_one(program, point, active, (), options, monitor, equalities=False).x
            completed = program.complete(x)
            x = completed if _holds(program, program.at(completed), active) else x
    return point


def find_interior(program: Program, point: Point, options: Options, monitor: Monitor) -> Point:
    """A strictly feasible point, from one inside the domains. Equalities may still be unmet."""
    structure = program.structure
    everything = np.ones(len(structure.depth), bool)
    if _holds(program, point, everything):
        return point
    corners = [] if structure.concave.all() else lyapunov_corners(program, generic_point(program, point.x))
    if corners:
        # The relative shift needs a definite P, which the affine blocks usually ask for.
        easy = structure.affine | (structure.depth > 0)
        if not _holds(program, point, easy):
            point = _phase_one(program, point, easy, (), options, monitor, structure.affine_equalities)
        try:
            return _phase_one(program, point, everything, corners, options, monitor)
        except NoInterior as failure:
            if TUNE["c"] == 0: raise NoInterior(failure.x, None)
    return _phase_one(program, point, everything, (), options, monitor)


def _phase_one(
    program: Program,
    point: Point,
    active: Array,
    corners: Sequence[Corner],
    options: Options,
    monitor: Monitor,
    equalities: bool = True,
) -> Point:
    """Lowers a shift t of the active blocks until they hold without it."""
    layout, structure = program.layout, program.structure
    if _holds(program, point, active):
        return point
    violated = ~(margins(program, point) > 1e-12)
    # Nonlinear blocks that hold are shifted too: room to spare lets the others be reached.
    shifted = active & (violated | (~structure.concave & (structure.depth == 0)))
    problem = PhaseOne(program, active, shifted, corners, equalities)
    X, D = problem.blocks(point), problem.shift(point.x)
    t = next((t for t in 4.0 ** np.arange(-3, 60) if cholesky(layout, X + t * D)), None)
    start = t and problem.at(np.append(point.x, 2 * t))
    w = start and interior_iterate(layout, start, np.zeros(problem.equalities), X)
    if not w:
        raise NoInterior(point.x, None)
    mu = TUNE["mu1"] * t / layout.order
    w = w._replace(Z=mu * inverse(layout, w.point.X))
    order = layout.sizes[active].sum()

    def done(w: Iterate, mu: float, centred: bool) -> bool:
        t = w.point.f
        if t < 0:
            return True
        if problem.structure.convex_constraints:
            return proves(w)
        return centred and t > 1e3 * order * mu and t > THIN

    def proves(w: Iterate) -> bool:
        y = w.y if equalities else np.zeros(program.equalities)
        if np.isfinite(w.point.base.X).all() and proves_infeasible(program, w.point.base, y, w.Z * active[layout.block]):
            raise Finished("infeasible", "The multipliers certify that no point is feasible.")
        return False

    with monitor.phase("feasibility"):
        path = Path(Workspace(problem, w.point.x, options), monitor, w, mu, TUNE["damp1"], done)
        try:
            w = path.run()
        except Breakdown:
            w = path.w
    base = w.point.base
    if w.point.f < 0 and _holds(program, base, active):
        return base
    thin = active & (margins(program, base) < 100 * THIN) & (structure.depth == 0)
    raise NoInterior(base.x, thin if w.point.f < THIN and thin.any() else None)
