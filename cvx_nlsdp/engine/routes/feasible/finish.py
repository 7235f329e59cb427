"""The last stages: how low mu must go, which iterate to return, and when to give up."""

import numpy as np

from ...maths.merit import Iterate
from ...maths.multipliers import with_best_multipliers
from ...maths.newton import NewtonSystem, Workspace
from ...maths.optimality import kkt_error, objective_scale, residuals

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
