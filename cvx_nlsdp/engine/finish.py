"""The last stages: how low mu must go, the best multipliers for a point, and when to give up."""

import numpy as np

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
    w, scaling, workspace = system.w, system.scaling, system.workspace
    mu = float(scaling.products.mean()) if system.layout.order else 0.0
    moves = response(system, None) if len(workspace.split.few) and (mu or len(w.y)) else None
    if moves is not None:
        # A residual of `tol` in the few weighs as much as changing Z by its own size.
        allowed = tol * stationarity_scales(workspace.program, w)[workspace.few]
        force = mu or tol * objective_scale(workspace.program, w.point.f)
        matrix = moves.dy.T @ (system.shift[:, None] * moves.dy) - moves.dS.T @ moves.dZ
        values, vectors = np.linalg.eigh(matrix / allowed / allowed[:, None])
        inverse = vectors / (np.abs(values) + 1 / force) @ vectors.T / allowed / allowed[:, None]
    y, Z, scaled = w.y, w.Z, system.layout.diag(scaling.z)
    for _ in range(2):
        residual = lagrangian_gradient(w._replace(y=y, Z=Z))
        dx, dy = system.solve(-residual, np.zeros(len(y)))
        dZ = -scaling.weigh(system.apply(dx))
        if moves is not None:
            dk = -inverse @ (residual @ moves.dx)
            dy, dZ = dy + moves.dy @ dk, dZ + moves.dZ @ dk
        dZ = (dZ + dZ[system.layout.transposed]) / 2
        y, Z, scaled = y + dy, Z + scaling.unscale_dual(dZ), scaled + dZ
    return w._replace(y=y, Z=Z + scaling.unscale_dual(negative_part(system.layout, scaled)))
