"""The quadratic model of F_BP in the few unknowns, with the many following them optimally."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..matrices import dense, is_finite
from ..program import Array
from .merit import Merit
from .newton import Breakdown, Direction, NewtonSystem
from .trust_region import TrustRegion
from .tune import TUNE

# An entry of the few may move by this share of the size of them all, however small it is itself.
SHARED_SIZE = TUNE["iso"]


class Proposal(NamedTuple):
    """A step, and the decrease in F_BP that the model expects of it."""

    d: Direction
    length: float  # of the step in the few, relative to their size
    gain_many: float  # with the few held still
    gain_few: float

    @property
    def gain(self) -> float:
        return self.gain_many + self.gain_few


class ReducedModel:
    """The Schur complement of one Newton system. `aim` points it at another mu."""

    def __init__(self, system: NewtonSystem, merit: Merit) -> None:
        self.system, self.merit = system, merit
        self.base = system.direction(merit)
        self.has_few = len(system.workspace.split.few) > 0
        if self.has_few:
            # An error in Z shows as false negative curvature, so G is taken where `base` leads.
            mode = TUNE["zplus"]
            y, Z = system.dual_step(self.base, 1.0) if mode in (1, 3) else (system.w.y, system.w.Z)
            if mode == 3:
                of_y, of_Z = system.workspace.follows
                y, Z = np.where(of_y, y, system.w.y), np.where(of_Z, Z, system.w.Z)
            self.curve(y, Z)

    def curve(self, y, Z):
        system = self.system
        self.G = system.workspace.hessian(system.w.point, y, self.merit.net(Z))
        self.response = self._response()
        matrix = self._matrix()
        if not is_finite(matrix):
            raise Breakdown("a second derivative is not finite")
        self.region = TrustRegion(matrix, self._sizes())
        self.__dict__.pop("gradient", None)

    def aim(self, merit: Merit) -> None:
        self.merit, self.base = merit, self.system.direction(merit)
        self.__dict__.pop("gradient", None)
        self.__dict__.pop("gain_many", None)

    def _sizes(self) -> Array:
        workspace = self.system.workspace
        typical = workspace.program.scales.x[workspace.few]
        relative = np.abs(self.system.w.point.x[workspace.few]) / typical
        shared = SHARED_SIZE * (relative @ relative / len(relative)) ** 0.5
        return typical * np.maximum(relative, max(shared, 1.0))

    def _response(self) -> Direction:
        """Column i is how everything follows a unit step in the i-th of the few."""
        system, scaling, few = self.system, self.system.scaling, self.system.workspace.few
        if system.scaled_A is None:
            own = scaling.scale(system.A[:, few].toarray())
        else:
            own = system.scaled_A[:, few]
        top = system.adjoint(scaling.weigh(own))
        top = top if self.G is None else top + dense(self.G[:, few])
        dx, dy = system.solve(-top, -dense(system.J[:, few]))
        dx[few] = np.eye(own.shape[1])
        dS = system.apply(dx)
        return Direction(dx, dy, dS, -scaling.weigh(dS))

    def _matrix(self) -> Array:
        """Written as a sum of squares, in which errors in `response` enter only squared."""
        dx, dy, dS, dZ = self.response
        matrix = dy.T @ (self.system.shift[:, None] * dy) - dS.T @ dZ
        return matrix if self.G is None else matrix + dx.T @ (self.G @ dx)

    @cached_property
    def gradient(self) -> Array:
        """The model's gradient in the few, once the many have taken `base`."""
        system, base, (dx, dy, dS, _) = self.system, self.base, self.response
        gradient = system.objective_gradient(self.merit)
        gradient = gradient if self.G is None else gradient + self.G @ base.dx
        Z = base.dZ + system.layout.diag(system.scaling.z)
        return gradient @ dx - Z @ dS + ((system.w.y + base.dy) * system.shift) @ dy

    @cached_property
    def gain_many(self) -> float:
        """Half the squared Newton decrement in the many."""
        system, base = self.system, self.base
        error = system.slack_error
        moved = base if error is None else base._replace(dS=base.dS - error)
        return system.curvature(moved) / 2

    def moved(self, dk: Array) -> Direction:
        """`base`, with the few moving by dk."""
        return Direction(*(own + columns @ dk for own, columns in zip(self.base, self.response)))

    def propose(self, radius: float) -> Proposal:
        if not self.has_few:
            return Proposal(self.base, 0.0, self.gain_many, 0.0)
        dk, length, gain_few = self.region.step(self.gradient, radius)
        return Proposal(self.moved(dk), length, self.gain_many, gain_few)
