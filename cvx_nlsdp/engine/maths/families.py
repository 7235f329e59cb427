"""Families of rows under one bound, whose members differ from point to point."""

import numpy as np

from ...core.program import Array, Point, Program
from .cones import least_eigenvalues


def tightened(program: Program, x: Array) -> Point:
    """The point at x, with each family's bound just above its highest member."""
    point = program.at(x)
    if not program.families:
        return point
    least, x = least_eigenvalues(program.layout, point.X), x.copy()
    for blocks, bound in program.families:
        x[bound] -= least[blocks].min()
        x[bound] += 1e-13 * abs(x[bound]) + 1e-100
    return program.at(x) if np.isfinite(x).all() else point


def members(program: Program) -> Array:
    """Which blocks belong to a family."""
    found = np.zeros(len(program.layout.sizes), bool)
    for family in program.families:
        found[family.blocks] = True
    return found
