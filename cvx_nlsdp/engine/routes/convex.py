"""Convex objective, affine constraints: an infeasible start and predictor-corrector proposals."""

import numpy as np

from ...core.program import Array, Point, Program
from ..maths.cones import cholesky
from ..maths.linesearch import armijo
from ..maths.merit import Iterate, Merit, lagrangian_gradient, rounding_error
from ..maths.newton import Breakdown, Direction, NewtonSystem, Workspace
from ..maths.optimality import FEASIBLE, equality_shift, kkt_error, objective_scale, residuals
from ..maths.scaling import central_pair
from .feasible.warm import warm_mu, warm_units
from .route import Duals, Route, Run, Start

SHIFT_WEIGHT = 1e-8  # affine equalities cannot bend a step, so their shift can be slight
START = 10  # how far the first S and Z exceed the least-squares solution
SHORT = 0.3  # a step length
MOST_STEPS = 150
PATIENCE = 8  # steps without progress


class ConvexRoute(Route):
    name = "convex"

    @staticmethod
    def suits(program: Program) -> bool:
        return program.structure.convex_over_affine and program.layout.order > 0

    def propose(self, start: Start) -> Iterate | None:
        """None if it ends so far from a solution that a slower route should try."""
        point, tol = self.program.at(start.x), self.options.tol
        with self.monitor.phase("optimality"):
            workspace = self.run.workspace(point.x)
            for duals in [start.duals, None] if start.duals else [None]:
                w = _follow(self.run, workspace, point, duals)
                left = residuals(self.program, w, lenient=True)
                if left.feasibility <= FEASIBLE and max(left) <= (tol if duals else 1e-3):
                    return w
        self.monitor.conclude()
        return None


def _follow(run: Run, workspace: Workspace, point: Point, duals: Duals | None) -> Iterate:
    """The iterate with the least residual."""
    program, monitor, tol = run.program, run.monitor, run.options.tol
    layout = program.layout
    w = _warm_iterate(program, point, duals) if duals else _cold_iterate(workspace, point)
    best, idle, alpha = w, 0, 1.0
    least = lowest_mu = lowest_f = np.inf
    for _ in range(MOST_STEPS):
        mu = float(w.slack.matrix @ w.Z) / layout.order
        monitor.refute(w.point, w.y, w.Z)
        near = mu * layout.order <= 1e-3 * objective_scale(program, w.point.f, lenient=True)
        error = kkt_error(residuals(program, w), tol) if near else np.inf
        diving = w.point.f < 1.2 * lowest_f < 0  # as on an unbounded problem
        advancing = error < 0.8 * least if near else mu < 0.9 * lowest_mu or diving
        idle = 0 if advancing else idle + 1
        lowest_mu, lowest_f = min(lowest_mu, mu), min(lowest_f, w.point.f)
        if error <= least:
            best, least = w, error
        if error <= tol or idle > (PATIENCE if near else 2 * PATIENCE):
            break
        merit = Merit(layout, mu, equality_shift(program, w.point.f, w.y, mu, tol, SHIFT_WEIGHT))
        try:
            step = _step(NewtonSystem(workspace, w, merit), merit, alpha, refine=int(near))
        except Breakdown:
            break
        if step is None:
            break
        w, alpha = step
        monitor.observe(w, mu, alpha)
    return best


def _warm_iterate(program: Program, point: Point, duals: Duals) -> Iterate:
    units = warm_units(program, point, duals.Z)
    _, slack, Z = central_pair(program.layout, point.X, duals.Z, warm_mu(program, point), units)
    return Iterate(point, duals.y, Z, cholesky(program.layout, slack.matrix) or slack)


def _cold_iterate(workspace: Workspace, point: Point) -> Iterate:
    """S and Z are multiples of the identity, large enough to cover a least-squares solution."""
    program = workspace.program
    layout, scales = program.layout, program.scales
    held = (program.structure.depth > 0)[layout.block]  # a domain has no slack of its own

    def iterate(primal: float, dual: float) -> Iterate:
        S = np.where(held, point.X, layout.diag(primal * scales.X))
        slack = cholesky(layout, S)
        assert slack is not None
        Z = layout.diag(primal * dual * scales.f / S[layout.diagonal])
        return Iterate(point, np.zeros(program.equalities), Z, slack)

    w = iterate(1.0, 1.0)
    merit = Merit(
        layout, scales.f, equality_shift(program, point.f, w.y, scales.f, 1e-7, SHIFT_WEIGHT)
    )
    system = NewtonSystem(workspace, w, merit)
    d = system.direction(Merit(layout, 0.0, merit.shift))
    scaling = system.scaling
    least, greatest = scaling.relative_range(d.dS)
    primal, dual = max(-least, greatest, 1), max(-1 - least, 1 + greatest, 1)
    return iterate(START * primal, START * dual)


