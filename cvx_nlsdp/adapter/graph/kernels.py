"""The nonlinear operations of the graph, with exact first and second derivatives.

A *tangent* of an array is its Jacobian in the unknowns: one row for each entry, in C order.
It is dense on small problems and sparse on large ones.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.matrices import cross, dense, is_dense, scale_rows
from ...core.program import Array, Matrix
from .forms import NONPOLYNOMIAL


class Pairs(NamedTuple):
    """Where a kernel's derivatives are nonzero, and the number of the coefficient at each place."""

    first: Array
    second: Array
    coefficient: Array

    @staticmethod
    def joined(*groups: tuple[Array, Array, Array]) -> "Pairs":
        """Each group's three arrays are broadcast together."""
        flat = [[part.ravel() for part in np.broadcast_arrays(*group)] for group in groups]
        return Pairs(*map(np.concatenate, zip(np.zeros((3, 0), int), *flat)))


class Kernel(ABC):
    """A smooth function of real arrays. Outside its domain it gives NaN and does not raise."""

    @abstractmethod
    def evaluate(self, *args: Array) -> tuple[Array, Any]:
        """The value, and any state that the derivatives at these arguments need."""

    @abstractmethod
    def push(self, state: Any, tangents: Sequence[Matrix]) -> Matrix | None:
        """The tangent of the value; None stands for zero."""

    @abstractmethod
    def pull(self, state: Any, weight: Array) -> Sequence[Array]:
        """The gradient of <weight, value> in each argument."""

    @abstractmethod
    def curvature(self, state: Any, tangents: Sequence[Matrix], weight: Array) -> Matrix | None:
        """A matrix whose symmetric part is T' (Hessian of <weight, value> in the arguments) T."""

    def degree(self, degrees: Sequence[float]) -> float:
        """The polynomial degree of the value, given those of the arguments."""
        return NONPOLYNOMIAL if any(degrees) else 0

    def homogeneity(self) -> Sequence[float] | None:
        """Powers p with value(c1 a1, c2 a2, ...) = c1^p1 c2^p2 ... value(a1, a2, ...), if any."""
        return None


class Elementwise(Kernel):
    """A function of scalars, applied entry by entry.

    Subclasses are frozen dataclasses: nodes with equal kernels are merged into one call.
    """

    @abstractmethod
    def value(self, *args: Any) -> Array: ...

    @abstractmethod
    def first(self, *args: Any) -> Sequence[Array]:
        """The partial derivative in each argument."""

    @abstractmethod
    def second(self, *args: Any) -> dict[tuple[int, int], Any]:
        """The second partial derivatives (i, j) with i <= j. Those left out are zero."""

    def evaluate(self, *args: Array) -> tuple[Array, Any]:
        return self.value(*args), args

    def push(self, state: Any, tangents: Sequence[Matrix]) -> Matrix:
        first, *rest = map(scale_rows, self.first(*state), tangents)
        return sum(rest, first)

    def pull(self, state: Any, weight: Array) -> Sequence[Array]:
        return [_weighted(weight, partial) for partial in self.first(*state)]

    def curvature(self, state: Any, tangents: Sequence[Matrix], weight: Array) -> Matrix | None:
        total = None
        for (i, j), partial in self.second(*state).items():
            weights = _weighted(weight, partial if i == j else 2 * partial)
            term = cross(tangents[i], scale_rows(weights, tangents[j]))
            total = term if total is None else total + term
        return total

    def first_pairs(self, value: Array, args: Sequence[Array]) -> Pairs:
        """Given numbers for all entries, the (value, argument) pairs that `partials` fills."""
        own = np.arange(value.size)
        return Pairs.joined(*((value, arg, own + k * own.size) for k, arg in enumerate(args)))

    def partials(self, state: Any) -> Sequence[Array]:
        return self.first(*state)

    def second_pairs(self, args: Sequence[Array]) -> Pairs:
        """Likewise the (argument, argument) pairs that `half_seconds` fills."""
        own, keys = np.arange(args[0].size), self.second(*np.full((len(args), 1), 0.5))
        return Pairs.joined(
            *((args[i], args[j], own + k * own.size) for k, (i, j) in enumerate(keys))
        )

    def half_seconds(self, state: Any, weight: Array) -> Sequence[Array]:
        """The entries of a matrix that, added to its transpose, is the weighted Hessian."""
        seconds = self.second(*state).items()
        return [_weighted(weight / 2 if i == j else weight, second) for (i, j), second in seconds]


