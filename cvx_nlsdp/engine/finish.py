"""The last stages: how low mu must go, the best multipliers for a point, and when to give up."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..program import Array
from .cones import negative_part
from .merit import Iterate, lagrangian_gradient
from .newton import NewtonSystem, Workspace
from .optimality import kkt_error, objective_scale, residuals, stationarity_scales
from .reduced import response

PATIENCE = 6  # centred iterates that do not halve the residual


class Finish:
    def __init__(self, workspace: Workspace) -> None:
        self.program, self.tol = workspace.program, workspace.options.tol
        self.best: Iterate | None = None
        self.least, self.idle = np.inf, 0
        self.share = 0.3  # of the tolerance that the duality gap may take

    def last_mu(self, w: Iterate) -> float:
        gap = self.share * self.tol * objective_scale(self.program, w.point.f)
        return gap / max(self.program.layout.order, 1)

    def is_over(self, system: NewtonSystem, centred: bool) -> bool:
        """Whether the system's iterate meets the tolerance, or none of its successors will."""
        w = with_best_multipliers(system, self.tol)
        if kkt_error(residuals(self.program, w), self.tol) <= self.tol:
            self.best, self.least = w, 0.0
            return True
        error = kkt_error(residuals(self.program, w, lenient=True), self.tol)
        self.idle = 0 if error < self.least / 2 else self.idle + centred
        if error <= self.least:
            self.best, self.least = w, error
        if centred and self.idle:
            self.share /= 3
        return self.idle > (0 if self.least <= self.tol else PATIENCE)

    def best_beside(self, last: Iterate) -> Iterate:
        """The iterate of least residual, unless the last one went on to a lower objective."""
        if self.best is None:
            return last
        f = self.best.point.f
        gained = f - last.point.f > self.tol * objective_scale(self.program, f)
        return last if gained and self.least > self.tol else self.best


def with_best_multipliers(system: NewtonSystem, tol: float) -> Iterate:
    """The system's iterate, with the y and Z nearest to its own that make it stationary.

    The Newton step's multipliers suit the next x, and carry the rounding of an ill-conditioned H.
    """
    w, scaling, layout = system.w, system.scaling, system.layout
    across_few = _least_squares_in_few(system, tol)
    y, Z, scaled = w.y, w.Z, layout.diag(scaling.z)
    for _ in range(2):
        residual = lagrangian_gradient(w._replace(y=y, Z=Z))
        dx, dy = system.solve(-residual, np.zeros(len(y)))
        more_y, more_Z = across_few(residual)
        dZ = more_Z - scaling.weigh(system.apply(dx))
        dZ = (dZ + dZ[layout.transposed]) / 2
        y, Z, scaled = y + dy + more_y, Z + scaling.unscale_dual(dZ), scaled + dZ
    return w._replace(y=y, Z=Z + scaling.unscale_dual(negative_part(layout, scaled)))


def _least_squares_in_few(system: NewtonSystem, tol: float) -> Callable[[Array], tuple[Any, Any]]:
    """From a residual, the changes of y and Z~ that remove its part in the few.

    A remaining residual of `tol` weighs as much as changing Z by its own size.
    """
    workspace, w, weights = system.workspace, system.w, system.scaling.weights
    if not len(workspace.split.few) or not len(w.y) + len(w.Z):
        return lambda residual: (0.0, 0.0)
    moves = response(system, None)
    allowed = tol * stationarity_scales(workspace.program, w)[workspace.few]
    mu = system.scaling.products.mean() if len(w.Z) else tol * objective_scale(workspace.program, w.point.f)
    in_Z = moves.dS if weights is None else np.sqrt(weights)[:, None] * moves.dS
    # The normal equations would square a condition number that is already near 1 / mu.
    root = np.concatenate([np.sqrt(system.shift)[:, None] * moves.dy, in_Z]) / allowed
    _, values, vectors = np.linalg.svd(root, full_matrices=False)

    def changes(residual: Array) -> tuple[Array, Array]:
        dk = -(vectors @ (residual @ moves.dx / allowed) / (values**2 + 1 / mu)) @ vectors / allowed
        return moves.dy @ dk, moves.dZ @ dk

    return changes
