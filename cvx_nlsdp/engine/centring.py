"""Nested centring: from a predicted point, Newton steps back to the central path.

The few unknowns stay where the prediction put them, except across a narrow valley. What remains
is convex. The steps are full ones from a central pair, so X(x) and Z may be indefinite on the way.
"""

from typing import NamedTuple

import numpy as np

from ..program import Array, Point
from .merit import Iterate, Merit, interior_iterate
from .monitor import Monitor
from .newton import Breakdown, NewtonSystem, Workspace
from .optimality import objective_scale
from .reduced import Proposal, ReducedModel
from .scaling import central_pair
from .tune import TUNE


class Centred(NamedTuple):
    w: Iterate
    model: ReducedModel
    steps: int


def balancing_units(w: Iterate, merit: Merit) -> Array:
    """Row scales under which errors in X and in Z weigh alike."""
    diagonal, X = merit.layout.diagonal, w.point.X[merit.layout.diagonal]
    terms = np.maximum(abs(w.point.derivatives.A[diagonal]) @ np.abs(w.point.x), X)
    z = np.maximum(w.Z[diagonal], merit.mu / X)
    return np.sqrt(terms / (terms @ z / max(len(z), 1)) ** 0.5)


def centre(
    workspace: Workspace,
    monitor: Monitor,
    start: Iterate,
    model: ReducedModel,
    proposal: Proposal,
    goal: float,
) -> Centred | None:
    """A centred interior iterate with F_BP below `goal`, or None once that looks out of reach."""
    program, merit, layout = workspace.program, model.merit, model.merit.layout
    mu, units = merit.mu, balancing_units(start, merit)
    # What curves much more than the model did along its own step is the wall of a valley.
    stiffness = TUNE["prox"] * proposal.gain_few / proposal.length**2 if proposal.length else 0.0
    share = mu * max(layout.order, 1) / objective_scale(program, start.point.f)
    stiffness = min(stiffness, TUNE['cap'] * mu * max(layout.order, 1) / share**1.5)
    tight = min(TUNE["loose"], TUNE["tight"] * share**0.5)
    system, d, last, found = model.system, proposal.d, np.inf, None
    anchor = (system.w.point.x + d.dx)[workspace.few]
    for step in range(1, TUNE["nested"] + 1):
        point: Point = program.at(system.w.point.x + d.dx)
        if not np.isfinite(point.f + point.X.sum() + point.g.sum()):
            break
        y, Z = system.dual_step(d, 1.0)
        scaling, slack, Z = central_pair(layout, point.X, Z, mu, units)
        error = np.linalg.norm((point.X - slack.matrix) / (units[layout.row] * units[layout.column]))
        if step > 2 and error > TUNE["grow"] * last and error**2 > TUNE["small"] * mu:
            if TUNE["trace"] > 1: print("      grew", error, last)
            break
        last = error
        monitor.count_step()
        try:
            system = NewtonSystem(workspace, Iterate(point, y, Z, slack), merit, scaling)
            model = ReducedModel(system, merit)
        except Breakdown:
            break
        if not model.has_few:
            d = model.base
        elif TUNE["hard"]:
            d = model.moved(model.region.stiff_step(model.gradient, stiffness))
        else:
            r = model.region
            g = model.gradient * r.sizes + stiffness * (point.x[workspace.few] - anchor) / r.sizes
            d = model.moved(-r.sizes * (r.vectors @ (g @ r.vectors / (np.abs(r.values) + stiffness))))
        distance = (d.dS @ d.dS + d.dy @ (merit.shift * d.dy) + (0 if system.slack_error is None else system.slack_error @ system.slack_error)) / mu
        estimate = merit.primal(system.w) + system.primal_slope(merit, d) + mu * merit.damping @ (point.X - slack.matrix)
        if TUNE["trace"] > 1: print(f"      err={error/mu**.5:.2g} dist={distance:.2g} est={(estimate-goal)/mu:.3g} neg={model.has_few and model.region.values[0]/mu:.2g}")
        if distance <= TUNE["loose"]:
            w = interior_iterate(layout, point, y, Z)
            if w is not None and merit.primal(w) <= goal:
                found = Centred(w, model, step)
                if TUNE['two'] and model.has_few: model.curve(*system.dual_step(d, 1.0))
                if distance <= tight or not model.has_few or model.region.values[0] >= -TUNE["neg"] * mu:
                    break
            elif distance <= 1e-3:
                break
        if estimate - goal > TUNE["ab"] * mu and step >= TUNE["aj"]:
            break
    return found
