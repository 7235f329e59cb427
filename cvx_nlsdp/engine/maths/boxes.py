"""Simple bounds: affine inequalities in a single unknown."""

import numpy as np

from ...core.matrices import entries
from ...core.program import Array, Point, Program


def simple_bounds(program: Program, point: Point) -> tuple[Array, Array]:
    """The tightest bounds that affine inequalities in a single unknown put on each unknown."""
    scalars = program.layout.scalars
    low, high = np.full(program.unknowns, -np.inf), np.full(program.unknowns, np.inf)
    if program.structure.affine[:scalars].any():
        rows, columns, slopes = entries(point.derivatives.A[:scalars])
        kept = program.structure.affine[rows] & (np.bincount(rows, minlength=scalars)[rows] == 1)
        rows, columns, slopes = rows[kept], columns[kept], slopes[kept]
        limits = point.x[columns] - point.X[rows] / slopes
        np.maximum.at(low, columns[slopes > 0], limits[slopes > 0])
        np.minimum.at(high, columns[slopes < 0], limits[slopes < 0])
    return low, high


def inside_bounds(program: Program, x: Array) -> Array:
    """Moves each unknown that is on or beyond a simple bound to a little inside it."""
    point, scalars = program.at(x), program.layout.scalars
    if not (point.X[:scalars][program.structure.affine[:scalars]] <= 0).any():
        return x
    low, high = simple_bounds(program, point)
    room = np.clip((high - low) / 4, 0, program.scales.x / 2)
    return np.where(x <= low, low + room, np.where(x >= high, high - room, x))
