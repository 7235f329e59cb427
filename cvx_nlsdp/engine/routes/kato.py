"""The paper's Algorithm 2 on the merit function of Kato, Yabe and Yamashita (its Remark 1)."""

from functools import partial

import numpy as np

from ..maths.cones import cholesky
from ..maths.merit import Iterate, Merit
from ..maths.newton import Direction, NewtonSystem
from ..maths.scaling import scale_pair
from .paper import PaperRoute, Step, line_search


class KatoRoute(PaperRoute):
    name = "kato"

    def step(self, system: NewtonSystem, merit: Merit) -> Step | None:
        d = system.direction(merit)
        return line_search(system, d, partial(kato_merit, merit), kato_slope(system, merit, d))


def kato_merit(merit: Merit, w: Iterate) -> float:
    """F_BP + nu (|g + mu y|^2 / 2 + log((mean p + |p - mu|^2) / geometric mean p)).

    Here p is the spectrum of X Z.
    """
    if cholesky(merit.layout, w.Z) is None:
        return np.inf
    shifted = w.point.g + merit.shift * w.y
    primal_dual = shifted @ shifted / 2
    if merit.layout.order:
        p = scale_pair(merit.layout, w.slack, w.Z, "hkm")[0].products
        primal_dual += np.log(p.mean() + ((p - merit.mu) ** 2).sum()) - np.log(p).mean()
    return merit.primal(w) + merit.nu * float(primal_dual)


def kato_slope(system: NewtonSystem, merit: Merit, d: Direction) -> float:
    """Its derivative along the Newton direction, which moves each p at the rate mu - p."""
    p, shifted = system.scaling.products, system.w.point.g + merit.shift * system.w.y
    slope = -shifted @ shifted
    if len(p):
        rate = merit.mu - p
        slope += (rate.mean() - 2 * rate @ rate) / (p.mean() + rate @ rate) - (rate / p).mean()
    return system.primal_slope(merit, d) + merit.nu * float(slope)
