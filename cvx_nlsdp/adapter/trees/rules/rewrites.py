"""Spellings that are replaced by an equal expression, which is smoother or plainly convex."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm

from ..analysis import is_semidefinite
from ..registry import rewrite
from ..values import dense_value


def _exponent(node: Any) -> float | None:
    is_fixed_power = isinstance(node, Power) and isinstance(node.p, cp.Constant)
    return float(node.p.value) if is_fixed_power else None


def _squared_moduli(z: cp.Expression) -> cp.Expression:
    return cp.square(cp.real(z)) + cp.square(cp.imag(z)) if z.is_complex() else cp.square(z)


@rewrite(Power, PowerApprox)
def _power(atom: Any) -> cp.Expression | None:
    base, p = atom.args[0], _exponent(atom)
    if p == 0.5:
        return _as_norm(base)
    if p is None or p <= 0 or p % 2:
        return None
    # An even power removes the kink of an absolute value or a Euclidean norm.
    if isinstance(base, cp.abs):
        squares = _squared_moduli(base.args[0])
    elif isinstance(base, Pnorm) and base.p == 2:
        squares = cp.sum(_squared_moduli(base.args[0]), axis=base.axis, keepdims=base.keepdims)
    else:
        return None
    return squares if p == 2 else cp.power(squares, p / 2)


def _as_norm(total: Any) -> cp.Expression | None:
    """The root of a sum of squares. As a norm it is convex, and may reach zero."""
    if isinstance(total, Sum) and total.axis is not None and _is_real_square(total.args[0]):
        terms = total.args[0].args[0]
        is_matrix = terms.ndim == 2 and total.axis in (0, 1) and not total.keepdims
        return cp.norm(terms, 2, axis=total.axis) if is_matrix else None
    if total.shape != ():
        terms = total.args if isinstance(total, AddExpression) else [total]
        if not all(_is_real_square(term) and term.shape == total.shape for term in terms):
            return None
        columns = cp.vstack([cp.vec(term.args[0], order="C") for term in terms])
        return cp.reshape(cp.norm(columns, 2, axis=0), total.shape, order="C")
    roots = list(map(_root, total.args if isinstance(total, AddExpression) else [total]))
    if any(root is None for root in roots):
        return None
    return cp.norm(cp.hstack([cp.vec(root, order="C") for root in roots]), 2)


def _is_real_square(node: Any) -> bool:
    return _exponent(node) == 2 and not node.args[0].is_complex()


def _root(term: Any) -> cp.Expression | None:
    """An expression whose squared entries add up to this scalar, if one is in sight."""
    if isinstance(term, Sum) and _is_real_square(term.args[0]):
        term = term.args[0]
    if _is_real_square(term):
        return term.args[0]
    if type(term) is MulExpression and term.args[0] is term.args[1] and not term.is_complex():
        return term.args[0] if term.args[0].ndim == 1 else None
    if isinstance(term, cp.quad_over_lin | QuadForm) and isinstance(term.args[1], cp.Constant):
        x, constant = term.args[0], dense_value(term.args[1])
        if isinstance(term, cp.quad_over_lin):
            return x / np.sqrt(constant.item()) if constant > 0 else None
        if constant.ndim == 2 and is_semidefinite(constant):
            sizes = np.sqrt(constant.diagonal().real)  # factored at unit diagonal, for accuracy
            divisors = np.where(sizes > 0, sizes, 1)
            values, basis = np.linalg.eigh(constant / np.outer(divisors, divisors))
            return (np.sqrt(values.clip(0))[:, None] * basis.conj().T * sizes) @ x
    return None


@rewrite(cp.quad_over_lin)
def _sum_of_squared_moduli(atom: Any) -> cp.Expression | None:
    x, y = atom.args
    return atom.copy([x.args[0], y]) if isinstance(x, cp.abs) else None


@rewrite(cp.perspective)
def _perspective(atom: Any) -> cp.Expression:
    """s f(x / s), with s kept positive."""
    s = cp.reshape(atom.args[0], (), order="C")
    scaled = {id(x): x * cp.inv_pos(s) for x in atom.args[1:]}

    def substituted(node: Any) -> Any:
        if id(node) not in scaled:
            scaled[id(node)] = node.copy(list(map(substituted, node.args))) if node.args else node
        return scaled[id(node)]

    return cp.reshape(s * substituted(atom.f), atom.shape, order="C")
