"""The plain step: backtracking along the Newton direction, bent to follow the constraints."""

import numpy as np

from ...maths.linesearch import armijo
from ...maths.merit import Iterate, interior_iterate
from ...maths.optimality import relative_size
from ...maths.reduced import Proposal, ReducedModel

TO_BOUNDARY = 0.95
CORRECTIONS = 2
SUFFICIENT = 0.05
LEAP = 10  # the most that one step multiplies the size of x by


def plain_step(
    w: Iterate, model: ReducedModel, proposal: Proposal, value: float, shortest: float
) -> tuple[Iterate, float] | None:
    """An interior iterate with F_BP enough below `value`, and the step length that gave it."""
    system, merit, d = model.system, model.merit, proposal.d
    program, scaling = system.workspace.program, system.scaling
    straight = program.structure.affine_constraints
    linear = d.dS if system.slack_error is None else d.dS - system.slack_error
    slope = min(system.primal_slope(merit, d._replace(dS=linear)), 0.0)

    def trial(alpha: float) -> tuple[Iterate | None, float]:
        point = program.at(w.point.x + alpha * d.dx)
        for left in range(0 if straight else CORRECTIONS, -1, -1):
            new = interior_iterate(merit.layout, point, w.y, w.Z)
            reached = np.inf if new is None else merit.primal(new)
            if not left or reached <= value + SUFFICIENT * alpha * slope:
                break
            # The same factorisation cancels what the linear model of X and g missed.
            error = scaling.scale(point.X - w.point.X) - alpha * linear
            error_g = point.g - w.point.g - alpha * (system.J @ d.dx)
            if not np.isfinite(error.sum() + error_g.sum()):
                break
            point = program.at(point.x + model.correction(error, error_g, proposal.stiffness))
        return new, reached

    size, move = relative_size(program, w.point.x), relative_size(program, d.dx)
    # After mu has fallen a long way, the full step ends as much nearer to the boundary.
    fraction = max(TO_BOUNDARY, 1 - merit.mu / scaling.products.min(initial=np.inf) / 3)
    longest = min(1.0, fraction * scaling.primal_reach(d.dS), LEAP * max(size, 1) / move)
    if longest <= shortest:
        return None
    least = max(shortest / longest, 1e-8)
    step = armijo(trial, value, slope, longest, sufficient=SUFFICIENT, shortest=least)
    if step is None:
        return None
    new, alpha = step
    beta = min(1.0, fraction * scaling.dual_reach(d.dZ), 3 * alpha)
    y, Z = system.dual_step(d, beta)
    return new._replace(y=y, Z=Z), alpha
