"""Kernels for functions of one square matrix. Each state starts with an array of its shape."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.program import Array, Matrix
from .kernels import Directional


class MatrixKernel(Directional):
    @abstractmethod
    def factor(self, matrix: Array) -> tuple[Any, tuple[Array, ...]]:
        """The value and the state. May raise LinAlgError outside the domain."""

    def evaluate(self, *args: Array) -> tuple[Array, Any]:
        (matrix,) = args
        try:
            if np.isfinite(matrix).all():
                return self.factor(matrix)
        except np.linalg.LinAlgError:
            pass
        value, state = self.factor(np.eye(len(matrix)))
        return value * np.nan, state

    def shapes(self, state: Any) -> Sequence[tuple[int, ...]]:
        return (state[0].shape,)


def _pairings(left: Array, right: Array) -> Array:
    """The inner product of every matrix in one stack with every matrix in another."""
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T


class LogDet(MatrixKernel):
    """Of a symmetric positive definite matrix."""

    def factor(self, matrix: Array) -> tuple[Any, tuple[Array, ...]]:
        root = np.linalg.cholesky(matrix)
        whitener = np.linalg.inv(root)
        return 2 * np.log(root.diagonal()).sum(), (whitener, whitener.T @ whitener)

    def pull(self, state: Any, weight: Array) -> Sequence[Array]:
        return (weight * state[1],)

    def push(self, state: Any, tangents: Sequence[Matrix]) -> Matrix:
        return self.first(state, tangents[0].T).T  # needs no dense stack of directions

    def first(self, state: Any, *directions: Any) -> Array:
        flat = directions[0].reshape(directions[0].shape[0], -1)
        return flat @ state[1].reshape(-1, 1)

    def second(self, state: Any, weight: Array, *directions: Any) -> Array:
        whitened = state[0] @ directions[0] @ state[0].T
        return -weight * _pairings(whitened, whitened)


class Inverse(MatrixKernel):
    def factor(self, matrix: Array) -> tuple[Any, tuple[Array, ...]]:
        inverse = np.linalg.inv(matrix)
        return inverse, (inverse,)

    def pull(self, state: Any, weight: Array) -> Sequence[Array]:
        return (-state[0].T @ weight @ state[0].T,)

    def first(self, state: Any, *directions: Any) -> Array:
        return -state[0] @ directions[0] @ state[0]

    def second(self, state: Any, weight: Array, *directions: Any) -> Array:
        steps = state[0] @ directions[0]
        return 2 * _pairings(steps.swapaxes(1, 2) @ (weight @ state[0].T), steps)


class Logm(MatrixKernel):
    """The logarithm of a symmetric positive definite matrix, differentiated in its eigenbasis."""

    def factor(self, matrix: Array) -> tuple[Any, tuple[Array, ...]]:
        values, basis = np.linalg.eigh(matrix)
        if values[0] <= 0:
            raise np.linalg.LinAlgError
        return (basis * np.log(values)) @ basis.T, (basis, values)

    def pull(self, state: Any, weight: Array) -> Sequence[Array]:
        return (self.first(state, weight),)  # the derivative is self-adjoint

    def first(self, state: Any, *directions: Any) -> Array:
        basis, values = state
        slopes = _log_slope(values[:, None], values)
        return basis @ (slopes * (basis.T @ directions[0] @ basis)) @ basis.T

    def second(self, state: Any, weight: Array, *directions: Any) -> Array:
        basis, values = state
        steps = basis.T @ directions[0] @ basis
        weights = _log_bends(values) * (basis.T @ weight @ basis)[:, None, :]
        return 2 * _pairings(np.einsum("aik,ikj->akj", steps, weights, optimize=True), steps)


def _log_slope(a: Array, b: Array) -> Array:
    """The first divided difference of the logarithm."""
    low, gap = np.minimum(a, b), np.abs(a - b)
    return np.where(gap > 0, np.log1p(gap / low) / np.where(gap > 0, gap, 1), 1 / low)


def _log_bends(values: Array) -> Array:
    """The second divided differences of the logarithm, for every three of the values."""
    low, middle, high = np.sort(np.meshgrid(values, values, values), axis=0)
    apart = high - low > 1e-5 * high
    change = _log_slope(middle, high) - _log_slope(low, middle)
    coincident = -4.5 / (low + middle + high) ** 2
    return np.where(apart, change / np.where(apart, high - low, 1), coincident)
