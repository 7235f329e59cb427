"""Products of matrices that may all depend on variables. Each is a plain CVXPY expression."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import hermitian_wrap, symmetric_wrap

from ..errors import ModelError
from .base import expression, matrix, require_shape, square


def _adjoint(M: cp.Expression) -> cp.Expression:
    return M.H if M.is_complex() else M.T


def _known_hermitian(M: cp.Expression) -> cp.Expression:
    return hermitian_wrap(M) if M.is_complex() else symmetric_wrap(M)


def sym(M: Any) -> cp.Expression:
    """The symmetric part (M + M') / 2 of a square matrix; the Hermitian part of a complex one."""
    M = square("sym", "M", M)
    return _known_hermitian((M + _adjoint(M)) / 2)


def congruence(A: Any, P: Any) -> cp.Expression:
    """A' P A, for a square P and an A with as many rows."""
    A, P = matrix("congruence", "A", A), square("congruence", "P", P)
    require_shape("congruence", "A", A, (P.shape[0], A.shape[1]))
    product = _adjoint(A) @ (P @ A)
    return _known_hermitian(product) if P.is_hermitian() else product


def lyapunov(A: Any, P: Any, *, discrete: bool = False) -> cp.Expression:
    """A' P + P A, or A' P A - P in discrete time.

    A is stable exactly when some positive definite P makes this negative definite.
    """
    A, P = square("lyapunov", "A", A), square("lyapunov", "P", P)
    require_shape("lyapunov", "P", P, A.shape)
    form = _adjoint(A) @ (P @ A) - P if discrete else _adjoint(A) @ P + P @ A
    return _known_hermitian(form) if P.is_hermitian() else form


def quad_form(x: Any, P: Any) -> cp.Expression:
    """The scalar x' P x, or its real part. Both arguments may depend on variables."""
    x, P = expression(x), square("quad_form", "P", P)
    if x.size != P.shape[0] or x.size != max(x.shape, default=1):
        raise ModelError(
            f"In quad_form, x must be a vector of length {P.shape[0]}, but has shape {x.shape}."
        )
    x = cp.vec(x, order="C")
    if P.is_constant() and P.is_hermitian() and not x.is_constant():
        return cp.quad_form(x, P)  # whose curvature CVXPY knows
    value = cp.conj(x) @ (P @ x) if x.is_complex() else x @ (P @ x)
    return cp.real(value) if value.is_complex() else value


def kron(A: Any, B: Any) -> cp.Expression:
    """The Kronecker product of the matrices A and B. Both may depend on variables."""
    A, B = expression(A), expression(B)
    vectors = A.ndim < 2 and B.ndim < 2
    A, B = matrix("kron", "A", A, (1, -1)), matrix("kron", "B", B, (1, -1))
    if A.is_constant() or B.is_constant():
        product = cp.kron(A, B)
    else:
        product = cp.multiply(cp.kron(A, np.ones(B.shape)), cp.kron(np.ones(A.shape), B))
    return product[0] if vectors else product
