"""Ways to compute one stack's share of H_ij = tr(A_i U A_j V) from a sparse Jacobian.

A route is built from the rows of A that belong to its blocks, and yields pieces of H.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....core.matrices import entries
from ....core.program import Array, Matrix
from ..structure import dependence

CHUNK = 2_000_000  # entries in a temporary array; larger ones fall out of the cache


class Piece(NamedTuple):
    """H[rows, columns] += values, where the indices are vectors, or one vector for each block."""

    rows: Array
    columns: Array
    values: Array


def chunks(count: int, entries_each: int) -> Iterator[slice]:
    step = max(1, CHUNK // max(entries_each, 1))
    return (slice(start, start + step) for start in range(0, count, step))


class Stacked:
    """Many small blocks at once, each with its derivatives in its own few unknowns."""

    def __init__(self, rows: Matrix, size: int) -> None:
        flat, column, values = entries(rows)
        block, within = np.divmod(flat, size * size)
        pairs, pair = np.unique(block * rows.shape[1] + column, return_inverse=True)
        owner, unknown = np.divmod(pairs, rows.shape[1])
        counts = np.bincount(owner, minlength=rows.shape[0] // size**2)
        local = np.arange(len(pairs)) - (np.cumsum(counts) - counts)[owner]
        # Blocks are grouped by their number of unknowns, so that padding at most doubles it.
        rank = np.frexp(counts)[1]
        self.groups = []
        for members in (np.flatnonzero(rank == r) for r in np.unique(rank[counts > 0])):
            position = np.full(len(counts), -1)
            position[members] = np.arange(len(members))
            unknowns = np.zeros((len(members), counts[members].max()), int)
            own = position[owner] >= 0
            unknowns[position[owner[own]], local[own]] = unknown[own]
            derivatives = np.zeros((*unknowns.shape, size * size))
            own = position[block] >= 0
            derivatives[position[block[own]], local[pair[own]], within[own]] = values[own]
            self.groups.append((members, unknowns, derivatives))

    def pieces(self, U: Array, V: Array) -> Iterator[Piece]:
        size = U.shape[1]
        for members, unknowns, derivatives in self.groups:
            right = derivatives.reshape(len(members), -1, size) @ V[members]
            both = U[members, None] @ right.reshape(*unknowns.shape, size, size)
            values = derivatives @ both.reshape(derivatives.shape).swapaxes(1, 2)
            yield Piece(unknowns, unknowns, values)


class Shared:
    """Many small blocks that each depend on much of x, through sparse coefficients."""

    def __init__(self, rows: Matrix, size: int) -> None:
        self.used = np.unique(rows.indices)
        self.transposed = rows[:, self.used].T.tocsr()
        self.derivatives = self.transposed.T.toarray().reshape(-1, size, size * len(self.used))

    def pieces(self, U: Array, V: Array) -> Iterator[Piece]:
        left = (U @ self.derivatives).reshape(*U.shape, -1)
        both = (V[:, None] @ left).reshape(-1, len(self.used))
        yield Piece(self.used, self.used, self.transposed @ both)


def stacked_route(rows: Matrix, size: int) -> Stacked | Shared:
    flat, column, _ = entries(rows)
    pairs = len(np.unique(flat // size**2 * rows.shape[1] + column))
    crowded = 5 * pairs > rows.shape[0] // size**2 * len(np.unique(column)) > 0
    return (
        Shared(rows, size) if crowded and 10 * len(flat) < pairs * size**2 else Stacked(rows, size)
    )


class Factored(NamedTuple):
    """A symmetric variable P that enters a block as the sum over w of L_w P E_w' + its transpose.

    E_w is the identity placed at row offsets[w].
    """

    ids: Array
    offsets: list[int]


def find_factored(rows: Matrix, size: int, ids: Array) -> Factored | None:
    """The variable's terms in a block, if up to three such windows account for them all."""
    n = len(ids)
    a, b, i, j, _ = dependence(rows, size, ids)
    a, b, i = a[i == j], b[i == j], i[i == j]
    offsets: list[int] = []
    while len(a) and len(offsets) < 3:
        candidates = (b - i)[(b >= i) & (b - i + n <= size)]
        if not len(candidates):
            return None
        offsets.append(int(np.bincount(candidates).argmax()))
        left = (a - i != offsets[-1]) & (b - i != offsets[-1])
        a, b, i = a[left], b[left], i[left]
    if len(a) or not offsets:
        return None
    factored, random = Factored(ids, offsets), np.random.default_rng(0)
    probe = np.zeros(rows.shape[1])
    probe[ids] = random.uniform(1, 2, ids.shape)
    half = sum(L @ probe[ids] @ E.T for L, E in _read_factors(rows, size, factored))
    error = np.abs((half + np.transpose(half)).ravel() - rows @ probe)
    return factored if (error <= 1e-10 * (abs(rows) @ probe)).all() else None


def _read_factors(rows: Matrix, size: int, factored: Factored) -> list[tuple[Array, Array]]:
    """Column i of each L shows in the derivative in P_ii."""
    n, factors = len(factored.ids), []
    i = np.arange(n)
    derivatives = rows[:, factored.ids.diagonal()].toarray().reshape(size, size, n)
    for offset in factored.offsets:
        L = derivatives[:, offset + i, i]
        L[offset + i, i] /= 2
        derivatives[:, offset + i, i] = derivatives[offset + i, :, i] = 0
        factors.append((L, np.eye(size, n, -offset)))
    return factors


