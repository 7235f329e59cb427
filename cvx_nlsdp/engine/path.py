"""The default method: Algorithms 1 and 2 on strictly feasible iterates, with their safeguards."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..program import Array
from .centring import centre, dual_band, slack_iterate
from .merit import Iterate, Merit, interior_iterate, rounding_error
from .monitor import Finished, Monitor
from .newton import Breakdown, Direction, NewtonSystem, Workspace
from .optimality import equality_shift, objective_scale, residuals
from .trust_region import TrustRegion
from .tune import TUNE


class Proposal(NamedTuple):
    d: Direction
    length: float  # of the step in the few, relative to their size
    gain_many: float  # predicted decrease with the few held still
    gain_few: float


class Path:
    def __init__(self, workspace, monitor, w, mu, damping, done=None):
        self.workspace, self.monitor, self.w, self.mu = workspace, monitor, w, mu
        self.program = workspace.program
        self.done = done
        self.radius = TUNE["radius"]
        self.damping = damping
        self.converged = False
        s = self.program.structure
        self.nests = len(workspace.split.few) and len(workspace.split.many) and not s.convex_constraints

    def merit(self) -> Merit:
        program, w = self.program, self.w
        layout = program.layout
        shift = equality_shift(program, w, self.mu, self.workspace.options.tol, TUNE["eqw"])
        damping = layout.diag(self.damping / np.maximum(program.scales.X, w.point.X[layout.diagonal]))
        return Merit(layout, self.mu, shift, damping)

    def region(self, system):
        few = self.workspace.few
        if not len(self.workspace.split.few):
            return None
        typical = self.program.scales.x[few]
        relative = np.abs(self.w.point.x[few]) / typical
        sizes = typical * np.maximum(np.maximum(relative, 1.0), TUNE["iso"] * np.sqrt(relative @ relative / len(relative)))
        return TrustRegion(system.reduced_matrix, sizes)

    def propose(self, system, region, merit) -> Proposal:
        base = system.direction(merit)
        gain = max(-system.primal_slope(merit, base) / 2, 0.0)
        if region is None:
            return Proposal(base, 0.0, gain, 0.0)
        dk, length, gain_few = region.step(system.reduced_gradient(merit, base), self.radius)
        return Proposal(system.moved(base, dk), length, gain, gain_few)

    def run(self) -> Iterate:
        program, tol = self.program, self.workspace.options.tol
        order = max(program.layout.order, 1)
        merit = self.merit()
        ratio, steps, stalls, polish = TUNE["ratio"], 0, 0, 0
        first = self.w.point.f
        while True:
            self.monitor.count_step()
            system = NewtonSystem(self.workspace, self.w, merit, dual_band(merit.mu))
            self.w = system.w
            region = self.region(system)
            p = self.propose(system, region, merit)
            scale = objective_scale(program, self.w.point.f)
            target = 0.3 * tol * scale / order
            centred = p.gain_many + p.gain_few <= TUNE["centred"] * merit.mu and system.scaling.products.max(initial=0) <= 5 * merit.mu
            if centred and merit.mu <= 3 * target:
                if max(residuals(program, self.w)) <= tol:
                    self.converged = True
                    return self.w
                polish += 1
                if polish > 12:
                    return self.w
                target = merit.mu * (0.2 if polish > 2 else 1)
            following = merit
            if centred or steps >= TUNE["stage"]:
                stalls += not centred
                if not centred and (stalls > 3 or merit.mu <= 3 * target):
                    return self.w
                ratio = max(ratio ** 1.5, 1e-3) if steps <= 1 else ratio if steps <= 3 else TUNE["ratio"]
                self.mu = max(ratio * merit.mu, min(target, merit.mu))
                following = self.merit()
                merit = replace(following, shift=merit.shift)
                self.radius = max(self.radius, 1e-2)
                p = self.propose(system, region, merit)
                steps = 0
            step = self.advance(system, merit, p)
            merit = following
            steps += 1
            if TUNE["trace"]: print(f"{self.monitor.steps:4} f={self.w.point.f:.7g} mu={merit.mu:.1e} gu={p.gain_many/merit.mu:.2g} gk={p.gain_few/merit.mu:.2g} len={p.length:.2g} rad={self.radius:.2g} |k|={abs(self.w.point.x[self.workspace.few]).max(initial=0):.3g} |x|={abs(self.w.point.x).max():.2g}", step and step[1:])
            if step is None:
                stalls += 1
                if stalls > 3:
                    return self.w
                self.radius = max(self.radius / 10, 1e-6)
                continue
            self.w = step[0]
            visit = self.monitor.observe(self.w, merit.mu, step[1])
            if self.done is not None and self.done(self.w, merit.mu, centred):
                return self.w

    def advance(self, system, merit, p):
        w, d, scaling, program = self.w, p.d, system.scaling, self.program
        value = merit.primal(w)
        gain = p.gain_many + p.gain_few
        if gain < 1e-6 * max(abs(value), merit.mu):
            value += 10 * rounding_error(w)
        slope = system.primal_slope(merit, d)
        bend = -gain - slope

        def predicted(alpha):
            return alpha * slope + alpha**2 * bend

        def duals(alpha):
            return system.dual_step(d, min(1.0, 0.95 * scaling.dual_reach(d.dZ), 1 if alpha>0.3 else 3*alpha))

        def plain(alpha):
            x = w.point.x + alpha * d.dx
            expected = None
            for j in range(1 + TUNE["soc"] * (not program.structure.convex_constraints or not program.structure.affine.all())):
                point = program.at(x)
                new = interior_iterate(merit.layout, point, w.y, w.Z)
                if new is not None and (ratio := (merit.primal(new) - value) / min(predicted(alpha), -1e-300)) >= 0.1:
                    return new, ratio
                error = scaling.scale(point.X - w.point.X) - alpha * d.dS
                error_g = point.g - w.point.g - alpha * (system.J @ d.dx)
                if not np.isfinite(error.sum() + error_g.sum()):
                    return None
                dx = system.correction(error, error_g)
                x = x + dx
            return None

        alpha = min(1.0, 0.95 * scaling.primal_reach(d.dS))
        result = plain(alpha)
        how = "plain"
        if self.nests and TUNE["nested"] and p.gain_few > p.gain_many * 0.3 and (result is None or alpha < 0.3):
            y, Z = duals(1.0)
            trial = slack_iterate(scaling, program.at(w.point.x + d.dx), y, Z)
            goal = value - 0.1 * gain
            if result is not None:
                goal = min(goal, merit.primal(result[0]))
            new = trial and centre(self.workspace, self.monitor, trial, merit, goal, TUNE["nested"])
            if new is not None:
                ratio = (value - merit.primal(new)) / gain
                if p.length > 0.8 * self.radius and ratio > 0.4:
                    self.radius = min(2 * self.radius, 4)
                return new, 1.0, "nested"
            self.radius = p.length / 3
            how = "failed"
        first = alpha
        while result is None and alpha > 1e-8:
            alpha /= 2 if alpha > 0.1 else 4
            result = plain(alpha)
        if result is None:
            return None
        new, ratio = result
        if how == "plain" and p.length:
            if alpha < first:
                self.radius = max(p.length * max(alpha, 0.25), 1e-10) if p.gain_few > 0.1 * p.gain_many or not self.nests else self.radius / 2
            elif p.length > 0.8 * self.radius and ratio > 0.5 and alpha > 0.5:
                self.radius = min(2 * self.radius, 4)
        y, Z = duals(alpha)
        return new._replace(y=y, Z=Z), alpha, how
