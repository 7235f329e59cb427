"""The restoration phase: damped Newton steps on the violation alone.

It is the subproblem without f, under a shift as large as the violation. For each x the best S and
e are known in closed form, so no boundary can shorten a step.
"""

from functools import partial

import numpy as np

from ....core.program import Point, Program
from ...maths.cones import negative_part
from ...maths.linesearch import armijo
from ...maths.merit import Iterate
from ...maths.newton import Workspace
from ...maths.scaling import central_pair
from ..monitor import Monitor
from .direction import Equations, Step
from .subproblem import Rows, State, Subproblem, violation

GOAL, WORTHWHILE = 0.1, 0.7  # shares of the first violation
MET = 1e-9
MOST_STEPS = 30
WINDOW = 5  # it gives up when this many steps gain less than a tenth


def distance(rows: Rows, point: Point) -> float:
    """How far g is from zero and X from the cone, in the rows' own units."""
    scaled = np.concatenate([point.g, point.X]) / rows.sizes
    g, X = np.split(scaled, [len(point.g)])
    return float(np.linalg.norm(np.concatenate([g, negative_part(rows.program.layout, X)])))


def restore(workspace: Workspace, rows: Rows, w: Iterate, monitor: Monitor) -> Point | None:
    """A point that violates the constraints much less, or None near a local minimum of that."""
    program, regularisation = rows.program, 1e-2
    seen = [distance(rows, w.point)]
    for number in range(MOST_STEPS):
        stuck = number > 2 * WINDOW - 2 and seen[-1] > 0.9 * seen[-1 - WINDOW]
        if stuck or seen[-1] < max(GOAL * seen[0], MET):
            break
        mu = 0.1 * 0.7**number / max(program.layout.order, 1)
        problem = Subproblem(rows, w.slack.matrix, mu, 1.0, seen[-1] ** 2, weight=0.0)
        state = _relaxed(problem, w.point)
        equations = Equations(workspace, problem, state, regularisation)
        step = equations.step(-state.e)
        trial = partial(_trial, program, problem, w.point, step)
        value, slope = problem.value(state), equations.slope(step)
        w, length = armijo(trial, value, slope, 1.0, sufficient=0.05, shortest=1e-3) or (w, 0.0)
        regularisation = equations.system.regularisation * (4 if length < 0.3 else 0.25)
        if length:
            monitor.observe(w, mu, length)
        seen.append(distance(rows, w.point))
    return w.point if seen[-1] < max(WORTHWHILE * seen[0], MET) else None


def _trial(
    program: Program, problem: Subproblem, point: Point, step: Step, alpha: float
) -> tuple[Iterate | None, float]:
    point = program.at(point.x + alpha * step.dx)
    if not point.is_finite:
        return None, np.inf
    state = _relaxed(problem, point)
    return state.w, problem.value(state)


def _relaxed(problem: Subproblem, point: Point) -> State:
    """The subproblem's solution in everything but x."""
    layout, rows = problem.merit.layout, slice(len(point.g), None)
    shift, mu = problem.shift[rows], problem.mu
    # A domain has no shift, and one that is as good as none serves as well.
    units = np.maximum(shift, 1e-16 / problem.stiffness[rows])[layout.diagonal] ** 0.25
    X = point.X - shift * mu * problem.damping
    _, slack, Z = central_pair(layout, X, np.zeros(layout.length), mu, units)
    w = Iterate(point, -point.g / problem.merit.shift, Z, slack)
    return State(w, -violation(w))
