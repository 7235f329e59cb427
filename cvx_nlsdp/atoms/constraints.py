"""Orthonormality and strict inequalities, which are written with CVXPY's own constraints."""

from numbers import Real
from typing import Any

import numpy as np
from cvxpy.constraints import PSD, Inequality
from cvxpy.constraints.constraint import Constraint

from ..core.naming import describe
from ..errors import ModelError
from .base import matrix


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
