"""Adds the routes' pieces into H, dense or sparse."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ....core.matrices import cross, dense, entries, scale_rows
from ....core.program import Array, Layout, Matrix
from ..scaling import Scaling
from .pieces import Piece, Single, find_factored, kronecker_piece, stacked_route

SMALLEST_FACTORED = 8
Changes = Sequence[tuple[int, int, Array, Array]]  # stack, position, and that block's own U and V


def is_stacked(blocks: int, size: int) -> bool:
    """Whether a stack is worked on as one array, and not block by block."""
    return size < 12 or (size <= 24 and blocks >= 8)


class Assembler:
    """H = A' (U . V) A for a sparse A. `lifted` scalar rows are left out of it.

    The structure is read once from a `generic` Jacobian.
    """

    def __init__(
        self, layout: Layout, generic: Matrix, symmetric: Sequence[Array], lifted: Array
    ) -> None:
        self.layout, self.unknowns = layout, generic.shape[1]
        self.scalar_rows = np.delete(np.arange(layout.scalars), lifted)
        self.stacked, self.singles = [], []
        large = [ids for ids in symmetric if len(ids) >= SMALLEST_FACTORED]
        for number, (span, blocks, size) in enumerate(layout.stacks):
            if is_stacked(blocks, size):
                self.stacked.append(number)
                continue
            for position in range(blocks):
                start = span.start + position * size * size
                rows = slice(start, start + size * size)
                own = generic[rows]
                found = (find_factored(own, size, ids) for ids in large if len(ids) <= size)
                self.singles.append((number, position, rows, [f for f in found if f]))
        self._loaded: Any = None

    def _load(self, A: Matrix) -> None:
        """Rearranges A for the routes. A constant Jacobian is rearranged once."""
        if A is self._loaded:
            return
        stacks = self.layout.stacks
        self._loaded, self._scalars = A, A[self.scalar_rows]
        self._stacked = [stacked_route(A[stacks[k].span], stacks[k].size) for k in self.stacked]
        self._singles = [Single(A[rows], stacks[k].size, f) for k, _, rows, f in self.singles]

    def _pieces(self, scaling: Scaling, changed: Changes = ()) -> Iterator[Piece]:
        metrics = [scaling.metric(number) for number in range(len(self.layout.stacks))]
        for number, position, U, V in changed:
            metrics[number] = metrics[number][0], metrics[number][1].copy()
            metrics[number][0][position], metrics[number][1][position] = U, V
        for number, route in zip(self.stacked, self._stacked):
            yield from route.pieces(*metrics[number])
        terms, variables = defaultdict(list), {}
        for (number, position, _, _), single in zip(self.singles, self._singles):
            U = metrics[number][0][position]
            V = U if metrics[number][0] is metrics[number][1] else metrics[number][1][position]
            yield from single.pieces(U, V)
            for left, right, first, second in single.kronecker_terms(U, V):
                variables[left[0, 0], right[0, 0]] = left, right
                terms[left[0, 0], right[0, 0]].append((first, second))
        for key, (left, right) in variables.items():
            yield kronecker_piece(left, right, terms[key])

    def _scalar_part(self, scaling: Scaling) -> Matrix:
        weights = scaling.scalar_metric[self.scalar_rows]
        return cross(self._scalars, scale_rows(weights, self._scalars))

    def dense(self, A: Matrix, scaling: Scaling, changed: Changes = ()) -> Array:
        self._load(A)
        n = self.unknowns
        H = dense(self._scalar_part(scaling)) if len(self.scalar_rows) else np.zeros((n, n))
        for rows, columns, values in self._pieces(scaling, changed):
            if values.ndim == 3:
                flat = rows[:, :, None] * n + columns[:, None, :]
                H += np.bincount(flat.ravel(), values.ravel(), n * n).reshape(n, n)
            elif values.size:
                H[_grid(rows, columns)] += values
        return H

    def sparse(self, A: Matrix, scaling: Scaling) -> Matrix:
        self._load(A)
        triplets = [entries(self._scalar_part(scaling))]
        for rows, columns, values in self._pieces(scaling):
            i, j = np.broadcast_arrays(rows[..., :, None], columns[..., None, :])
            triplets.append((i.ravel(), j.ravel(), values.ravel()))
        i, j, values = map(np.concatenate, zip(*triplets))
        return sp.csr_array((values, (i, j)), shape=(self.unknowns, self.unknowns))


def as_slice(indices: Array) -> Any:
    """A slice in place of consecutive indices, since a slice is indexed without a copy."""
    consecutive = len(indices) and (np.diff(indices) == 1).all()
    return slice(int(indices[0]), int(indices[-1]) + 1) if consecutive else indices


def _grid(rows: Array, columns: Array) -> Any:
    pair = as_slice(rows), as_slice(columns)
    return pair if any(isinstance(part, slice) for part in pair) else np.ix_(rows, columns)
