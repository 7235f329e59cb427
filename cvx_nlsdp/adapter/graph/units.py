"""Reads the typical size of every unknown and constraint row off a model's coefficients.

Terms that are added together should be of one size. In logarithms that is a linear least-squares
problem (Curtis and Reid's scaling, carried through products). A change of units shifts its
solution by exactly that change, so whatever is derived from the sizes is free of units.

Tiny coefficients drag such a fit down, so a poor one is repeated with less weight on them. A tiny
constant is usually a margin, as in P >> 1e-6 I. It then counts only where nothing else has a say.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ...core.matrices import cross, dense, is_dense, scale_rows, stack_rows
from ...core.program import Array, Layout, Matrix, Scales
from .graph import AffineMap, Call, Graph
from .kernels import Elementwise

DENSE_ENTRIES = 400_000
ROUNDING = 1e-13  # a term this far below those beside it is noise, not data
POOR_FIT = 2.0  # the root mean square of the terms' natural logarithms, beside their sums
POWER = 0.3  # in a second fit, a term weighs this power of its share of its sum
MARGIN = 1e-4  # a constant this far below a coefficient beside it
WEAK = 1e-3  # the weight of "a transcendental function's argument is near 1"


def estimate_scales(
    graph: Graph, parameters: Array, matrices: Sequence[Array], layout: Layout
) -> Scales:
    """`graph.outputs` are f, g and X. Entry (i, j) of each of `matrices` has size r_i c_j."""
    first, second, count = _factors(graph.unknowns.stop - graph.unknowns.start, matrices)
    equalities = graph.outputs[1].matrix.shape[0]
    f_at, g_at, X_at = count, count + 1 + np.arange(equalities), count + 1 + equalities

    def fitted(estimate: Array | None, margin: float = 0.0) -> tuple[Array, float]:
        fit = _Fit(graph, X_at + layout.order, parameters, first, second, estimate, margin)
        for level in graph.levels:
            sizes, live = fit.balance_sums(level.arguments)
            fit.extend([fit.through(call, sizes, live) for call in level.calls])
        fit.match(graph.outputs[0], np.array([f_at]), np.array([f_at]))
        fit.match(graph.outputs[1], g_at, g_at)
        fit.match(graph.outputs[2], X_at + layout.row, X_at + layout.column)
        return fit.solve()

    logs, misfit = fitted(None)
    margin = 0.0
    if misfit > POOR_FIT / 2 and (without := fitted(None, MARGIN))[1] < 0.8 * misfit:
        (logs, misfit), margin = without, MARGIN
    if misfit > POOR_FIT:
        logs, _ = fitted(logs, margin)
    x = np.exp(logs[first] + logs[second])
    f, g, X = (np.exp(2 * part) for part in (logs[f_at], logs[g_at], logs[X_at:]))
    numbers = np.zeros(graph.outputs[2].matrix.shape[1])
    numbers[: 1 + len(parameters)] = np.append(1.0, parameters)
    constants = (graph.outputs[2].matrix @ numbers)[layout.diagonal]
    return Scales(x, float(f), g, X, np.where(constants < 0, -constants, np.inf))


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
        self,
        graph: Graph,
        factors: int,
        parameters: Array,
        first: Array,
        second: Array,
        estimate: Array | None,
        margin: float,
    ) -> None:
        self.margin, self.numbers = margin, np.abs(np.concatenate([[1.0], parameters]))
        self.estimate = None if estimate is None else np.append(estimate, 1.0)
        self.count, self.squares = 0, 0.0
        self.width = factors + 1
        rows = graph.width + graph.outputs[2].matrix.shape[0] + self.width
        self.small = rows * self.width <= DENSE_ENTRIES
        known = self.numbers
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

    def _add_terms(self, affine: AffineMap, target: Matrix | None = None) -> tuple[Matrix, Array]:
        """Adds every term's squared log-size. Returns each row's sum of them, and its count."""
        matrix, known = affine.matrix, len(self.live)
        height = matrix.shape[0]
        rows = np.repeat(np.arange(height), np.diff(matrix.indptr))
        magnitude = np.abs(matrix.data) * self.live[matrix.indices]
        in_row = np.bincount(rows, magnitude, height)[rows]
        in_column = np.bincount(matrix.indices, magnitude, known)[matrix.indices]
        kept = magnitude > ROUNDING * np.maximum(in_row, in_column / 10)
        rows, slots, logs = rows[kept], matrix.indices[kept], np.log(magnitude[kept])
        weights = np.ones(len(slots))
        if self.estimate is not None:
            terms = logs + (self.sizes @ self.estimate)[slots]
            largest = np.full(height, -np.inf)
            np.maximum.at(largest, rows, terms)
            largest = largest if target is None else target @ self.estimate
            weights = np.exp(np.clip(POWER * (terms - largest[rows]), -9, 0))
        if self.margin:
            weights[self._are_margins(rows, slots, magnitude[kept], height)] = WEAK / 10
        self.count += len(slots)
        self.squares += weights @ logs**2
        ends = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=height))])
        pattern = sp.csr_array((weights, slots, ends), shape=(height, known))
        by_slot = self._constants(2 * np.bincount(slots, weights * logs, known))
        weighted = scale_rows(np.bincount(slots, weights, known) * 1.0, self.sizes)
        self.terms.append(cross(self.sizes, weighted + by_slot))
        sums = pattern @ self.sizes + self._constants(np.bincount(rows, weights * logs, height))
        return sums, np.bincount(rows, weights, height)

    def _are_margins(self, rows: Array, slots: Array, magnitude: Array, height: int) -> Array:
        is_number = slots < len(self.numbers)
        largest = np.zeros(height)
        np.maximum.at(largest, rows[~is_number], magnitude[~is_number])
        values = magnitude * self.numbers[slots * is_number]
        return is_number & (values < self.margin * largest[rows])

    def _mean(self, sums: Matrix, counts: Array) -> tuple[Matrix, Array]:
        """Takes each sum's size as its terms' mean, which leaves their variance to minimise."""
        mean = scale_rows(1 / np.where(counts > 0, counts, 1), sums)
        self.terms.append(-cross(sums, mean))
        return mean, counts > 0

    def balance_sums(self, affine: AffineMap) -> tuple[Matrix, Array]:
        return self._mean(*self._add_terms(affine))

    def match(self, affine: AffineMap, first: Array, second: Array) -> None:
        """Asks that each row's terms have the size of the product of two factors."""
        if len(first):
            target = self._pairs(first, second)
            sums, counts = self._add_terms(affine, target)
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
        # A bilinear kernel on weights sums its terms' weights, and its derivatives sum over them.
        weights = [live[at].reshape(shape) * 1.0 for at, shape in call.args]
        norm = np.ones(call.shape)
        if self.estimate is not None:
            logs = [(arg @ self.estimate).reshape(w.shape) for arg, w in zip(args, weights)]
            weights = [w * np.exp(POWER * np.clip(log, -150, 150)) for w, log in zip(weights, logs)]
        counts, state = kernel.evaluate(*weights)
        if self.estimate is not None:  # so that the largest terms of each sum weigh about 1
            norm = counts / np.maximum(kernel.evaluate(*(w * w for w in weights))[0], 1e-300)
        for arg, w, uses in zip(args, weights, kernel.pull(state, norm)):
            self._add_squares(arg, (w * uses).ravel())
        args = [scale_rows(w.ravel(), arg) for arg, w in zip(args, weights)]
        self.terms.append(kernel.curvature(state, args, norm))
        sums = scale_rows(norm.ravel(), kernel.push(state, args))
        return self._mean(sums, (counts * norm).ravel())

    def extend(self, results: list[tuple[Matrix, Array]]) -> None:
        self.sizes = stack_rows([self.sizes, *(sizes for sizes, _ in results)])
        self.live = np.concatenate([self.live, *(live for _, live in results)])

    def solve(self) -> tuple[Array, float]:
        """The logarithms, and the root mean square of the terms' misfit."""
        total: Matrix = sum(self.terms[1:], self.terms[0])
        total = (total + total.T) / 2
        normal, rhs = total[:-1, :-1], -dense(total[:-1, [-1]]).ravel()
        # The ridge picks, among sizes that the model leaves open, those nearest to 1.
        ridge = 1e-7 + 1e-11 * np.abs(normal.diagonal())
        if is_dense(normal):
            logs = np.linalg.solve(normal + np.diag(ridge), rhs)
        else:
            normal = (normal + sp.diags_array(ridge)).tocsr()
            jacobi = sp.diags_array(1 / np.maximum(normal.diagonal(), 1e-3))
            start = None if self.estimate is None else self.estimate[:-1]
            logs = spla.cg(normal, rhs, start, rtol=1e-7, maxiter=300, M=jacobi)[0]
        misfit = total[-1, -1] + self.squares - rhs @ logs
        return np.clip(logs, -60, 60), float(np.sqrt(max(misfit, 0) / max(self.count, 1)))