def _weighted(weight: Array, partial: Any) -> Array:
    # An entry that nothing weighs may lie outside its domain; its NaN must not spread.
    return np.where(weight != 0, weight * partial, 0.0)


class Directional(Kernel):
    """A function of whole arrays, differentiated along a stack of directions at once.

    Each direction is an array of shape (m, *argument shape), where m counts only the unknowns
    that the arguments depend on. An argument that is constant gets None.
    """

    @abstractmethod
    def first(self, state: Any, *directions: Any) -> Array:
        """The m directional derivatives of the value, stacked on the first axis."""

    @abstractmethod
    def second(self, state: Any, weight: Array, *directions: Any) -> Array:
        """The (m, m) second derivatives of <weight, value>. Only the symmetric part is used."""

    @abstractmethod
    def shapes(self, state: Any) -> Sequence[tuple[int, ...]]:
        """The shapes of the arguments."""

    def _directions(self, state: Any, tangents: Sequence[Matrix]) -> tuple[Array, list[Any]]:
        used = [np.flatnonzero(t.any(axis=0)) if is_dense(t) else t.indices for t in tangents]
        active = np.unique(np.concatenate(used))
        return active, [
            dense(tangent[:, active]).T.reshape(len(active), *shape) if len(own) else None
            for tangent, own, shape in zip(tangents, used, self.shapes(state))
        ]

    def push(self, state: Any, tangents: Sequence[Matrix]) -> Matrix:
        active, directions = self._directions(state, tangents)
        if not len(active):
            return None
        columns = self.first(state, *directions).reshape(len(active), -1).T
        shape = (len(columns), tangents[0].shape[1])
        if is_dense(tangents[0]):
            tangent = np.zeros(shape)
            tangent[:, active] = columns
            return tangent
        ends = np.arange(0, columns.size + 1, len(active))
        return sp.csr_array((columns.ravel(), np.tile(active, len(columns)), ends), shape=shape)

    def curvature(self, state: Any, tangents: Sequence[Matrix], weight: Array) -> Matrix | None:
        active, directions = self._directions(state, tangents)
        if not len(active):
            return None
        second, n = self.second(state, weight, *directions), tangents[0].shape[1]
        if is_dense(tangents[0]):
            hessian = np.zeros((n, n))
            hessian[active[:, None], active] = second
            return hessian
        ends = active.searchsorted(np.arange(n + 1)) * len(active)
        return sp.csr_array((second.ravel(), np.tile(active, len(active)), ends), shape=(n, n))


@dataclass(frozen=True)
class Multiply(Elementwise):
    def value(self, *args: Any) -> Array:
        return args[0] * args[1]

    def first(self, *args: Any) -> Sequence[Array]:
        return args[1], args[0]

    def second(self, *args: Any) -> dict[tuple[int, int], Any]:
        return {(0, 1): 1.0}

    def degree(self, degrees: Sequence[float]) -> float:
        return sum(degrees)

    def homogeneity(self) -> Sequence[float]:
        return 1, 1


@dataclass(frozen=True)
class Power(Elementwise):
    """x ** p, for p other than 0 and 1."""

    p: float

    def value(self, *args: Any) -> Array:
        return args[0] ** self.p

    def first(self, *args: Any) -> Sequence[Array]:
        return (self.p * args[0] ** (self.p - 1),)

    def second(self, *args: Any) -> dict[tuple[int, int], Any]:
        return {(0, 0): self.p * (self.p - 1) * args[0] ** (self.p - 2)}

    def degree(self, degrees: Sequence[float]) -> float:
        whole = self.p > 0 and self.p == int(self.p)
        return self.p * degrees[0] if whole else super().degree(degrees)

    def homogeneity(self) -> Sequence[float]:
        return (self.p,)


