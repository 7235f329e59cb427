"""The quadratic model of F_BP in the few unknowns, with the many following them optimally."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.matrices import dense, is_finite
from ...core.program import Array, Matrix
from .merit import Merit
from .newton import Breakdown, Direction, NewtonSystem
from .trust_region import TrustRegion

# An entry of the few may move by this share of the size of them all, however small it is itself.
SHARED_SIZE = 0.3
STIFF = 30  # times the curvature along the step
FLAT = 0.01  # times mu


class Proposal(NamedTuple):
    """A step, and the decrease in F_BP that the model expects of it."""

    d: Direction
    length: float  # of the step in the few, relative to their size
    gain_many: float  # with the few held still
    gain_few: float

    @property
    def gain(self) -> float:
        return self.gain_many + self.gain_few

    @property
    def stiffness(self) -> float:
        """The curvature beyond which a direction is the wall of a valley, and not its floor."""
        return STIFF * self.gain_few / self.length**2 if self.length else 0.0


def response(system: NewtonSystem, G: Matrix | None) -> Direction:
    """Column i is how everything follows a unit step in the i-th of the few."""
    scaling, few = system.scaling, system.workspace.few
    if system.scaled_A is None:
        own = scaling.scale(system.A[:, few].toarray())
    else:
        own = system.scaled_A[:, few]
    top = system.adjoint(scaling.weigh(own))
    top = top if G is None else top + dense(G[:, few])
    dx, dy = system.solve(-top, -dense(system.J[:, few]))
    dx[few] = np.eye(own.shape[1])
    dS = system.apply(dx)
    return Direction(dx, dy, dS, -scaling.weigh(dS))


class ReducedModel:
    """The Schur complement of one Newton system. `aim` points it at another mu."""

    def __init__(self, system: NewtonSystem, merit: Merit) -> None:
        self.system, self.merit = system, merit
        self.base = system.direction(merit)
        self._proposals: dict[float, Proposal] = {}  # by radius
        self.has_few = len(system.workspace.split.few) > 0
        if not self.has_few:
            return
        w, workspace = system.w, system.workspace
        self.G = system.G
        if not workspace.split.curved:  # the factorisation had no use for it
            self.G = workspace.hessian(w.point, w.y, merit.net(w.Z))
        self.response = response(system, self.G)
        matrix = self._matrix()
        if not is_finite(matrix):
            raise Breakdown("a second derivative is not finite")
        self.region = TrustRegion(matrix, self._sizes(), FLAT * merit.mu)

    def aim(self, merit: Merit) -> None:
        self.merit, self.base = merit, self.system.direction(merit)
        self._proposals.clear()
        self.__dict__.pop("gradient", None)
        self.__dict__.pop("gain_many", None)

    def _sizes(self) -> Array:
        workspace = self.system.workspace
        typical = workspace.program.scales.x[workspace.few]
        relative = np.abs(self.system.w.point.x[workspace.few]) / typical
        shared = SHARED_SIZE * (relative.dot(relative) / len(relative)) ** 0.5
        return typical * np.maximum(relative, max(shared, 1.0))

    def _matrix(self) -> Array:
        """Written as a sum of squares, in which errors in `response` enter only squared."""
        dx, dy, dS, dZ = self.response
        matrix = -dS.T.dot(dZ)
        if len(dy):
            matrix += dy.T @ (self.system.shift[:, None] * dy)
        if self.system.anchor is not None:
            matrix += dx.T @ (self.system.anchor[:, None] * dx)
        return matrix if self.G is None else matrix + dx.T.dot(self.G.dot(dx))

    @cached_property
    def gradient(self) -> Array:
        """The model's gradient in the few, once the many have taken `base`."""
        system, base, (dx, dy, dS, _) = self.system, self.base, self.response
        gradient = system.objective_gradient(self.merit)
        gradient = gradient if self.G is None else gradient + self.G.dot(base.dx)
        if system.anchor is not None:
            gradient = gradient + system.anchor * base.dx
        Z = base.dZ + system.layout.diag(system.scaling.z)
        gradient = gradient.dot(dx) - Z.dot(dS)
        return gradient + ((system.w.y + base.dy) * system.shift) @ dy if len(dy) else gradient

    @cached_property
    def gain_many(self) -> float:
        """Half the squared Newton decrement in the many."""
        system, base = self.system, self.base
        error = system.slack_error
        moved = base if error is None else base._replace(dS=base.dS - error)
        held = system.added.dot(base.dx[system.workspace.many] ** 2)
        return (system.curvature(moved) + held) / 2

    def moved(self, dk: Array) -> Direction:
        """`base`, with the few moving by dk."""
        return Direction(*[own + columns.dot(dk) for own, columns in zip(self.base, self.response)])

    def correction(self, error: Array, equality_error: Array, stiffness: float) -> Array:
        """The dx that best cancels errors in the scaled X and in g, along stiff directions."""
        system = self.system
        dx = system.solve(-system.adjoint(system.scaling.weigh(error)), -equality_error)[0]
        if not self.has_few:
            return dx
        left, left_in_g = error + system.apply(dx), equality_error + system.J @ dx
        gradient = -left @ self.response.dZ - left_in_g @ self.response.dy
        return dx + self.response.dx @ self.region.stiff_step(gradient, stiffness)

    def _off_saddle(self, radius: float) -> Proposal | None:
        """Where the few were too many to single out, the regularised step ignores saddles."""
        system = self.system
        if self.gain_many > self.merit.mu or (bend := system.downhill_bend()) is None:
            return None
        length = min(
            radius,
            system.scaling.primal_reach(bend.dS) / 2,
            system.scaling.primal_reach(-bend.dS) / 2,
        )
        signed = -np.copysign(length, system.primal_slope(self.merit, bend))
        d = Direction(*(own + signed * part for own, part in zip(self.base, bend)))
        return Proposal(d, length, self.gain_many, -system.curvature(bend) * length**2 / 2)

    def across(self, radius: float) -> Proposal:
        """The step across the valley that `propose` would follow."""
        dk = self.region.stiff_step(self.gradient, self.propose(radius).stiffness)
        length = float(np.linalg.norm(dk / self.region.sizes))
        return Proposal(self.moved(dk), length, self.gain_many, -float(self.gradient @ dk) / 2)

    def propose(self, radius: float) -> Proposal:
        if radius not in self._proposals:
            self._proposals[radius] = self._within(radius)
        return self._proposals[radius]

    def _within(self, radius: float) -> Proposal:
        if not self.has_few:
            return self._off_saddle(radius) or Proposal(self.base, 0.0, self.gain_many, 0.0)
        dk, length, gain_few = self.region.step(self.gradient, radius)
        return Proposal(self.moved(dk), length, self.gain_many, gain_few)
