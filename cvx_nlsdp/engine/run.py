"""One start, from a guess to an outcome."""

from dataclasses import dataclass

import numpy as np

from ..options import Options
from ..program import Array, Point, Program
from ..result import Iteration, Residuals
from .cones import Cholesky
from .convex import solve_convex
from .feasibility import NoInterior, enter_domain, find_interior
from .cones import inverse
from .merit import Iterate, interior_iterate
from .monitor import Finished, Monitor, Stop
from .newton import Breakdown, Workspace
from .optimality import FEASIBLE, objective_scale, proves_infeasible, residuals
from .paper import algorithm_1
from .path import Path
from .shifted import Relaxed
from .tune import TUNE


@dataclass
class Outcome:
    status: str
    message: str
    x: Array
    y: Array
    Z: Array
    f: float
    residuals: Residuals
    steps: int
    history: list[Iteration]
    times: dict[str, float]
    interrupted: bool = False

    @property
    def feasible(self) -> bool:
        return self.residuals.feasibility <= FEASIBLE and bool(np.isfinite(self.f))


def run(program: Program, start, options: Options, monitor: Monitor) -> Outcome:
    x = start.x
    status, message, w = None, "", None
    try:
        with np.errstate(all="ignore"):
            w = _solve(program, x, options, monitor)
    except Stop as stop:
        status, message = "user_limit", str(stop)
    except Finished as finished:
        status, message = finished.status, str(finished)
    except (NoInterior, Breakdown) as e:
        message = repr(e)[:50]
    with np.errstate(all="ignore"):
        if w is not None and max(r := residuals(program, w, True)) <= options.tol:
            status = "optimal"
        else:
            if w is None or not (program.structure.convex and r.feasibility <= FEASIBLE):
                best = monitor.best or monitor.visit(program.at(x))
                w = Iterate(best.point, best.y, best.Z, Cholesky(best.point.X, [], 0.0))
            r = residuals(program, w, True)
            status = status or ("optimal_inaccurate" if r.feasibility <= FEASIBLE else "infeasible_inaccurate")
    return Outcome(status, message, w.point.x, w.y, w.Z, w.point.f, r, monitor.steps, monitor.history, dict(monitor.times))


def _solve(program, x, options, monitor):
    point = enter_domain(program, x, options, monitor)
    structure, layout = program.structure, program.layout
    if options.preset == "paper":
        point = find_interior(program, point, options, monitor)
        w = interior_iterate(layout, point, np.zeros(program.equalities), layout.diag(1.0))
        with monitor.phase("optimality"):
            return algorithm_1(Workspace(program, point.x, options, split=False), monitor, w)
    if structure.convex and structure.affine.all() and layout.order:
        with monitor.phase("optimality"):
            w = solve_convex(Workspace(program, point.x, options), monitor, point)
        r = residuals(program, w, True)
        if max(r) <= 1e-3 and r.feasibility <= FEASIBLE:
            return w
    current = program
    for _ in range(3):
        try:
            point = find_interior(current, point, options, monitor)
            break
        except NoInterior as failure:
            if failure.thin is None:
                raise
            current = Relaxed(current, failure.thin)
            point = current.at(np.append(failure.x, 0.1))
    else:
        raise NoInterior(point.x, None)
    order = max(layout.order, 1)
    mu = TUNE["mu0"] * max(abs(point.f), program.scales.f) / order
    w = interior_iterate(layout, point, np.zeros(current.equalities), mu * inverse(layout, point.X))
    with monitor.phase("optimality"):
        monitor.observe(w, mu, 0.0)
        path = Path(Workspace(current, point.x, options), monitor, w, mu, TUNE["damp"])
        try:
            w = path.run()
        except Breakdown:
            w = path.w
    point = w.point
    while hasattr(point, "base"):
        point = point.base
    return w if point is w.point else Iterate(point, w.y[: program.equalities], w.Z, w.slack)