class MatMul(Kernel):
    """The product of two matrices."""

    def evaluate(self, *args: Array) -> tuple[Array, Any]:
        return args[0] @ args[1], args

    def push(self, state: Any, tangents: Sequence[Matrix]) -> Matrix:
        (A, B), (dA, dB) = state, tangents
        return _times_right(dA, B) + _times_left(A, dB)

    def pull(self, state: Any, weight: Array) -> Sequence[Array]:
        A, B = state
        return weight @ B.T, A.T @ weight

    def curvature(self, state: Any, tangents: Sequence[Matrix], weight: Array) -> Matrix:
        dA, dB = tangents
        # <weight, dA dB> = <weight dB', dA>. Expanding the sparser side is the cheaper way.
        (p, inner), q = state[0].shape, state[1].shape[1]
        if is_dense(dA) or dA.nnz * q <= dB.nnz * p:
            transposed = np.arange(p * inner).reshape(p, inner).T.ravel()
            return cross(_times_right(dA[transposed], 2 * weight), dB)
        transposed = np.arange(inner * q).reshape(inner, q).T.ravel()
        return cross(dA, _times_left(2 * weight, dB[transposed]))

    # The next four are as in Elementwise. Axes are the row, the inner index and the column.
    def first_pairs(self, value: Array, args: Sequence[Array]) -> Pairs:
        A, B, C = args[0][:, :, None], args[1], value[:, None, :]
        in_A, in_B = np.arange(A.size).reshape(A.shape), np.arange(B.size).reshape(B.shape)
        return Pairs.joined((C, A, A.size + in_B), (C, B, in_A))

    def partials(self, state: Any) -> Sequence[Array]:
        return state[0].ravel(), state[1].ravel()

    def second_pairs(self, args: Sequence[Array]) -> Pairs:
        A, B = args
        entries = np.arange(len(A) * B.shape[1]).reshape(len(A), 1, -1)
        return Pairs.joined((A[:, :, None], B, entries))

    def half_seconds(self, state: Any, weight: Array) -> Sequence[Array]:
        return [weight]

    def degree(self, degrees: Sequence[float]) -> float:
        return sum(degrees)

    def homogeneity(self) -> Sequence[float]:
        return 1, 1


def _times_left(A: Array, tangent: Matrix) -> Matrix:
    """The tangent of A @ B from that of B."""
    n = tangent.shape[1]
    if is_dense(tangent):
        return (A @ tangent.reshape(A.shape[1], -1)).reshape(-1, n)
    q = tangent.shape[0] // A.shape[1]
    columns = np.arange(A.shape[1]) * q + np.arange(q)[:, None]
    return _rows_times(A[:, None, :], columns[None], tangent)


def _times_right(tangent: Matrix, B: Array) -> Matrix:
    """The tangent of A @ B from that of A."""
    n = tangent.shape[1]
    if is_dense(tangent):
        return (B.T @ tangent.reshape(-1, len(B), n)).reshape(-1, n)
    columns = np.arange(tangent.shape[0]).reshape(-1, 1, len(B))
    return _rows_times(B.T[None], columns, tangent)


def _rows_times(values: Array, columns: Array, tangent: Matrix) -> Matrix:
    """A Kronecker factor, given as equally long rows, times a sparse tangent."""
    values, columns = np.broadcast_arrays(values, columns)
    ends = np.arange(0, values.size + 1, values.shape[-1], dtype=np.int32)
    shape = (len(ends) - 1, tangent.shape[0])
    return sp.csr_array((values.ravel(), columns.astype(np.int32).ravel(), ends), shape) @ tangent