def _step(
    system: NewtonSystem, merit: Merit, last_alpha: float, refine: int
) -> tuple[Iterate, float] | None:
    """Mehrotra's proposal if the merit function accepts it, and otherwise the Newton step."""
    program, scaling, layout = system.workspace.program, system.scaling, merit.layout
    affine = system.direction(Merit(layout, 0.0, merit.shift))
    primal, dual = _predictor_lengths(system, affine)
    S, Z = layout.diag(scaling.s), layout.diag(scaling.z)
    reached = max((S + primal * affine.dS) @ (Z + dual * affine.dZ), 0) / (S @ Z)
    sigma = min(1.0, reached ** max(1.0, 3 * min(primal, dual) ** 2))
    # Aiming far below the tolerance would only cost accuracy in the next linear system.
    floor = 0.1 * system.workspace.options.tol * objective_scale(program, system.w.point.f)
    target = max(sigma * merit.mu, min(floor / layout.order, merit.mu / 3))
    # When the dual residual is worth more than the gap, mu has fallen too early.
    if min(primal, dual) < SHORT:
        hidden = -float(lagrangian_gradient(system.w) @ affine.dx) / layout.order
        if hidden > merit.mu / 3:
            target = max(target, hidden / min(primal, dual))
    merit = Merit(layout, target, merit.shift)
    fraction = max(0.9 + 0.09 * min(primal, dual, last_alpha), 1 - 10 * reached)
    fraction = min(fraction, 0.9999)

    d = system.direction(merit, scaling.second_order(affine.dS, affine.dZ), refine)
    price = _price_of_slack_error(system, merit, d)
    value = merit(system.w) + price + rounding_error(system.w) * refine
    primal, dual = _lengths(system, d, fraction)
    new = _advance(system, d, primal, dual)
    if new is not None and merit(new) + price * (1 - primal) <= value:
        return new, min(primal, dual)

    d = system.direction(merit, refine=refine)

    def trial(alpha: float) -> tuple[Iterate | None, float]:
        new = _advance(system, d, alpha, alpha)
        return new, np.inf if new is None else merit(new) + price * (1 - alpha)

    return armijo(trial, value, 0.0, min(_lengths(system, d, 0.9)), shortest=1e-4)


def _price_of_slack_error(system: NewtonSystem, merit: Merit, d: Direction) -> float:
    """The exact penalty on X(x) - S that is added to F: more than any multiplier could charge."""
    if system.slack_error is None:
        return 0.0
    scaling = system.scaling
    multiplier = sum(map(np.linalg.norm, (scaling.z, d.dZ, merit.mu / scaling.s)))
    return float(3 * multiplier * np.linalg.norm(system.slack_error))


def _predictor_lengths(system: NewtonSystem, d: Direction) -> tuple[float, float]:
    """With mu = 0, NT's dZ~ is -S~ - dS~, so one spectrum gives both lengths."""
    if not system.scaling.is_nt:
        return _lengths(system, d, 1.0)
    least, greatest = system.scaling.relative_range(d.dS)
    return _agreed(system, 1 / max(-least, 1), 1 / max(1 + greatest, 1))


def _lengths(system: NewtonSystem, d: Direction, fraction: float) -> tuple[float, float]:
    primal = min(1.0, fraction * system.scaling.primal_reach(d.dS))
    return _agreed(system, primal, min(1.0, fraction * system.scaling.dual_reach(d.dZ)))


def _agreed(system: NewtonSystem, primal: float, dual: float) -> tuple[float, float]:
    """With curvature in f, x enters the dual equation, so the two lengths must agree."""
    return (primal, dual) if system.G is None else (min(primal, dual),) * 2


def _advance(system: NewtonSystem, d: Direction, primal: float, dual: float) -> Iterate | None:
    w, layout = system.w, system.layout
    point = system.workspace.program.at(w.point.x + primal * d.dx)
    S: Array = point.X - (1 - primal) * (w.point.X - w.slack.matrix)
    slack = cholesky(layout, S)
    if slack is None:  # rounding in X(x) has overtaken S, which can still follow its own update
        slack = cholesky(layout, w.slack.matrix + primal * system.scaling.unscale_primal(d.dS))
    if slack is None or not np.isfinite(point.f):
        return None
    return Iterate(point, *system.dual_step(d, dual), slack)
