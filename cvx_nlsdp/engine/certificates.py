"""Farkas' test: multipliers of convex constraints that prove them infeasible.

y'g + <Z, X> is concave, so its tangent at x bounds it, and it is nonnegative wherever the
constraints hold. No point is feasible as far out as that tangent stays negative.
"""

from typing import NamedTuple

import numpy as np

from ..matrices import pull
from ..program import Array, Point, Program
from .merit import Iterate, unfactored_iterate
from .optimality import FEASIBLE, row_tolerances, variable_sizes

FAR = 1e7


class Certificate(NamedTuple):
    """How far out nothing is feasible, in multiples of the typical sizes and of those of x.

    x drifts without limit along directions that do not matter, so the second can stay small.
    """

    w: Iterate
    typical_reach: float
    reach: float


def certificate(program: Program, point: Point, y: Array, Z: Array) -> Certificate | None:
    """None unless these multipliers, with Z semidefinite, rule out a wide region around x."""
    depth = -float(y @ point.g + Z @ point.X)
    if not depth > 0:
        return None
    _, J, A = point.derivatives
    slopes = np.abs(pull(J, y) + pull(A, Z)) / depth
    reach = 1 / max(slopes @ variable_sizes(program, point.x), 1e-300)
    if not reach > 5:
        return None
    g, X = row_tolerances(program, point, lenient=True)
    if depth <= FEASIBLE * (np.abs(y) @ g + Z[program.layout.diagonal] @ X):
        return None
    w = unfactored_iterate(point, y / depth, Z / depth)
    return Certificate(w, 1 / max(slopes @ program.scales.x, 1e-300), reach)
