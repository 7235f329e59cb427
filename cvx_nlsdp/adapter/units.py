"""Reads the typical size of every unknown and constraint row off a model's coefficients.

Terms that are added together should be of one size. In logarithms that is a linear least-squares
problem (Curtis and Reid's scaling, carried through products). A change of units shifts its
solution by exactly that change, so whatever is derived from the sizes is free of units.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ..matrices import cross, dense, is_dense, scale_rows, stack_rows
from ..program import Array, Layout, Matrix, Scales
from .graph import AffineMap, Call, Graph
from .kernels import Elementwise

DENSE_ENTRIES = 400_000
ROUNDING = 1e-13  # a term this far below those beside it is noise, not data
WEAK = 1e-3  # the weight of "a transcendental function's argument is near 1"


def estimate_scales(
    graph: Graph, parameters: Array, matrices: Sequence[Array], layout: Layout
) -> Scales:
    """`graph.outputs` are f, g and X. Entry (i, j) of each of `matrices` has size r_i c_j."""
    first, second, count = _factors(graph.unknowns.stop - graph.unknowns.start, matrices)
    equalities = graph.outputs[1].matrix.shape[0]
    f_at, g_at, X_at = count, count + 1 + np.arange(equalities), count + 1 + equalities
    fit = _Fit(graph, X_at + layout.order, parameters, first, second)
    for level in graph.levels:
        sizes, live = fit.balance_sums(level.arguments)
        fit.extend([fit.through(call, sizes, live) for call in level.calls])
    fit.match(graph.outputs[0], np.array([f_at]), np.array([f_at]))
    fit.match(graph.outputs[1], g_at, g_at)
    fit.match(graph.outputs[2], X_at + layout.row, X_at + layout.column)
    logs = np.clip(fit.solve(), -60, 60)
    x = np.exp(logs[first] + logs[second])
    return Scales(x, float(np.exp(2 * logs[f_at])), np.exp(2 * logs[g_at]), np.exp(2 * logs[X_at:]))


def _factors(n: int, matrices: Sequence[Array]) -> tuple[Array, Array, int]:
    """Numbers two factors for each unknown, whose product is its size."""
    first, second, count = np.full(n, -1), np.full(n, -1), 0
    for ids in matrices:
        rows, columns = np.indices(ids.shape)
        offset = 0 if np.array_equal(ids, ids.T) else len(ids)
        first[ids], second[ids] = count + rows, count + offset + columns
        count += offset + ids.shape[1]
    alone = np.flatnonzero(first < 0)
    first[alone] = second[alone] = count + np.arange(len(alone))
    return first, second, count + len(alone)


class _Fit:
    """Normal equations in the logarithms of the factors.

    Row s of `sizes` gives the log-size of slot s as an affine function of them; the last column
    is the constant term. A slot that is identically zero is not `live`.
    """

    def __init__(
        self, graph: Graph, factors: int, parameters: Array, first: Array, second: Array
    ) -> None:
        self.width = factors + 1
        rows = graph.width + graph.outputs[2].matrix.shape[0] + self.width
        self.small = rows * self.width <= DENSE_ENTRIES
        known = np.abs(np.concatenate([[1.0], parameters]))
        logs = np.log(np.where(known > 0, known, 1))
        self.sizes = stack_rows([self._constants(logs), self._pairs(first, second)])
        self.live = np.concatenate([known > 0, np.ones(len(first), bool)])
        self.terms: list[Matrix] = []

    def _matrix(self, values: Array, rows: Array, columns: Array, height: int) -> Matrix:
        shape = (height, self.width)
        if self.small:
            return np.bincount(rows * self.width + columns, values, np.prod(shape)).reshape(shape)
        return sp.csr_array((values, (rows, columns)), shape=shape)

    def _constants(self, logs: Array) -> Matrix:
        rows = np.flatnonzero(logs)
        return self._matrix(logs[rows], rows, np.full(len(rows), self.width - 1), len(logs)) * 1.0

    def _pairs(self, first: Array, second: Array) -> Matrix:
        rows = np.tile(np.arange(len(first)), 2)
        return self._matrix(np.ones(len(rows)), rows, np.concatenate([first, second]), len(first))

    def _add_squares(self, rows: Matrix, weights: Array) -> None:
        self.terms.append(cross(rows, scale_rows(weights, rows)))

    def _add_terms(self, affine: AffineMap) -> tuple[Matrix, Array]:
        """Adds every term's squared log-size. Returns each row's sum of them, and its count."""
        matrix, known = affine.matrix, len(self.live)
        height = matrix.shape[0]
        rows = np.repeat(np.arange(height), np.diff(matrix.indptr))
        magnitude = np.abs(matrix.data) * self.live[matrix.indices]
        in_row = np.bincount(rows, magnitude, height)[rows]
        in_column = np.bincount(matrix.indices, magnitude, known)[matrix.indices]
        kept = magnitude > ROUNDING * np.maximum(in_row, in_column / 10)
        rows, slots, logs = rows[kept], matrix.indices[kept], np.log(magnitude[kept])
        counts = np.bincount(rows, minlength=height)
        ends = np.concatenate([[0], np.cumsum(counts)])
        pattern = sp.csr_array((np.ones(len(slots)), slots, ends), shape=(height, known))
        by_slot = self._constants(2 * np.bincount(slots, logs, known))
        weighted = scale_rows(np.bincount(slots, minlength=known) * 1.0, self.sizes)
        self.terms.append(cross(self.sizes, weighted + by_slot))
        return pattern @ self.sizes + self._constants(np.bincount(rows, logs, height)), counts

    def _mean(self, sums: Matrix, counts: Array) -> tuple[Matrix, Array]:
        """Takes each sum's size as its terms' mean, which leaves their variance to minimise."""
        mean = scale_rows(1 / np.maximum(counts, 1), sums)
        self.terms.append(-cross(sums, mean))
        return mean, counts > 0

    def balance_sums(self, affine: AffineMap) -> tuple[Matrix, Array]:
        return self._mean(*self._add_terms(affine))

    def match(self, affine: AffineMap, first: Array, second: Array) -> None:
        """Asks that each row's terms have the size of the product of two factors."""
        if len(first):
            sums, counts = self._add_terms(affine)
            target = self._pairs(first, second)
            self.terms.append(cross(target, scale_rows(counts * 1.0, target) - 2 * sums))

    def through(self, call: Call, sizes: Matrix, live: Array) -> tuple[Matrix, Array]:
        """The log-sizes of a kernel's value, and which of its entries are live."""
        kernel, height = call.kernel, call.output.stop - call.output.start
        args, powers = [sizes[at] for at, _ in call.args], kernel.homogeneity()
        if powers is None:
            for arg in args if isinstance(kernel, Elementwise) else ():
                self._add_squares(arg, np.full(height, WEAK))
            return self._constants(np.zeros(height)), np.ones(height, bool)
        if isinstance(kernel, Elementwise):
            first, *rest = (power * arg for power, arg in zip(powers, args))
            return sum(rest, first), np.all([live[at] for at, _ in call.args], axis=0)
        # A bilinear kernel on 0/1 patterns counts its terms, and its derivatives sum over them.
        counts, state = kernel.evaluate(*(live[at].reshape(s) * 1.0 for at, s in call.args))
        for arg, uses in zip(args, kernel.pull(state, np.ones(call.shape))):
            self._add_squares(arg, uses.ravel())
        self.terms.append(kernel.curvature(state, args, np.ones(call.shape)))
        return self._mean(kernel.push(state, args), counts.ravel())

    def extend(self, results: list[tuple[Matrix, Array]]) -> None:
        self.sizes = stack_rows([self.sizes, *(sizes for sizes, _ in results)])
        self.live = np.concatenate([self.live, *(live for _, live in results)])

    def solve(self) -> Array:
        total = sum(self.terms[1:], self.terms[0])
        total = (total + total.T) / 2
        normal, rhs = total[:-1, :-1], -dense(total[:-1, [-1]]).ravel()
        # The ridge picks, among sizes that the model leaves open, those nearest to 1.
        ridge = 1e-7 + 1e-11 * np.abs(normal.diagonal())
        if is_dense(normal):
            return np.linalg.solve(normal + np.diag(ridge), rhs)
        normal = (normal + sp.diags_array(ridge)).tocsr()
        jacobi = sp.diags_array(1 / np.maximum(normal.diagonal(), 1e-3))
        return spla.cg(normal, rhs, rtol=1e-7, maxiter=300, M=jacobi)[0]
