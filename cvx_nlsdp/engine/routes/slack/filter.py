"""A filter line search with second-order corrections, in the manner of Waechter and Biegler."""

from typing import NamedTuple

import numpy as np

from ....core.program import Program
from ...maths.cones import cholesky, reach
from ...maths.merit import Iterate, rounding_error
from ...maths.optimality import relative_size
from .direction import Equations, Step
from .subproblem import State, Subproblem, violation

MARGIN = 1e-5  # the share of the residual by which a trial must improve on the filter
SUFFICIENT = 1e-4
SMALL = 1e-4  # a residual below which a step that promises descent must deliver it
CORRECTIONS = 3
MOST_HALVINGS = 13
LEAP = 10  # the most that one step multiplies the size of x by


class Move(NamedTuple):
    state: State
    length: float  # 0 if no trial was accepted
    halvings: int


class _Measures(NamedTuple):
    residual: float
    value: float


class Filter:
    """The pairs of residual and objective that later iterates of one subproblem must beat.

    A step may at most double a violation that exceeds the rows' typical size, and never past
    `ceiling`. That bounds the objective below even where f falls as fast as any penalty grows.
    """

    def __init__(self, problem: Subproblem, ceiling: float) -> None:
        self.problem, self.ceiling = problem, ceiling
        self._pairs: list[_Measures] = []

    def advance(self, equations: Equations, fraction: float) -> Move:
        """A step goes at most `fraction` of the way to the boundary."""
        state, rows = equations.state, self.problem.rows
        program, violated = rows.program, violation(state.w)
        step = equations.step(violated)
        here, slope = self._measure(state), equations.slope(step)
        allowed = min(self.ceiling, max(1.0, 2 * rows.largest(violated)))
        noise = 10 * rounding_error(state.w) if abs(slope) < 1e-9 * self.problem.force else 0.0
        longest = _longest(program, state.w, step, fraction)
        for halvings in range(MOST_HALVINGS + 1):
            alpha = longest / 2**halvings
            taken, length, wanted, last = step, alpha, violated, np.inf
            for _ in range(1 if halvings else 1 + CORRECTIONS):
                if (trial := _moved(program, state, taken, length)) is None:
                    break
                there, left = self._measure(trial), violation(trial.w)
                eased = there._replace(value=there.value - noise)
                if rows.largest(left) <= allowed and self._admits(here, eased, alpha * slope):
                    trial = _with_duals(equations, trial, taken, length, fraction)
                    return Move(trial, length, halvings)
                if halvings or not here.residual / 2 < there.residual < 0.99 * last:
                    break
                # The same factorisation cancels what the linear model of g and X missed.
                missed = (left + trial.e - violated - state.e) / length + wanted + state.e
                wanted, last = violated + missed, there.residual
                taken = equations.step(wanted)
                if relative_size(program, taken.dx - step.dx) > relative_size(program, step.dx):
                    break  # it would undo the step, and may cross to another piece of the set
                length = _longest(program, state.w, taken, fraction)
        return Move(state, 0.0, MOST_HALVINGS)

    def _measure(self, state: State) -> _Measures:
        residual = self.problem.rows.norm(violation(state.w) + state.e)
        return _Measures(residual, self.problem.value(state))

    def _admits(self, here: _Measures, there: _Measures, expected: float) -> bool:
        """Whether to move from here to there. If so, the way back may be closed."""
        force = self.problem.force
        if any(there.residual >= r and there.value >= v for r, v in self._pairs):
            return False
        if here.residual < SMALL and -expected > force * here.residual**1.1:
            return there.value <= here.value + SUFFICIENT * expected
        pair = _Measures((1 - MARGIN) * here.residual, here.value - MARGIN * force * here.residual)
        if not (there.residual <= pair.residual or there.value <= pair.value):
            return False
        self._pairs.append(pair)
        return True


def _longest(program: Program, w: Iterate, step: Step, fraction: float) -> float:
    size, move = relative_size(program, w.point.x), relative_size(program, step.dx)
    return min(1.0, fraction * reach(program.layout, w.slack, step.dS), LEAP * max(size, 1) / move)


def _moved(program: Program, state: State, step: Step, alpha: float) -> State | None:
    """The primal part of a step. None outside the domain of a function."""
    w, layout, depth = state.w, program.layout, program.structure.depth
    point, e = program.at(w.point.x + alpha * step.dx), state.e + alpha * step.de
    if not point.is_finite:
        return None
    S, scalars = w.slack.matrix + alpha * step.dS, slice(layout.scalars)
    # A scalar slack that lags behind its inequality catches up, which helps both measures.
    S[scalars] = np.maximum(S[scalars], point.X[scalars] + e[len(w.y) :][scalars])
    slack = cholesky(layout, np.where(depth[layout.block] > 0, point.X, S) if depth.any() else S)
    return None if slack is None else State(Iterate(point, w.y, w.Z, slack), e)


def _with_duals(
    equations: Equations, trial: State, step: Step, alpha: float, fraction: float
) -> State:
    scaling = equations.system.scaling
    Z = min(1.0, fraction * scaling.dual_reach(step.dZ)) * step.dZ
    Z[scaling.layout.diagonal] += scaling.z
    w = trial.w._replace(y=trial.w.y + alpha * step.dy, Z=scaling.unscale_dual(Z))
    return State(w, trial.e)
