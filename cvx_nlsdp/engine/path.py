"""The default method: Algorithms 1 and 2 on strictly feasible iterates, with their safeguards."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .centring import centre
from .merit import Iterate, Merit, rounding_error
from .monitor import Monitor
from .newton import Breakdown, NewtonSystem, Workspace
from .optimality import equality_shift, objective_scale, residuals
from .reduced import Proposal, ReducedModel
from .scaling import scale_pair
from .steps import plain_step
from .tune import TUNE


class Path:
    def __init__(self, workspace, monitor, w, mu, damping, done=None):
        self.workspace, self.monitor, self.w, self.mu = workspace, monitor, w, mu
        self.program = workspace.program
        self.done = done
        self.radius = TUNE["radius"]
        self.damping = damping
        self.model = None
        self.nesting = False

    def merit(self) -> Merit:
        program, w = self.program, self.w
        layout = program.layout
        shift = equality_shift(program, w, self.mu, self.workspace.options.tol, TUNE["eqa" if program.structure.affine_equalities else "eqw"])
        damping = layout.diag(self.damping / np.maximum(program.scales.X, w.point.X[layout.diagonal]))
        return Merit(layout, self.mu, shift, damping)

    def fresh_model(self, merit):
        self.monitor.count_step()
        band = TUNE["floor"] * merit.mu, 1e8 * merit.mu
        scaling, Z = scale_pair(merit.layout, self.w.slack, self.w.Z, self.workspace.options.scaling, band)
        self.w = self.w._replace(Z=Z)
        return ReducedModel(NewtonSystem(self.workspace, self.w, merit, scaling), merit)

    def run(self) -> Iterate:
        program, tol = self.program, self.workspace.options.tol
        order = max(program.layout.order, 1)
        merit = self.merit()
        ratio, steps, stalls, polish, fails = TUNE["ratio"], 0, 0, 0, 0
        values = []
        while True:
            model = self.model or self.fresh_model(merit)
            if model.merit is not merit:
                model.aim(merit)
            p = model.propose(max(self.radius, TUNE["look"]))
            scale = objective_scale(program, self.w.point.f)
            target = 0.3 * tol * scale / order
            centred = p.gain <= TUNE["centred"] * merit.mu and model.system.scaling.products.max(initial=0) <= 5 * merit.mu
            values.append(merit.primal(self.w))
            n = TUNE["window"]
            stuck = fails >= 2 or (len(values) > n and values[-n - 1] - values[-1] < max(TUNE["prog"] * merit.mu, TUNE["rel"] * scale)) or steps >= TUNE["stage"]
            if merit.mu <= 3 * target:
                y, Z = model.system.dual_step(p.d, min(1, 0.99 * model.system.scaling.dual_reach(p.d.dZ)))
                final = self.w._replace(y=y, Z=Z)
                if TUNE['trace']: print(residuals(program, final))
                if max(residuals(program, final)) <= tol:
                    return final
                if stuck:
                    return self.w
                if centred:
                    polish += 1
                    if polish > 12:
                        return self.w
                    target = merit.mu * (0.2 if polish > 2 else 1)
            if self.done is not None and self.done(self.w, merit.mu, centred or stuck):
                return self.w
            if centred or stuck:
                stalls = stalls + 1 if not centred else 0
                if stalls >= TUNE["stalls"]:
                    return self.w
                ratio = max(ratio ** 1.5, 1e-3) if steps <= 1 else ratio if steps <= TUNE["keep"] else TUNE["ratio"]
                self.mu = max(ratio * merit.mu, min(target, merit.mu))
                merit = self.merit()
                self.radius = max(self.radius, 1e-2)
                model.aim(merit)
                steps, values, fails = 0, [], 0
                p = model.propose(self.radius)
            elif p.length > self.radius:
                p = model.propose(self.radius)
            before = self.w.point.f
            step = self.advance(model, p)
            fell = before - self.w.point.f
            if step is not None and steps and p.gain_few > TUNE["rise"] * order * merit.mu and fell > TUNE["rise"] * order * merit.mu:
                self.mu = TUNE["to"] * fell / order
                merit, values, self.model = self.merit(), [], None
                self.nesting = False
            steps += 1
            if TUNE["trace"]: print(f"{self.monitor.steps:4} f={self.w.point.f:.7g} mu={merit.mu:.1e} gu={p.gain_many/merit.mu:.2g} gk={p.gain_few/merit.mu:.2g} len={p.length:.2g} rad={self.radius:.2g} |k|={abs(self.w.point.x[self.workspace.few]).max(initial=0):.3g} |x|={abs(self.w.point.x).max():.2g}", step, "STUCK" * bool(stuck))
            if step is None:
                fails += 1
                continue
            fails = 0
            self.monitor.observe(self.w, merit.mu, step[0])
            if self.done is not None and self.done(self.w, merit.mu, False):
                return self.w

    def advance(self, model, p):
        w, merit = self.w, model.merit
        value = merit.primal(w)
        if p.gain < 1e-6 * max(abs(value), merit.mu):
            value += 10 * rounding_error(w)
        was_centred, self.model = self.model is not None, None
        near = was_centred or p.gain_many <= max(TUNE["far"] * merit.mu, TUNE["nf"] * p.gain_few)
        if model.has_few and near:
            if not self.nesting or TUNE["nb"] <= 1:
                step = plain_step(w, model, p, value, TUNE["nb" if self.nesting else "na"])
                if step is not None:
                    return self.took_plain(step, p, value, merit)
                self.nesting = TUNE["sticky"]
            for attempt in range(TUNE["tries"]):
                found = centre(self.workspace, self.monitor, w, model, p, value - 0.1 * p.gain)
                if found is not None:
                    ratio = (value - merit.primal(found.w)) / p.gain
                    if p.length > 0.8 * self.radius and ratio > 0.4 and not attempt and found.steps <= TUNE["easy"]:
                        self.radius = min(2 * self.radius, TUNE["maxrad"])
                    self.w, self.model = found.w, found.model
                    return 1.0, "nested", attempt, found.steps
                if p.gain_few < TUNE["kf"] * p.gain_many:
                    break
                self.radius = p.length / 3
                p = model.propose(self.radius)
        if model.has_few:
            scaling = model.system.scaling
            reach = min(1.0, scaling.primal_reach(model.base.dS))
            for _ in range(8):
                if scaling.primal_reach(p.d.dS) >= TUNE["share"] * reach: break
                p = model.propose(p.length / 3)
        step = plain_step(w, model, p, value, 1e-8 if model.system.w.is_interior else 1e-2)
        if step is None:
            self.radius = max(min(self.radius, p.length) / 4, 1e-8)
            return None
        return self.took_plain(step, p, value, merit)

    def took_plain(self, step, p, value, merit):
        self.w, alpha = step
        ratio = (value - merit.primal(self.w)) / (alpha * p.gain)
        if p.length:
            if alpha < 0.3 and p.gain_few > p.gain_many:
                self.radius = min(self.radius, max(p.length / 2, 1e-10))
            elif p.length > 0.8 * self.radius and ratio > 0.5 and alpha > 0.5:
                self.radius = min(2 * self.radius, TUNE["maxrad"])
        return alpha, "plain"
