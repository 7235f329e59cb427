"""Sequential quadratic semidefinite programming, with the interior-point method on each model.

The members of a family differ from point to point, so no multiplier or slack can be carried over.
Each step therefore finds its multipliers afresh, and an exact penalty function judges it.
"""

from contextlib import suppress

import numpy as np

from ....core.matrices import dense
from ....core.program import Array, Point, Program
from ...maths.families import tightened
from ...maths.merit import Iterate, interior_iterate, unfactored_iterate
from ...maths.newton import Breakdown
from ...maths.optimality import FEASIBLE, infeasibility, kkt_error, objective_scale, residuals
from ..route import Route, Start
from .model import Model, Roles, Step, Weights

FIRST = Weights(penalty=10.0, barrier=3e-3, damping=1.0)
WARM_BARRIER = 1e-6
ROUGH, FINE = 0.3, 0.03  # gaps, as shares of the gain, for the multipliers and then for the step
LONGEST = 3.0  # step, relative to the sizes of the unknowns
CORRECTIONS = 2
STIFF = 10  # the damping of a correction, in units of the curvature along its step
WINDOW, HEADWAY = 15, 100  # a run ends when this many steps gain less than this many times tol
TENFOLD = 40  # that demand grows tenfold in this many steps,
CRAWL = 1e-7  # up to this gain times the square of the steps taken
MOST_STEPS = 1000  # unless max_iters allows more


