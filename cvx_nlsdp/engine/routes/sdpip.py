"""SDPIP, the method of Yamashita, Yabe and Harada (2012): no shift, and an exact penalty on g."""

import numpy as np

from ...core.program import Layout
from ..maths.cones import cholesky
from ..maths.merit import Iterate, Merit, rho
from ..maths.newton import Direction, NewtonSystem
from .paper import PaperRoute, Step, line_search

ABOVE = 1.1  # the penalty, as a multiple of the least that gives descent


class SdpipRoute(PaperRoute):
    name = "sdpip"
    penalty = 0.0  # their rho, which never falls

    def shift(self, mu: float) -> float:
        return 0.0

    def residual(self, layout: Layout, w: Iterate, mu: float) -> float:
        """The paper's rho, with g in place of g + mu y."""
        g, shifted = w.point.g, w.point.g + mu * w.y
        return float(np.sqrt(max(rho(layout, w, mu) ** 2 - shifted @ shifted, 0) + g @ g))

    def step(self, system: NewtonSystem, merit: Merit) -> Step | None:
        d, violation = system.direction(merit), np.abs(system.w.point.g).sum()
        y, slope = system.w.y + d.dy, smooth_slope(system, merit, d)
        # The second term matters only where G + H is indefinite across the equalities.
        least = max(np.abs(y).max(initial=0), slope / violation if violation else 0)
        self.penalty = max(self.penalty, ABOVE * least)

        def value(w: Iterate) -> float:
            return smooth_part(merit, w) + self.penalty * np.abs(w.point.g).sum()

        step = line_search(system, d, value, slope - self.penalty * violation)
        # The merit function does not see y, which takes the whole step.
        return step and (step[0]._replace(y=y), step[1])


def smooth_part(merit: Merit, w: Iterate) -> float:
    """f - mu log det X + nu (<X, Z> - mu log det XZ)."""
    dual = cholesky(merit.layout, w.Z)
    if dual is None:
        return np.inf
    off_centre = w.point.X @ w.Z - merit.mu * (w.slack.logdet + dual.logdet)
    return float(w.point.f - merit.mu * w.slack.logdet + merit.nu * off_centre)


def smooth_slope(system: NewtonSystem, merit: Merit, d: Direction) -> float:
    """The derivative of `smooth_part` along the Newton direction."""
    scaling, mu = system.scaling, merit.mu
    barrier = mu * (d.dS[merit.layout.diagonal] / scaling.s).sum()
    off_centre = ((mu - scaling.products) ** 2 / scaling.products).sum()
    return float(system.gradient @ d.dx - barrier - merit.nu * off_centre)
