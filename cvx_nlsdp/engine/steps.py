"""The plain step: backtracking along the Newton direction, bent to follow the constraints."""

import numpy as np

from .linesearch import armijo
from .merit import Iterate, interior_iterate
from .reduced import Proposal, ReducedModel
from .tune import TUNE

TO_BOUNDARY = 0.95
CORRECTIONS = TUNE["soc"]


def plain_step(
    w: Iterate, model: ReducedModel, proposal: Proposal, value: float, shortest: float
) -> tuple[Iterate, float] | None:
    """An interior iterate with F_BP enough below `value`, and the step length that gave it."""
    system, merit, d = model.system, model.merit, proposal.d
    program, scaling = system.workspace.program, system.scaling
    structure = program.structure
    straight = structure.affine_equalities and structure.affine.all()
    linear = d.dS if system.slack_error is None else d.dS - system.slack_error
    slope = min(system.primal_slope(merit, d._replace(dS=linear)), 0.0)

    def trial(alpha: float) -> tuple[Iterate | None, float]:
        point = program.at(w.point.x + alpha * d.dx)
        for left in range(0 if straight else CORRECTIONS, -1, -1):
            new = interior_iterate(merit.layout, point, w.y, w.Z)
            reached = np.inf if new is None else merit.primal(new)
            if not left or reached <= value + TUNE["enough"] * alpha * slope:
                break
            # The same factorisation cancels what the linear model of X and g missed.
            error = scaling.scale(point.X - w.point.X) - alpha * linear
            error_g = point.g - w.point.g - alpha * (system.J @ d.dx)
            if not np.isfinite(error.sum() + error_g.sum()):
                break
            point = program.at(point.x + system.correction(error, error_g))
        return new, reached

    longest = min(1.0, TO_BOUNDARY * scaling.primal_reach(d.dS))
    sizes = program.scales.x
    longest = min(longest, TUNE["leap"] * max(np.abs(w.point.x / sizes).max(), 1) / max(np.abs(d.dx / sizes).max(), 1e-300))
    if longest < shortest:
        return None
    step = armijo(trial, value, slope, longest, sufficient=TUNE["enough"], shortest=shortest / longest)
    if step is None:
        return None
    new, alpha = step
    beta = min(1.0, TO_BOUNDARY * scaling.dual_reach(d.dZ), 3 * alpha)
    y, Z = system.dual_step(d, beta)
    return new._replace(y=y, Z=Z), alpha
