"""Steps on a sequence of subproblems, until the KKT conditions hold or progress stops."""

import numpy as np

from ....core.program import Array
from ...maths.merit import Iterate, lagrangian_gradient, lagrangian_terms
from ...maths.multipliers import with_best_multipliers
from ...maths.newton import Workspace
from ...maths.optimality import kkt_error, objective_scale, relative_size, residuals, variable_sizes
from ..monitor import Monitor
from .direction import Equations
from .filter import Filter, Move
from .subproblem import Rows, State, Subproblem, violation

SOFTNESS = 1e-4  # the shift over mu, in the units of the rows and their multipliers
MU_RATIO = 0.2
LOOSEST = 0.3  # the largest error of an iterate that counts as centred
SHORT, MOST_SHORT = 0.02, 5  # a step length, and how many such steps in a row make a jam
PATIENCE = 20  # steps without progress
MOST_STEPS = 500  # unless max_iters allows more
FAR = 1e15  # typical sizes


class Stages:
    """`best` is the iterate of least KKT residual, among those near enough to be measured."""

    def __init__(self, workspace: Workspace, rows: Rows, monitor: Monitor, ceiling: float) -> None:
        self.workspace, self.rows, self.monitor, self._ceiling = workspace, rows, monitor, ceiling
        self.program, self.tol = workspace.program, workspace.options.tol
        self.order = max(self.program.layout.order, 1)
        self.best: Iterate | None = None
        self._least = np.inf
        self._share = 0.3  # of the tolerance that the duality gap may take
        self._last_step = monitor.steps + max(MOST_STEPS, workspace.options.max_iters or 0)

    def follow(self, w: Iterate, mu: float) -> bool:
        """True if it stalls at an infeasible `state`, from which restoration may help."""
        self.state, self._regularisation, short = State(w, np.zeros(0)), 0.0, 0
        self.workspace.last_regularisation = 0.0
        self._begin(mu)
        while self.monitor.steps < self._last_step:
            equations, move = self._step()
            w, short = self.state.w, short + 1 if move.length < SHORT else 0
            if relative_size(self.program, w.point.x) > FAR:
                return False
            unmet, error = self._errors()
            if self._is_over(equations, error):
                return False
            stalled = not self._makes_progress(unmet)
            if unmet > 1e-6 and (stalled or not move.length or short >= MOST_SHORT):
                return True
            if stalled or not move.length and short >= 3:
                return False
            self._adapt(error, jammed=short > 0)
        return False

    def force(self, mu: float) -> float:
        """The size of the objective, which is no less than the duality gap."""
        return max(objective_scale(self.program, self.state.w.point.f), mu * self.order)

    def _begin(self, mu: float, afresh: bool = True) -> None:
        """Sets up the subproblem for this mu, with an empty filter."""
        w, force = self.state.w, self.force(mu)
        # Where shift Z outgrows S, the scaling of a block no longer resembles the exact one.
        self._pull = max(force, SOFTNESS**0.5 * self._largest(np.concatenate([w.y, w.Z])))
        softness = max(SOFTNESS * mu / self._pull, 1e-16) / self._pull
        problem = Subproblem(self.rows, w.slack.matrix, mu, force, softness)
        self.state = State(w, problem.shift * np.concatenate([w.y, problem.merit.net(w.Z)]))
        self.mu, self._filter = mu, Filter(problem, self._ceiling)
        if afresh:
            self._idle, self._least_unmet, self._least_value = 0, np.inf, np.inf

    def _largest(self, multipliers: Array) -> float:
        """Of the multipliers of the last rows, in the units of f."""
        sizes = self.rows.sizes[len(self.rows.sizes) - len(multipliers) :]
        return float(np.abs(multipliers * sizes).max(initial=0.0))

    @property
    def _gap(self) -> float:
        return self.mu * self.order / self.force(self.mu)

    def _step(self) -> tuple[Equations, Move]:
        gap, problem = self._gap, self._filter.problem
        equations = Equations(self.workspace, problem, self.state, self._regularisation)
        fraction = max(0.95 if self.program.layout.stacks else 0.99, 1 - gap**0.5)
        move = self._filter.advance(equations, min(fraction, 0.9999))
        # As in a trust region, a step that had to be cut makes the next one more cautious.
        if move.halvings >= 2:
            self._regularisation = max(4 * equations.system.regularisation, 1e-3 * gap)
        else:
            self._regularisation *= 0.2 * (self._regularisation > 1e-4 * gap)
        self.state = move.state
        if move.length:
            self.monitor.observe(move.state.w, self.mu, move.length)
        return equations, move

    def _errors(self) -> tuple[float, float]:
        """The violation, and the greatest relative error in the subproblem's KKT conditions."""
        (w, e), force = self.state, self.force(self.mu)
        gradient = lagrangian_gradient(w._replace(Z=self._filter.problem.merit.net(w.Z)))
        scales = lagrangian_terms(w) + force / variable_sizes(self.program, w.point.x)
        centring = abs(w.slack.matrix @ w.Z - self.mu * self.program.layout.order) / force
        violated = violation(w)
        unmet = max(self.rows.largest(violated), self.rows.largest(violated + e))
        return unmet, max(unmet, centring, float(np.abs(gradient / scales).max(initial=0.0)))

    def _last_mu(self) -> float:
        scale = objective_scale(self.program, self.state.w.point.f)
        return self._share * self.tol * scale / self.order

    def _is_over(self, equations: Equations, error: float) -> bool:
        """Whether an iterate meets the tolerance, or none of this one's successors will."""
        is_last, is_solved = self.mu <= 3 * self._last_mu(), error < self.tol
        if is_last or is_solved and not self.program.layout.order:
            self._keep(self.state.w)
        if is_last and self._least > self.tol and self._idle >= 3:
            self._keep(with_best_multipliers(equations.system, self.tol))
        if is_last and is_solved:
            self._share /= 5
        return self._least <= self.tol or self._share < 1e-5

    def _keep(self, w: Iterate) -> None:
        error = kkt_error(residuals(self.program, w), self.tol)
        if error <= self._least:
            self.best, self._least = w, error

    def _makes_progress(self, unmet: float) -> bool:
        """Whether recent steps halved the violation, or lowered f while nearly feasible."""
        value = self._filter.problem.value(self.state)
        enough = max(self.mu * self.order, 1e-3 * abs(self.state.w.point.f))
        self._idle += 1
        if self.tol < unmet < self._least_unmet / 2 or (
            unmet < 0.1 and value < self._least_value - enough
        ):
            self._idle, self._least_value = 0, value
            self._least_unmet = min(self._least_unmet, unmet)
        return self._idle < PATIENCE

    def _adapt(self, error: float, jammed: bool) -> None:
        """Lowers mu at a centred iterate, and raises it when the multipliers have run ahead."""
        w, gap, last = self.state.w, self._gap, self._last_mu()
        products = w.slack.matrix @ w.Z / self.order
        if error <= max(min(gap, LOOSEST), self.tol) and self.mu > 1.01 * last:
            self._begin(max(self.mu * min(MU_RATIO, gap**0.5), last))
        elif jammed and 0.3 * products > 2 * self.mu:
            self._begin(min(0.3 * products, 10 * self.mu), afresh=False)
        elif SOFTNESS**0.5 * self._largest(w.Z[self.program.layout.scalars :]) > 3 * self._pull:
            self._begin(self.mu, afresh=False)
