"""The Newton matrix [[G + H, J'], [J, -shift]] in the many unknowns: how to build and factor it."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ....core import memory
from ....core.matrices import dense, entries, is_dense, stack_rows
from ....core.program import Array, Matrix, Point, Program
from ....options import Options
from ..scaling import Scaling
from ..structure import generic_hessian
from . import factors
from .assembly import Assembler, as_slice
from .eigenbasis import Eliminable, Elimination, Links, find_eliminable
from .factors import Solve

# Below this share of its diagonal entry, a Cholesky pivot is mostly rounding error.
LEAST_PIVOT = 1e-13
QR_FLOPS = 3e9


class Terms(NamedTuple):
    """What the Newton matrix is made of, in all the unknowns."""

    scaling: Scaling
    A: Matrix
    scaled_A: Array | None  # T A_i T', if A is dense
    G: Matrix | None
    J: Matrix
    shift: Array
    floor: Array  # a natural size for each diagonal entry, for those that H leaves near zero


class Plan:
    """The routes chosen for one program."""

    def __init__(self, program: Program, generic: Point, many: Array, options: Options) -> None:
        memory_limit, exact = options.memory_limit, options.hessian == "exact"
        self.layout, self.many = program.layout, as_slice(many)
        self.count = len(many)
        self.eliminated: list[Eliminable] = []
        self.lifted = np.zeros(0, int)  # scalar inequalities kept as rows beside the equalities
        self.rest, self.is_sparse = np.arange(len(many)), False
        self._parts: Parts | None = None
        _, J, A = generic.derivatives
        size = 8.0 * 6 * program.layout.length * (program.unknowns - len(many))
        if is_dense(A) or not len(many):
            size += 8.0 * 3 * (len(many) + program.equalities) ** 2
            memory.require(size, memory_limit, "its Newton matrix")
            return
        A, J = A[:, self.many], sp.csr_array(J)[:, self.many]
        everywhere = np.ones(len(self.layout.sizes), bool)
        G = generic_hessian(program, generic, True, everywhere) if exact else None
        G = None if G is None else sp.csr_array(G)[self.many][:, self.many]
        position = np.full(program.unknowns, -1)
        position[many] = self.rest
        symmetric = [p for ids in program.structure.symmetric if (p := position[ids]).min() >= 0]
        if exact and options.scaling == "nt":
            self._choose_eliminated(A, J, G, symmetric)
        nonzeros = self._choose_sparse(A, J, G) if exact and not self.eliminated else 0.0
        order = len(self.rest) + J.shape[0] + len(self.lifted)
        size += 8.0 * (12 * nonzeros if self.is_sparse else 3 * order**2)
        for variable in self.eliminated:
            spread = np.count_nonzero(np.diff(J[:, variable.upper].indptr) > 1)
            size += 8.0 * (len(self.rest) + len(self.lifted) + spread + 100) * len(variable.upper)
        memory.require(size, memory_limit, "its Newton matrix")
        position = np.full(len(many), -1)
        position[self.rest] = np.arange(len(self.rest))
        symmetric = [p for ids in symmetric if (p := position[ids]).min() >= 0]
        self.assembler = Assembler(self.layout, A[:, self.rest], symmetric, self.lifted)

    def _choose_eliminated(
        self, A: Matrix, J: Matrix, G: Matrix | None, symmetric: list[Array]
    ) -> None:
        for ids in sorted(symmetric, key=len, reverse=True):
            found = find_eliminable(self.layout, A, J, G, ids)
            if found is not None and all(
                other.block != found.block and (G is None or not G[other.upper][:, found.upper].nnz)
                for other in self.eliminated
            ):
                self.eliminated.append(found)
                self.lifted = np.union1d(self.lifted, found.scalar_rows)
                self.rest = np.setdiff1d(self.rest, found.upper)

    def _choose_sparse(self, A: Matrix, J: Matrix, G: Matrix | None) -> float:
        """Decides on a sparse factorisation, and returns the number of nonzeros it starts from."""
        n = A.shape[1]
        order = n + J.shape[0]
        if order < 500:
            return 0.0
        flat, column, _ = entries(A)
        pairs = np.unique(self.layout.block[flat] * n + column)
        counts = np.bincount(pairs // n, minlength=len(self.layout.sizes)).astype(float)
        # One long row, such as a budget, would fill H; as a row of its own it costs nothing.
        long_rows = np.flatnonzero(counts[: self.layout.scalars] > max(np.sqrt(n), 40))
        extra = counts[long_rows].sum() + J.nnz + (0 if G is None else G.nnz)
        counts[long_rows] = 0
        nonzeros = float(counts @ counts + extra)
        if nonzeros < 0.04 * order**2:
            self.is_sparse, self.lifted = True, long_rows
        return nonzeros

    def parts(self, terms: Terms) -> "Parts":
        sources = terms.A, terms.G, terms.J
        if self._parts is None or any(a is not b for a, b in zip(sources, self._parts.sources)):
            self._parts = Parts(self, *sources, self._parts)
        return self._parts


class Parts:
    """Sparse derivatives, cut up as the plan needs them. Constant ones are cut only once."""

    def __init__(
        self, plan: Plan, A: Matrix, G: Matrix | None, J: Matrix, old: "Parts | None"
    ) -> None:
        self.sources, rest = (A, G, J), as_slice(plan.rest)
        self.A: Matrix
        self.rest_of_A: Matrix
        if old is not None and old.sources[0] is A:
            self.A, self.rest_of_A = old.A, old.rest_of_A
        else:
            self.A = _columns(A, plan.many)
            self.rest_of_A = _columns(self.A, rest)
        self.G: Matrix = None if G is None else G[plan.many][:, plan.many]
        self.J = _columns(J, plan.many)
        if len(plan.lifted):
            self.J = stack_rows([self.J, self.A[plan.lifted]])
        if not plan.is_sparse:
            self.links = [
                Links(v, plan.layout, self.A, self.G, self.J, plan.rest) for v in plan.eliminated
            ]
            self.dense_J = dense(_columns(self.J, rest))
            self.rest_of_G = entries(np.zeros((0, 0)) if self.G is None else self.G[rest][:, rest])


def _columns(matrix: Matrix, columns: Any) -> Matrix:
    everything = isinstance(columns, slice) and columns == slice(0, matrix.shape[1])
    return matrix if everything and not is_dense(matrix) else sp.csr_array(matrix)[:, columns]


class CoreMatrix:
    """The matrix at one iterate. It can be factored again with another regularisation."""

    def __init__(self, plan: Plan, terms: Terms) -> None:
        self.plan, self.terms = plan, terms
        many, scaling = plan.many, terms.scaling
        self.shift, self.floor = terms.shift, terms.floor[many]
        self.eliminations: list[Elimination] = []
        if terms.scaled_A is not None or not plan.count:
            self.G = None if terms.G is None else terms.G[many][:, many]
            self.J = dense(terms.J[:, many])
            root = np.zeros((0, 0)) if not plan.count else self._root()
            self.M = root.T @ root
            if self.G is not None:
                self.M += self.G
            return
        parts = plan.parts(terms)
        self.A, self.G, self.J, A = parts.A, parts.G, parts.J, parts.rest_of_A
        if len(plan.lifted):
            self.shift = np.concatenate([self.shift, 1 / scaling.scalar_metric[plan.lifted]])
        if plan.is_sparse:
            self.M = plan.assembler.sparse(A, scaling)
            self.M = self.M if self.G is None else self.M + sp.csr_array(self.G)
            return
        self.eliminations = [Elimination(links, scaling) for links in parts.links]
        changed = [e.metric for e in self.eliminations if e.metric is not None]
        self.M = plan.assembler.dense(A, scaling, changed) if len(plan.rest) else np.zeros((0, 0))
        self.J, self.floor = parts.dense_J, self.floor[plan.rest]
        i, j, values = parts.rest_of_G
        self.M[i, j] += values

    def _root(self) -> Array:
        """The matrix whose Gram matrix is H."""
        terms, scaling = self.terms, self.terms.scaling
        if terms.scaled_A is None:
            root = scaling.scale(self.A.toarray())
        else:
            root = terms.scaled_A[:, self.plan.many]
        return root if scaling.weights is None else np.sqrt(scaling.weights)[:, None] * root

    def factor(self, added: Array, relative: float = 0.0) -> Solve | None:
        """A solver for the matrix with `added`, and `relative` times itself, on its diagonal."""
        plan, n = self.plan, self.M.shape[0]
        extra = added[plan.rest]
        if relative:
            extra += relative * np.abs(self.M.diagonal())
        if n + len(self.shift) == 0 and not self.eliminations:
            return lambda rhs: rhs
        if plan.is_sparse:
            M, negative = self.M + sp.diags_array(extra), sp.diags_array(-self.shift)
            K = sp.block_array([[M, self.J.T], [self.J, negative]], format="csr")
            solve = factors.sparse_solver(K, n, self._equilibrate(K, n, relative))
        else:
            solve = self._dense_solver(extra, relative)
        if solve is None and not relative and self._suits_qr():
            return factors.qr_solver(self._upper_root(), added)
        if solve is None or not (self.eliminations or len(plan.lifted)):
            return solve
        return lambda rhs: self._solve_around(solve, rhs)

    def _suits_qr(self) -> bool:
        flat = self.G is None or not (self.G.any() if is_dense(self.G) else self.G.count_nonzero())
        small = self.plan.layout.length * float(self.plan.count) ** 2 <= QR_FLOPS
        return flat and small and not len(self.terms.shift)

    def _upper_root(self) -> Array:
        layout = self.plan.layout
        upper = layout.row <= layout.column
        return (
            self._root()[upper] * np.where(layout.row < layout.column, np.sqrt(2), 1)[upper, None]
        )

    def _dense_solver(self, extra: Array, relative: float) -> Solve | None:
        n, m = len(self.M), len(self.shift)
        K = np.block([[self.M, self.J.T], [self.J, np.diag(-self.shift)]]) if m else self.M.copy()
        K.ravel()[: n * (n + m + 1) : n + m + 1] += extra
        for elimination in self.eliminations:
            elimination.update(K)
        if m:
            return factors.indefinite_solver(K, n, self._equilibrate(K, n, relative))
        if not n:
            return lambda rhs: rhs
        fussy = not relative and self._suits_qr()
        return factors.cholesky_solver(K, LEAST_PIVOT if fussy else 0.0)

    def _equilibrate(self, K: Matrix, n: int, relative: float) -> Array:
        """A scaling to unit diagonal and unit rows of J. Also lifts shifts that rounding hides."""
        diagonal = np.abs(K.diagonal())
        columns = 1 / np.maximum(diagonal[:n], self.floor)
        rows = diagonal[n:] + (self.J * self.J) @ columns
        if is_dense(K):
            K.ravel()[n * (len(K) + 1) :: len(K) + 1] -= max(relative, 1e-15) * rows
        return np.sqrt(np.concatenate([columns, 1 / rows]))

    def _solve_around(self, solve: Solve, rhs: Array) -> Array:
        """Solves for all the many, given a solver for what elimination and lifting leave."""
        plan, columns = self.plan, rhs.reshape(len(rhs), -1)
        lifted = np.zeros((len(plan.lifted), columns.shape[1]))
        reduced = np.concatenate([columns[plan.rest], columns[plan.count :], lifted])
        own = [e.coordinates(columns[e.upper]) for e in self.eliminations]
        for elimination, coordinates in zip(self.eliminations, own):
            reduced[elimination.coupled] -= elimination.felt(coordinates)
        reduced = solve(reduced)
        result = np.empty(columns.shape)
        result[plan.rest] = reduced[: len(plan.rest)]
        result[plan.count :] = reduced[len(plan.rest) : len(reduced) - len(lifted)]
        for e, coordinates in zip(self.eliminations, own):
            result[e.upper] = e.unknowns(coordinates - e.pushed(reduced[e.coupled]))
        return result.reshape(rhs.shape)
