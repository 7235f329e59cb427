"""Block-diagonal symmetric matrices, held as flat vectors: factors, scalings and step lengths."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..program import Array, Layout


class Cholesky(NamedTuple):
    """A positive definite flat matrix, with the lower factors of its stacks."""

    matrix: Array
    factors: list[Array]
    logdet: float


def cholesky(layout: Layout, matrix: Array) -> Cholesky | None:
    """None unless the matrix is finite and positive definite."""
    logdet, factors = 0.0, []
    if layout.scalars:
        logdet = np.log(matrix[: layout.scalars]).sum()
    for stack in layout.stacks:
        factor = _lower_factors(stack.of(matrix))
        if factor is None:
            return None
        factors.append(factor)
        logdet += 2 * np.log(factor.diagonal(0, 1, 2)).sum()
    return Cholesky(matrix, factors, float(logdet)) if abs(logdet) < np.inf else None


def _lower_factors(blocks: Array) -> Array | None:
    if len(blocks) == 1:  # LAPACK directly costs a quarter of NumPy's wrapper on a small block
        factor, failed = lapack.dpotrf(blocks[0], lower=1)
        return None if failed else factor[None]
    try:
        return np.linalg.cholesky(blocks)
    except np.linalg.LinAlgError:
        return None


def _inverse_lower(factors: Array) -> Array:
    if len(factors) <= 8 or factors.shape[1] > 8:
        return np.array([lapack.dtrtri(factor, lower=1)[0] for factor in factors])
    inverse = np.zeros_like(factors)
    for i in range(factors.shape[1]):  # forward substitution, on all blocks at once
        inverse[:, i] = -(factors[:, i, None, :i] @ inverse[:, :i])[:, 0]
        inverse[:, i, i] = 1
        inverse[:, i] /= factors[:, i, i, None]
    return inverse


def eigh(blocks: Array) -> tuple[Array, Array]:
    if len(blocks) == 1:
        values, vectors, failed = lapack.dsyevd(blocks[0], lower=1)
        if not failed:
            return values[None], vectors[None]
    return np.linalg.eigh(blocks)


def least_eigenvalues(layout: Layout, matrix: Array) -> Array:
    """The least eigenvalue of each block; minus infinity where a block is not finite."""
    broken = ~np.isfinite(matrix)
    matrix = np.where(broken, 0.0, matrix)
    parts = [np.linalg.eigvalsh(stack.of(matrix))[:, 0] for stack in layout.stacks]
    least = np.concatenate([matrix[: layout.scalars], *parts])
    least[layout.block[broken]] = -np.inf
    return least


def outer(layout: Layout, diagonal: Array) -> Array:
    """The flat matrix whose entry (i, j) is sqrt(d_i d_j)."""
    root = np.sqrt(diagonal)
    return root[layout.row] * root[layout.column]


class Scaling:
    """The congruence T that makes both S~ = T S T' and Z~ = T^-T Z T^-1 diagonal.

    NT makes the two equal, and HKM makes S~ the identity. Their diagonals are `s` and `z`.
    With `band`, the eigenvalues of S Z are first moved into that interval, which changes `Z`.
    """

    def __init__(
        self,
        layout: Layout,
        slack: Cholesky,
        Z: Array,
        kind: str,
        band: tuple[float, float] = (1e-300, np.inf),
    ) -> None:
        self.layout, self.slack, self.Z, self.is_nt = layout, slack, Z, kind == "nt"
        scalars = slack.matrix[: layout.scalars]
        products, self._bases = [scalars * Z[: layout.scalars]], []
        for stack, L in zip(layout.stacks, slack.factors):
            values, Q = eigh(L.swapaxes(1, 2) @ stack.of(Z) @ L)
            products.append(values.ravel())
            self._bases.append(Q)
        found = np.concatenate(products)
        self.products = np.minimum(np.maximum(found, band[0]), band[1])
        self.s = np.sqrt(self.products) if self.is_nt else np.ones(layout.order)
        self.z = self.s if self.is_nt else self.products
        self.scalar_factor = self.s[: layout.scalars] / scalars  # T^2, for the scalar rows
        self.T, root, first = [], np.sqrt(self.s), layout.scalars
        for stack, L, Q in zip(layout.stacks, slack.factors, self._bases):
            own = root[first : first + stack.blocks * stack.size].reshape(stack.blocks, -1, 1)
            self.T.append(own * (Q.swapaxes(1, 2) @ _inverse_lower(L)))
            first += own.size
        self._transposed = [T.swapaxes(1, 2) for T in self.T]
        if (found != self.products).any():
            self.Z = self.unscale_dual(layout.diag(self.z))

    @cached_property
    def _mean_s(self) -> Array:
        return (self.s[self.layout.row] + self.s[self.layout.column]) / 2

    @cached_property
    def weights(self) -> Array | None:
        """(S~ . I)^-1 (Z~ . I) of (4.23), which acts entry by entry. None for NT's identity."""
        return None if self.is_nt else (self.z[self.layout.row] + self.z[self.layout.column]) / 2

    def weigh(self, scaled: Array) -> Array:
        return scaled if self.weights is None else (self.weights * scaled.T).T

    def metric(self, number: int) -> tuple[Array, Array]:
        """For one stack, (U, V) such that H_ij = tr(A_i U A_j V)."""
        U = self._transposed[number] @ self.T[number]
        return U, U if self.is_nt else self.layout.stacks[number].of(self.Z)

    @property
    def scalar_metric(self) -> Array:
        """z / s for the scalar inequalities."""
        return self.Z[: self.layout.scalars] / self.slack.matrix[: self.layout.scalars]

    def scale(self, flat: Array) -> Array:
        """T X T', for one flat matrix or for each column of an array of them."""
        return self._congruence(self.scalar_factor, self.T, flat)

    def unscale_dual(self, scaled: Array) -> Array:
        """T' Z~ T."""
        return self._congruence(self.scalar_factor, self._transposed, scaled)

    def unscale_primal(self, scaled: Array) -> Array:
        """T^-1 S~ T^-T."""
        inverses, first = [], self.layout.scalars
        for L, Q in zip(self.slack.factors, self._bases):
            own = self.s[first : first + L.shape[0] * L.shape[1]].reshape(len(L), 1, -1)
            inverses.append(L @ Q / np.sqrt(own))
            first += own.size
        return self._congruence(1 / self.scalar_factor, inverses, scaled)

    def _congruence(self, scalar: Array, matrices: list[Array], flat: Array) -> Array:
        result, scalars = np.empty(flat.shape), self.layout.scalars
        if scalars:
            result[:scalars] = (scalar * flat[:scalars].T).T
        for (span, count, d), T in zip(self.layout.stacks, matrices):
            half = T @ flat[span].reshape(count, d, -1)
            if flat.ndim == 1:
                np.matmul(half, T.swapaxes(1, 2), out=result[span].reshape(count, d, d))
            else:
                shape = (count, d, d, flat.shape[1])
                np.matmul(T[:, None], half.reshape(shape), out=result[span].reshape(shape))
        return result

    def second_order(self, dS: Array, dZ: Array) -> Array:
        """(S~ . I)^-1 (dS~ o dZ~): the term that Newton's linearisation of S Z leaves out."""
        product = dS * dZ
        for stack in self.layout.stacks:
            half = stack.of(dS) @ stack.of(dZ)
            stack.of(product)[:] = (half + half.swapaxes(1, 2)) / 2
        return product / self._mean_s

    def primal_reach(self, dS: Array) -> float:
        """The largest a with S~ + a dS~ semidefinite."""
        return self._reach(dS / self._outer_s)

    def dual_reach(self, dZ: Array) -> float:
        return self._reach(dZ / (self._outer_s if self.is_nt else outer(self.layout, self.z)))

    @cached_property
    def _outer_s(self) -> Array:
        return outer(self.layout, self.s)

    def _reach(self, relative: Array) -> float:
        least = relative[: self.layout.scalars].min(initial=0.0)
        for stack in self.layout.stacks:
            if stack.blocks == 1:
                values = lapack.dsyevd(stack.of(relative)[0], compute_v=0, lower=1)[0]
            else:
                values = np.linalg.eigvalsh(stack.of(relative))
            least = min(least, values.min())
        return np.inf if least >= 0 else float(-1 / least)

    def reflect(self, X: Array, floor: float) -> Array:
        """A positive definite matrix near X: relative to S, eigenvalues v become max(|v|, floor)."""
        relative = self.scale(X) / self._outer_s
        scalars = self.layout.scalars
        relative[:scalars] = np.maximum(np.abs(relative[:scalars]), floor)
        for stack in self.layout.stacks:
            values, Q = eigh(stack.of(relative))
            stack.of(relative)[:] = Q * np.maximum(np.abs(values), floor)[:, None] @ Q.swapaxes(1, 2)
        return self.unscale_primal(relative * self._outer_s)
