"""Eliminates a symmetric variable V that occurs, as itself, in one block only.

Its part of the Newton matrix is V -> c V + a^2 W V W, with W a corner of the scaling matrix. In
the eigenbasis of W that is a division, so V never has to be factored with the other unknowns.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from ...matrices import dense, entries
from ...program import Array, Layout, Matrix
from ..scaling import Scaling
from ..structure import dependence
from .routes import chunks

SMALLEST = 12


class Eliminable(NamedTuple):
    ids: Array
    block: int
    offset: int
    scalar_rows: Array  # the scalar inequalities that V occurs in

    @property
    def upper(self) -> Array:
        return self.ids[np.triu_indices(len(self.ids))]


def find_eliminable(
    layout: Layout, A: Matrix, J: Matrix, G: Matrix | None, ids: Array
) -> Eliminable | None:
    """Checks one variable against generic derivatives."""
    n, upper = len(ids), ids[np.triu_indices(len(ids))]
    if n < SMALLEST:
        return None
    blocks = np.unique(layout.block[np.flatnonzero(np.diff(A[:, upper].indptr))])
    scalar_rows, blocks = blocks[blocks < layout.scalars], blocks[blocks >= layout.scalars]
    rows = len(scalar_rows) + np.count_nonzero(np.diff(J[:, upper].indptr))
    if len(blocks) != 1 or rows > len(upper) / 2:
        return None
    start, size = layout.starts[blocks[0]], layout.sizes[blocks[0]]
    whole = dependence(A[start : start + size * size], size, ids)
    offset = int(whole.a.min())
    if len(whole.a) != n * n or not whole.within(offset, n).copy_factor(n):
        return None
    if G is not None:
        i, j, values = entries(G[upper][:, upper])
        c = values / _multiplicity(n)[i]
        if len(c) and not (len(c) == len(upper) and (i == j).all() and np.ptp(c) <= 1e-13 * c[0]):
            return None
    return Eliminable(ids, int(blocks[0]), offset, scalar_rows)


def _multiplicity(n: int) -> Array:
    i, j = np.triu_indices(n)
    return np.where(i == j, 1.0, 2.0)


class Elimination:
    """One variable at one iterate, in coordinates in which its own matrix is the identity.

    `coupling` has a row for each of `coupled`: the unknowns and equalities that meet V.
    """

    def __init__(
        self,
        variable: Eliminable,
        scaling: Scaling,
        A: Matrix,
        G: Matrix | None,
        J: Matrix,
        rest: Array,
    ) -> None:
        layout, n = scaling.layout, len(variable.ids)
        self.upper, (self.i, self.j) = variable.upper, np.triu_indices(n)
        self.multiplicity = _multiplicity(n)
        start, size = layout.starts[variable.block], layout.sizes[variable.block]
        number = next(k for k, stack in enumerate(layout.stacks) if stack.size == size)
        T = scaling.T[number][(start - layout.stacks[number].span.start) // size**2]
        rows, first = A[start : start + size * size], variable.ids[0, 0]
        a, window = rows[variable.offset * (size + 1), first], T[:, variable.offset :][:, :n]
        root = np.sqrt(abs(a)) * window
        c = 0.0 if G is None else G[first, first]
        if c:
            values, self.Q = np.linalg.eigh(root.T @ root)
            curvature = c + np.abs(values[self.i] * values[self.j])
        else:  # any basis that whitens W will do, and this one is blind to the units of V
            self.Q, curvature = lapack.dtrtri(np.linalg.qr(root, mode="r"))[0], 1.0
        self.weights = np.sqrt(self.multiplicity / curvature)

        through_G = sp.csr_array((len(rest), len(self.upper)) if G is None else G[rest][:, self.upper])
        linear = sp.vstack([through_G, J[:, self.upper]], format="csr")
        in_block = rows[:, rest].T.tocsr()
        direct, shared = (np.flatnonzero(np.diff(matrix.indptr)) for matrix in (linear, in_block))
        self.coupled = np.union1d(direct, shared)
        self.coupling = np.zeros((len(self.coupled), len(self.upper)))
        self._add_functionals(linear[direct], self.coupled.searchsorted(direct))
        basis = T.T @ (window @ self.Q)
        for part in chunks(len(shared), size * size):
            stack = in_block[shared[part]].toarray().reshape(-1, size, size)
            self.coupling[self.coupled.searchsorted(shared[part])] += a * self._fold(stack, basis)

    def _fold(self, matrices: Array, basis: Array) -> Array:
        """The coordinates of the functionals V -> <matrix, V>."""
        turned = (basis.T @ matrices @ basis).reshape(len(matrices), -1)
        return turned.take(self.i * len(self.Q) + self.j, axis=1) * self.weights

    def _add_functionals(self, rows: Matrix, targets: Array) -> None:
        single = np.diff(rows.indptr) == 1
        if single.any():  # one entry of V, as in diag(V) == 1: an outer product of two rows of Q
            lone, left, right = rows[np.flatnonzero(single)], self.Q[:, self.i], self.Q[:, self.j]
            right *= self.weights
            for target, entry, value in zip(targets[single], lone.indices, lone.data):
                p, q, row = self.i[entry], self.j[entry], self.coupling[target]
                np.multiply(left[p], right[q], out=row)
                if p != q:
                    row += left[q] * right[p]
                if (factor := value / self.multiplicity[entry]) != 1:
                    row *= factor
        others = np.flatnonzero(~single)
        for part in chunks(len(others), self.Q.size):
            self.coupling[targets[others[part]]] = self.coordinates(dense(rows[others[part]]).T).T

    def coordinates(self, rhs: Array) -> Array:
        """Columns of gradients in V's unknowns, in the new coordinates."""
        matrices = np.empty((rhs.shape[1], *self.Q.shape))
        matrices[:, self.i, self.j] = matrices[:, self.j, self.i] = rhs.T / self.multiplicity
        return self._fold(matrices, self.Q).T

    def unknowns(self, coordinates: Array) -> Array:
        """Columns of steps in the new coordinates, in V's unknowns."""
        matrices = np.empty((coordinates.shape[1], *self.Q.shape))
        halves = coordinates.T * (self.weights / self.multiplicity)
        matrices[:, self.i, self.j] = matrices[:, self.j, self.i] = halves
        return (self.Q @ matrices @ self.Q.T)[:, self.i, self.j].T

    def update(self, K: Array) -> None:
        """Turns the matrix of the other unknowns and equalities into its Schur complement."""
        if len(self.coupled):
            half = blas.dsyrk(1.0, self.coupling.T, trans=1)
            K[np.ix_(self.coupled, self.coupled)] -= half + np.triu(half, 1).T
