"""A linear problem over a box and a product of cones, which is what every relaxation becomes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.matrices import entries
from ...core.program import Array, Layout, Matrix

WIDEST = 1e3  # times its typical size, the largest unit in which a column is measured


class Rows(NamedTuple):
    """Sparse rows, with no entry repeated. Column 0 is the constant 1."""

    rows: Array
    columns: Array
    values: Array
    height: int

    @staticmethod
    def of(matrix: Matrix) -> "Rows":
        return Rows(*entries(matrix), matrix.shape[0])

    @staticmethod
    def even(columns: Array, values: Array) -> "Rows":
        """Rows of equally many entries, given as two matrices."""
        height, width = values.shape
        return Rows(np.arange(height).repeat(width), columns.ravel(), values.ravel(), height)

    @staticmethod
    def stacked(parts: Sequence["Rows"]) -> "Rows":
        rows, height = [], 0
        for part in parts:
            rows.append(part.rows + height)
            height += part.height
        columns = np.concatenate([part.columns for part in parts])
        return Rows(
            np.concatenate(rows), columns, np.concatenate([p.values for p in parts]), height
        )

    def matrix(self, width: int) -> Matrix:
        return sp.csr_array((self.values, (self.rows, self.columns)), shape=(self.height, width))

    def times(self, z: Array) -> Array:
        return np.bincount(self.rows, self.values * z[self.columns], self.height).astype(float)

    def magnitudes(self, z: Array) -> Array:
        """The total size of the terms in each entry of `times`."""
        return np.bincount(self.rows, np.abs(self.values * z[self.columns]), self.height) * 1.0

    def pull(self, y: Array, width: int) -> Array:
        return np.bincount(self.columns, self.values * y[self.rows], width).astype(float)

    def between(self, start: int, stop: int) -> "Rows":
        own = (self.rows >= start) & (self.rows < stop)
        return Rows(self.rows[own] - start, self.columns[own], self.values[own], stop - start)

    def chosen(self, kept: Array) -> "Rows":
        """The rows at which the mask `kept` is true."""
        own, number = kept[self.rows], np.cumsum(kept) - 1
        return Rows(number[self.rows[own]], self.columns[own], self.values[own], int(kept.sum()))


class Box(NamedTuple):
    low: Array
    high: Array

    def copy(self) -> "Box":
        return Box(self.low.copy(), self.high.copy())

    def cut(self, column: int, low: float, high: float) -> "Box":
        """A copy in which one column is also confined to [low, high]."""
        box = self.copy()
        box.low[column], box.high[column] = max(low, box.low[column]), min(high, box.high[column])
        return box


class Conic(NamedTuple):
    """The z in `box` for which `A z` is zero in its first rows, and in the cone in the others."""

    A: Rows
    equalities: int
    layout: Layout  # of the rows after the equalities
    box: Box
    sizes: Array  # typical, of each column


class Scaled:
    """A conic problem in units that are powers of two, so that the change is exact."""

    def __init__(self, conic: Conic) -> None:
        (A, self.equalities, self.layout, (low, high), sizes) = conic
        nearest, width = np.clip(0.0, low, high), high - low
        sizes = np.maximum(sizes, np.abs(nearest))
        self.free = width > 1e-11 * np.abs(nearest)
        units = np.where(np.isfinite(width), np.minimum(width, WIDEST * sizes), sizes)
        units = np.where(self.free, np.maximum(units, 1e-5 * np.abs(nearest)), 1.0)
        self.column_units = power_of_two(units)
        self.box = Box(low / self.column_units, high / self.column_units)
        self.origin = nearest / self.column_units
        values = A.values * self.column_units[A.columns]
        self.row_factors = self._row_factors(A._replace(values=values))
        self.A = A._replace(values=values * self.row_factors[A.rows])

    def _row_factors(self, A: Rows) -> Array:
        """A block is scaled by a congruence, which keeps it in its cone."""
        largest, layout, first = np.zeros(A.height), self.layout, self.equalities
        np.maximum.at(largest, A.rows, np.abs(A.values) * self.free[A.columns])
        if layout.stacks:
            matrices = slice(first + layout.scalars, None)
            largest[matrices] = np.maximum(largest, np.abs(A.times(self.origin)))[matrices]
        largest[largest == 0] = 1.0
        factors = 1 / power_of_two(largest)
        for stack in layout.stacks:
            roots = power_of_two(np.sqrt(stack.of(largest[first:]).diagonal(axis1=1, axis2=2)))
            stack.of(factors[first:])[:] = 1 / (roots[:, :, None] * roots[:, None, :])
        return factors


def power_of_two(sizes: Array) -> Array:
    """The nearest one."""
    return np.exp2(np.round(np.log2(np.clip(sizes, 1e-150, 1e150))))