def kronecker_piece(left: Array, right: Array, terms: list[tuple[Array, Array]]) -> Piece:
    """The sum of the Kronecker products of the terms, folded onto two symmetric variables."""
    first, second = (np.stack(factor, axis=1) for factor in zip(*terms))
    first, second = np.concatenate([first, second], 1), np.concatenate([second, first], 1)
    (i, j), (k, m) = np.triu_indices(len(left)), np.triu_indices(len(right))
    values = np.empty((len(i), len(k)))
    upper = k * len(right) + m
    for part in chunks(len(i), 16 * right.size):
        p, q = first[i[part]], second[j[part]]
        outer = np.concatenate([p, q], 1).swapaxes(1, 2) @ np.concatenate([q, p], 1)
        np.take(outer.reshape(-1, right.size), upper, axis=1, out=values[part], mode="clip")
    values[i == j] /= 2
    values[:, k == m] /= 2
    return Piece(left[i, j], right[k, m], values)


class Single:
    """One large block. Each unknown takes the Kronecker, the entry-wise or the dense route."""

    def __init__(self, rows: Matrix, size: int, factored: list[Factored]) -> None:
        self.size = size
        self.factors = [(f.ids, _read_factors(rows, size, f)) for f in factored]
        counts = np.bincount(rows.indices, minlength=rows.shape[1])
        self.used = np.flatnonzero(counts)
        for f in factored:
            counts[f.ids] = 0
        self.thin = self.full = np.flatnonzero(counts)
        if not len(self.full):
            return
        self.transposed = rows.T.tocsr()
        self.thin, self.full = self._divide(self.full, counts[self.full])
        if len(self.thin):
            column, flat, values = entries(self.transposed[self.thin])
            a, b = np.divmod(flat, size)
            support, position = np.unique(flat[a <= b], return_inverse=True)
            self.support = np.divmod(support, size)
            halved = np.where(a == b, values / 2, values)[a <= b]
            shape = (len(self.thin), len(support))
            self.coefficients = sp.csr_array((halved, (column[a <= b], position)), shape=shape)

    def _divide(self, columns: Array, counts: Array) -> tuple[Array, Array]:
        """The thinnest columns go entry-wise; their number minimises a model of the time taken."""
        order = np.argsort(counts, kind="stable")
        self.factored_too = len(self.used) > len(columns)
        if self.factored_too:  # the dense route also gives the products with factored variables
            return columns[:0], columns
        nonzeros = np.concatenate([[0], np.cumsum(counts[order])])
        support = np.minimum(nonzeros, self.size * (self.size + 1)) / 2
        each_dense = self.size**3 / 10 + 4 * self.size**2 + nonzeros[-1] / 2
        cost = support * (5 * support + nonzeros / 4) + each_dense * np.arange(len(order), -1, -1)
        best = int(np.where(support <= 6000, cost, np.inf).argmin())
        return np.sort(columns[order[:best]]), np.sort(columns[order[best:]])

    def kronecker_terms(self, U: Array, V: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
        """(P, Q, first, second): H_PQ gains the Kronecker product of `first` and `second`."""
        pairs, weight = ([(U, V)], 2.0) if U is V else ([(U, V), (V, U)], 1.0)
        for left, left_factors in self.factors:
            for right, right_factors in self.factors:
                for (L, E), (M, F) in ((p, q) for p in left_factors for q in right_factors):
                    for one, other in pairs:
                        yield left, right, weight * L.T @ one @ M, E.T @ other @ F
                        yield left, right, weight * L.T @ one @ F, E.T @ other @ M

    def pieces(self, U: Array, V: Array) -> Iterator[Piece]:
        """Everything but the Kronecker terms, which are summed over all blocks first."""
        if len(self.thin):
            yield Piece(self.thin, self.thin, self._entrywise(U, V))
        if len(self.full):
            values = np.empty((len(self.used), len(self.full)))
            against = self.transposed[self.used]
            for part in chunks(len(self.full), self.size**2):
                stack = self.transposed[self.full[part]].toarray().reshape(-1, self.size, self.size)
                values[:, part] = against @ (U @ stack @ V).reshape(len(stack), -1).T
            yield Piece(self.used, self.full, values)
            others = ~np.isin(self.used, self.full)
            yield Piece(self.full, self.used[others], values[others].T)

    def _entrywise(self, U: Array, V: Array) -> Array:
        a, b = self.support
        Ua, Ub, Va, Vb = U[:, a], U[:, b], V[:, a], V[:, b]
        total = np.empty((len(a), len(self.thin)))
        for part in chunks(len(a), 16 * len(a)):
            p, q = a[part], b[part]
            products = Ua[p] * Vb[q] + Ub[p] * Va[q]
            if U is not V:
                products = (products + Va[p] * Ub[q] + Vb[p] * Ua[q]) / 2
            total[part] = (self.coefficients @ products.T).T
        return 2 * (self.coefficients @ total)
