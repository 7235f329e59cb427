"""Constraints on rank and orthonormality, and strict inequalities."""

from functools import partial
from numbers import Integral, Real
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, Inequality
from cvxpy.constraints.constraint import Constraint

from ..adapter.builder import Builder
from ..adapter.constraints import CONSTRAINT_RULES, ConstraintRule, Side
from ..adapter.forms import Form
from ..adapter.lowering import Lowering
from ..adapter.registry import EXACT, describe
from ..errors import ModelError
from ..matrices import dense
from ..program import Array
from .base import matrix, start


def strictly(constraint: Constraint, margin: float = 1e-6) -> Constraint:
    """The inequality `constraint` with room to spare, in the units of its two sides.

    a <= b becomes a + margin <= b, and A >> B becomes A >> B + margin I.
    """
    if isinstance(margin, bool) or not (isinstance(margin, Real) and 0 < float(margin) < np.inf):
        raise ModelError(f"In strictly, margin must be a positive number, not {margin!r}.")
    if isinstance(constraint, PSD):
        identity = np.broadcast_to(np.eye(constraint.shape[-1]), constraint.shape)
        return constraint.expr >> margin * identity
    if isinstance(constraint, Inequality):
        return constraint.args[0] + margin <= constraint.args[1]
    raise ModelError(
        f"strictly takes an inequality written with <=, >=, << or >>, not {describe(constraint)}."
    )


def orthonormal(X: Any) -> Constraint:
    """X' X == I: the columns of X are orthonormal. For a wide X, its rows are."""
    X = matrix("orthonormal", "X", X)
    X = X.T if X.shape[0] < X.shape[1] else X
    return (X.H if X.is_complex() else X.T) @ X == np.eye(X.shape[1])


def rank_at_most(X: Any, r: int) -> Constraint:
    """The rank of X is r or less. The violation is the next singular value of X."""
    if not isinstance(r, Integral) or isinstance(r, bool) or r < 0:
        raise ModelError(f"In rank_at_most, r must be an integer of at least 0, not {r!r}.")
    return RankAtMost(matrix("rank_at_most", "X", X), int(r))


class RankAtMost(Constraint):
    def __init__(self, X: cp.Expression, rank: int, constr_id: int | None = None) -> None:
        self.rank = rank
        super().__init__([X], constr_id)

    def get_data(self) -> list[Any]:
        return [self.rank, self.id]

    def name(self) -> str:
        return f"rank_at_most({self.args[0].name()}, {self.rank})"

    def is_dcp(self, dpp: bool = False) -> bool:
        return False

    def is_dgp(self, dpp: bool = False) -> bool:
        return False

    def is_dqcp(self) -> bool:
        return False

    def is_dnlp(self) -> bool:
        return False

    @property
    def residual(self) -> float | None:
        value = self.args[0].value
        return None if value is None else _distance(self, dense(value))


def _distance(constraint: RankAtMost, X: Array) -> float:
    """From X to the nearest matrix of the allowed rank, in the spectral norm."""
    if not np.isfinite(X).all():
        return np.inf
    return float(np.linalg.svd(X, compute_uv=False)[constraint.rank :].max(initial=0.0))


def _impose_rank(lowering: Lowering, constraint: RankAtMost, X: Form) -> None:
    """X is a product of two thin factors, or of one with itself if X is known to be PSD."""
    builder, rank = lowering.builder, constraint.rank
    if rank >= min(X.shape):
        return
    if rank == 0:
        builder.zero(X)
        return
    shape = (2, sum(X.shape), rank)
    first = start(builder, partial(_factors, rank=rank), [X.real, X.imag], shape)
    left = _factor(builder, first[:, : X.shape[0]], X.is_complex)
    is_gram = X.shape[0] == X.shape[1] and constraint.args[0].is_psd()
    right = left if is_gram else _factor(builder, first[:, X.shape[0] :], X.is_complex)
    builder.zero(X - builder.matmul(left, right.H))


def _factor(builder: Builder, first: Form, is_complex: bool) -> Form:
    real = builder.auxiliary(first.shape[1:], first[0])
    return real + 1j * builder.auxiliary(first.shape[1:], first[1]) if is_complex else real


def _factors(real: Array, imaginary: Array, rank: int) -> Array:
    """The two factors of a truncated SVD, one above the other: real parts, then imaginary."""
    U, values, Vh = np.linalg.svd(real + 1j * imaginary if imaginary.any() else real, False)
    factors = np.vstack([U, Vh.conj().T])[:, :rank] * np.sqrt(values[:rank])
    # A zero column is a saddle point, and so is one along an axis when X is a multiple of I.
    size = np.abs(factors).max() or 1.0
    exact = values[rank] <= 1e-8 * values[rank - 1] and values[rank - 1] > 0
    noise = np.random.default_rng(0).normal(size=(max(real.shape), rank))
    factors = factors + (not exact) * 1e-2 * size * np.vstack([noise[:n] for n in real.shape])
    return np.array([factors.real, factors.imag])


CONSTRAINT_RULES[RankAtMost] = ConstraintRule(
    lambda constraint: [Side(constraint.args[0], EXACT, 1)],
    _impose_rank,
    lambda constraint, X: -_distance(constraint, X),
)
