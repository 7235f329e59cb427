"""Kernels that reduce each row of a matrix to one number."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import special

from ...core.matrices import cross, is_dense, scale_rows
from ...core.program import Array, Matrix
from .kernels import Kernel
from .scalars import kink_slopes


class RowKernel(Kernel):
    """Each row's Hessian is diag(d) - c g g', where g is its gradient.

    Subclasses are frozen dataclasses: equal kernels on rows of one length are merged into one call.
    """

    @abstractmethod
    def value(self, rows: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, rows: Array, value: Array) -> tuple[Array, Array, Array]:
        """g, d and c. `value` and c are columns."""

    def evaluate(self, *args: Array) -> tuple[Array, Any]:
        value = self.value(args[0])
        return value, (args[0], value[:, None])

    def push(self, state: Any, tangents: Sequence[Matrix]) -> Matrix:
        return _row_sums(self.derivatives(*state)[0], tangents[0])

    def pull(self, state: Any, weight: Array) -> Sequence[Array]:
        return (weight[:, None] * self.derivatives(*state)[0],)

    def curvature(self, state: Any, tangents: Sequence[Matrix], weight: Array) -> Matrix:
        (g, d, c), (tangent,) = self.derivatives(*state), tangents
        pushed = _row_sums(g, tangent)
        diagonal = cross(tangent, scale_rows((weight[:, None] * d).ravel(), tangent))
        return diagonal - cross(pushed, scale_rows(weight * c.ravel(), pushed))


def _row_sums(weights: Array, tangent: Matrix) -> Matrix:
    if is_dense(tangent):
        return (weights[:, None, :] @ tangent.reshape(*weights.shape, -1))[:, 0]
    ends = np.arange(0, weights.size + 1, weights.shape[1])
    return sp.csr_array((weights.ravel(), np.arange(weights.size), ends)) @ tangent


@dataclass(frozen=True)
class LogSumExp(RowKernel):
    def value(self, rows: Array) -> Array:
        return special.logsumexp(rows, axis=1)

    def derivatives(self, rows: Array, value: Array) -> tuple[Array, Array, Array]:
        shares = np.exp(rows - value)
        return shares, shares, np.ones_like(value)


@dataclass(frozen=True)
class Norm(RowKernel):
    """The p-norm for p > 1. A row of zeros gets a subgradient."""

    p: float

    def value(self, rows: Array) -> Array:
        largest = np.abs(rows).max(axis=1)  # dividing by it keeps the powers from overflowing
        unit = rows / np.where(largest > 0, largest, 1)[:, None]
        return largest * np.linalg.norm(unit, self.p, axis=1)

    def derivatives(self, rows: Array, value: Array) -> tuple[Array, Array, Array]:
        p, at_kink = self.p, value == 0
        radius = np.where(at_kink, np.inf, value)
        ratio, c = np.abs(rows) / radius, (p - 1) / radius
        g = np.sign(rows) * ratio ** (p - 1)
        if at_kink.any():
            g = np.where(at_kink, kink_slopes(rows.shape) * rows.shape[1] ** (1 / p - 1), g)
        return g, c * np.maximum(ratio, 1e-12) ** (p - 2), c

    def homogeneity(self) -> Sequence[float]:
        return (1,)