class PeakRoute(Route):
    name = "peaks"

    @staticmethod
    def suits(program: Program) -> bool:
        return bool(program.families)

    def propose(self, start: Start) -> Iterate | None:
        self._roles = Roles(self.program, self.program.at(start.x))
        self._point = tightened(self.program, start.x)
        self._weights = FIRST._replace(barrier=WARM_BARRIER) if start.duals else FIRST
        self._hessian, self._expected = np.zeros((len(start.x),) * 2), 1.0
        self._best: tuple[float, Iterate] | None = None
        self._least_gap = 0.01 * self.options.tol
        with self.monitor.phase("optimality"), suppress(Breakdown, np.linalg.LinAlgError):
            self.monitor.visit(self._point)
            if not self._descend():
                self._restore()
        return self._best[1] if self._best else self._iterate(self._point, None)

    def _descend(self) -> bool:
        """Steps until the KKT conditions hold, which gives True, or progress ends."""
        gains: list[float] = []
        for _ in range(max(MOST_STEPS, self.options.max_iters or 0)):
            self.monitor.count_step()
            model, step = self._steered()
            self.monitor.visit(model.point, step.y, step.Z)
            if self._has_converged(model, step):
                return True
            point, length, gain = self._search(model, step)
            self._point = point
            self._adapt(model, step, length, gain)
            if length:
                mu = self._weights.barrier * model.scale
                self.monitor.observe(self._iterate(point, None), mu, length)
            gains.append(gain)
            wanted = HEADWAY * self.options.tol * 10 ** min(len(gains) / TENFOLD, 20)
            wanted = min(wanted, CRAWL * len(gains) ** 2)
            if len(gains) > WINDOW and sum(gains[-WINDOW:]) < wanted:
                break
        return False

    def _steered(self) -> tuple[Model, Step]:
        """Raises the penalty while a step would rather break the constraints than pay it."""
        for _ in range(4):
            model = Model(self._roles, self._point, self._weights)
            step = self._step(model, self._expected)
            penalty = self._weights.penalty
            if step.force < 0.9 * penalty or step.violation <= model.violation:
                break
            self._weights = self._weights._replace(penalty=5 * penalty)
        return model, step

    def _step(self, model: Model, expected: float) -> Step:
        """The last Hessian gives the multipliers, and those give this point's Hessian."""
        quadratic = model.begin(self._hessian, expected)
        rough = model.step(quadratic, ROUGH, 10 * self._least_gap)
        hessian = model.point.hessian(1.0, rough.y, rough.Z)
        self._hessian = 0 * self._hessian if hessian is None else dense(hessian)
        model.give(quadratic, self._hessian)
        return model.step(quadratic, FINE, self._least_gap)

    def _search(self, model: Model, step: Step) -> tuple[Point, float, float]:
        """A point of lower merit, the share of the step that led there, and the fall."""
        here, length = model.merit(model.point), min(1.0, LONGEST / max(step.length, 1e-300))
        # The model is solved only to its gap, so a change below that is noise.
        noise = 2 * step.gap if step.gap <= self._least_gap else 0.0
        for attempt in range(8):
            point = tightened(self.program, model.point.x + length * step.dx)
            gain, wanted = here - model.merit(point), length * max(step.gain, 0) - noise
            for _ in range(CORRECTIONS if attempt < 2 else 0):
                if gain >= wanted / 2 - noise or gain == -np.inf:
                    break
                stiffness = STIFF * (wanted - min(gain, 0)) / (length * step.length) ** 2
                corrected = self._corrected(point, stiffness, wanted - gain)
                if not (better := here - model.merit(corrected)) > gain:
                    break
                is_hopeless = wanted - better > (wanted - gain) / 2
                point, gain = corrected, better
                if is_hopeless:
                    break
            if gain >= wanted / 100 - noise:
                return point, length, gain
            length /= 3 if attempt < 2 else 6
        return model.point, 0.0, 0.0

    def _corrected(self, point: Point, stiffness: float, expected: float) -> Point:
        """A short step back to the floor of the valley, from the members that are high there."""
        weights = self._weights._replace(damping=max(stiffness, self._weights.damping))
        try:
            step = self._step(Model(self._roles, point, weights), min(expected, 1.0))
        except Breakdown:
            return point
        return tightened(self.program, point.x + step.dx / max(step.length, 1.0))

    def _adapt(self, model: Model, step: Step, length: float, gain: float) -> None:
        penalty, barrier, damping = self._weights
        along = max(step.gain, step.gap) / max(step.length, 1e-100) ** 2
        if length < 1:
            damping = max(damping * 2, min(along / max(length, 1e-3), 100 * damping + along))
        elif gain > step.gain / 2 - 2 * step.gap:
            damping = min(damping, along) / 4
        elif gain < step.gain / 10:
            damping = max(2 * damping, along / 2)
        if step.gain < 3 * barrier:
            least = self._least_gap / max(self.program.layout.sizes[self._roles.domain].sum(), 1)
            barrier = max(barrier / (5 if step.gain > barrier / 10 else 50), least)
        if step.force > 0.9 * penalty and step.violation > model.violation / 2:
            penalty = min(4 * penalty, 1e10)
        else:
            penalty = max(min(2 * step.force, 1.5 * penalty), penalty / 3, 1.0)
        self._weights = Weights(penalty, barrier, float(np.clip(damping, 1e-14, 1e14)))
        self._expected = float(np.clip(step.gain, 10 * self._least_gap, 1.0))

    def _has_converged(self, model: Model, step: Step) -> bool:
        """Also keeps the iterate that is nearest to that."""
        program, tol, point = self.program, self.options.tol, model.point
        aimless = program.structure.linear_objective and not point.derivatives.gradient.any()
        if aimless and infeasibility(program, point) <= 1e-2 * min(tol, FEASIBLE):
            self._best = 0.0, self._iterate(point, None)
            return True
        if step.gain > np.sqrt(tol):
            self._best = None
            return False
        Z = model.at_floors(step.Z, tol * objective_scale(program, point.f) / 2)
        w = self._iterate(point, step._replace(Z=Z))
        error = kkt_error(residuals(program, w), tol)
        if self._best is None or error < self._best[0] or step.gain > HEADWAY * tol:
            self._best = error, w
        return error <= tol

    def _restore(self) -> None:
        """Iterates lie just outside the constraints, so a run that stalls steps back inside."""
        for _ in range(5):
            if infeasibility(self.program, self._point) <= FEASIBLE / 10:
                return
            self.monitor.count_step()
            self._weights = self._weights._replace(penalty=100 * self._weights.penalty)
            point = self._corrected(self._point, 1.0, self._expected)
            if not point.is_finite:
                return
            self._point = self.monitor.visit(point).point

    def _iterate(self, point: Point, step: Step | None) -> Iterate:
        y: Array = 0 * point.g if step is None else step.y
        Z: Array = 0 * point.X if step is None else step.Z
        return interior_iterate(self.program.layout, point, y, Z) or unfactored_iterate(point, y, Z)
