"""One start, from a guess to an outcome with a true status."""

from dataclasses import dataclass

import numpy as np

from ..options import Options
from ..program import Array, Program
from ..result import Iteration, Residuals
from .feasibility import NoInterior
from .merit import Iterate, rho, unfactored_iterate
from .monitor import Finished, Monitor, Stop
from .newton import Breakdown
from .optimality import FEASIBLE, kkt_error, objective_scale, residuals
from .phases import solve_from
from .starts import Start


@dataclass
class Outcome:
    status: str
    message: str
    x: Array
    y: Array
    Z: Array
    f: float
    feasible: bool
    residuals: Residuals
    steps: int
    history: list[Iteration]
    times: dict[str, float]
    interrupted: bool


def allowed_violation(options: Options) -> float:
    """The published stopping rule meets the equalities only to `tol`."""
    return max(FEASIBLE, options.tol) if options.preset == "paper" else FEASIBLE


def run(program: Program, start: Start, options: Options, monitor: Monitor) -> Outcome:
    status, message, w, interrupted = "", "", None, False
    allowed = allowed_violation(options)
    try:
        w = solve_from(program, start, options, monitor)
    except Stop as stop:
        status, message = "user_limit", str(stop)
    except KeyboardInterrupt:
        status, message, interrupted = "user_limit", "Ctrl-C was pressed", True
    except Finished as finished:
        status, message = finished.status, str(finished)
        w = finished.evidence
    except NoInterior:
        # A Lyapunov inequality can come within any tolerance of holding while the loop is unstable.
        allowed = allowed if program.structure.convex_constraints else 0.0
    except (Breakdown, np.linalg.LinAlgError, OverflowError):
        pass
    left = None if w is None else residuals(program, w, lenient=True)
    if w and left and not status and _has_converged(program, w, left, options):
        status, message = "optimal", _describe_optimum(program)
    if not (w and left and (status or _stands(program, w, left, monitor))):
        best = monitor.best or monitor.visit(program.at(start.x))
        w = unfactored_iterate(best.point, best.y, best.Z)
        left = residuals(program, w, lenient=True)
    feasible = left.feasibility <= allowed and bool(np.isfinite(w.point.f))
    if not status:
        status = "optimal_inaccurate" if feasible else "infeasible_inaccurate"
        message = _describe_stall(left, options) if feasible else _describe_failure(program, w)
    return Outcome(
        status, message, w.point.x, w.y, w.Z, w.point.f, feasible, left,
        monitor.steps, monitor.history, dict(monitor.times), interrupted,
    )  # fmt: skip


def _has_converged(program: Program, w: Iterate, left: Residuals, options: Options) -> bool:
    if options.preset == "paper":
        holds = left.feasibility <= allowed_violation(options)
        return holds and rho(program.layout, w, 0) <= options.tol
    return kkt_error(left, options.tol) <= options.tol


def _stands(program: Program, w: Iterate, left: Residuals, monitor: Monitor) -> bool:
    """Whether an unconverged iterate is a better answer than the lowest feasible one seen."""
    loss = w.point.f - (monitor.best or w).point.f
    near = max(left) <= 1e-4 and loss <= 1e-4 * objective_scale(program, w.point.f)
    return left.feasibility <= FEASIBLE and near


def _describe_optimum(program: Program) -> str:
    if program.structure.convex:
        return "The KKT conditions hold. The problem is convex, so the optimum is global."
    return "The KKT conditions hold. The optimum is local; best_of tries further starts."


def _describe_stall(left: Residuals, options: Options) -> str:
    return (
        f"The point is feasible, but progress stopped at a KKT residual of {max(left):.1e}, short "
        f"of tol = {options.tol:g}. The infimum may not be attained: bounding the variables "
        "often helps."
    )


def _describe_failure(program: Program, w: Iterate) -> str:
    if not w.point.is_finite:
        return (
            "No point was found at which every function is defined. Give a start at which they are."
        )
    if program.structure.convex_constraints:
        return "No feasible point was found, nor a proof that there is none. Relax a constraint."
    return (
        "No feasible point was found, which does not prove that there is none. Try more starts "
        "with best_of, give the variables starting values, or relax a constraint."
    )
