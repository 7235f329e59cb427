"""Keeps slack matrices and multipliers moderate. Damping X cannot: it never sees a skew part."""

import numpy as np

from ....core.program import Array, Point
from ...maths.newton import Workspace


def anchor(workspace: Workspace, point: Point) -> Array | None:
    """Weights on the squares of the unknowns that neither f nor a cone of their own bounds.

    Such unknowns scale with the symmetric variables, so the weights fall as those grow.
    """
    program = workspace.program
    if program.structure.convex or not program.structure.symmetric:
        return None
    aimless = np.flatnonzero(workspace.generic.original.derivatives.gradient == 0)
    loose = np.zeros(program.unknowns, bool)
    loose[np.intersect1d(workspace.split.many, aimless, assume_unique=True)] = True
    growth = 1.0
    for ids in program.structure.symmetric:
        loose[ids] = False
        diagonal = ids.diagonal()
        growth = max(growth, np.abs(point.x[diagonal] / program.scales.x[diagonal]).mean())
    return loose / (program.scales.x * growth) ** 2 if loose.any() else None
