"""Constraints that compare abs(z) or norm(z) with a constant, as smooth rows in z alone.

With r = |z| and a limit c > 0, r - c becomes (r^2 - c^2) / 2c. The two have the same sign
everywhere and the same gradient where they vanish, so multipliers and tolerances carry over.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, multiply
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from ...core.program import Array
from ..graph.bounds import as_rows
from ..graph.forms import Form, arrange
from ..graph.kernels import Power
from .lowering import Lowering
from .registry import AFFINE, EXACT

# The side of zero on which each kind of constraint keeps its expression.
_SIDES = {Inequality: -1, NonPos: -1, NonNeg: 1, Equality: 0, Zero: 0}


class Comparison(NamedTuple):
    """A constraint whose expression is scale * atom + rest, with constant scale and rest."""

    atom: Any
    scale: Any
    rest: Any
    is_cap: bool  # it bounds the atom above, and not below
    is_convex: bool  # the rows that replace it are known to be

    def is_linear(self) -> bool:
        """Whether each magnitude is a real entry's, so that a cap is two rows in that entry."""
        entrywise = not isinstance(self.atom, Pnorm)
        return self.is_cap and entrywise and not self.atom.args[0].is_complex()


def comparison(lowering: Lowering, constraint: Any) -> Comparison | None:
    """The constraint as a Comparison, if it is one that `reworded` can state exactly."""
    if type(constraint) not in _SIDES or (path := _path(lowering, constraint.expr)) is None:
        return None
    atom, scale, rest = _collected(lowering, path)
    z = atom.args[0]
    if z.size == 0 or lowering.is_directed(z) or scale.is_complex() or rest.is_complex():
        return None
    if not lowering.presolve and any(map(lowering.has_parameters, (scale, rest))):
        return None
    if not (sign := int(lowering.read(scale, _strict_sign))):
        return None
    if z.size == atom.size and lowering.sign(z):
        return None  # the magnitude is z or -z, which is smoother still
    found = Comparison(atom, scale, rest, sign * _SIDES[type(constraint)] < 0, False)
    if not found.is_linear() and (
        isinstance(atom, cp.norm_inf) or lowering.read(rest, _strict_sign) != -sign
    ):
        return None
    lowering.lower(z)
    return found._replace(is_convex=found.is_cap and lowering.curvature(z, EXACT) == AFFINE)


def reworded(lowering: Lowering, found: Comparison, shape: tuple[int, ...]) -> Form:
    """Rows to stand in for an expression of this shape. Their multipliers add up along axis 0."""
    builder, atom = lowering.builder, found.atom
    z, scale, rest = map(lowering.lower, (atom.args[0], found.scale, found.rest))
    if found.is_linear():
        rows = as_rows(z, atom.axis) if isinstance(atom, cp.norm_inf) else z.reshape(z.size, 1)
        padding = (1,) * (len(shape) - atom.ndim)
        both = arrange(np.vstack, [rows.T, -rows.T]).reshape(-1, *padding, *atom.shape)
        return (builder.multiply(scale, both) + rest).broadcast_to((both.shape[0], *shape))
    lowering.has_flat_spots |= not found.is_cap
    squares = lowering.squares(atom.args[0])
    if isinstance(atom, Pnorm):
        squares = squares.sum(atom.axis).reshape(*atom.shape)
    weight = builder.multiply(builder.multiply(scale, scale), builder.apply(Power(-1.0), rest))
    return ((rest - builder.multiply(weight, squares)) / 2).broadcast_to(shape).reshape(1, *shape)


def _is_magnitude(node: Any) -> bool:
    return isinstance(node, cp.abs | cp.norm_inf) or (isinstance(node, Pnorm) and node.p == 2)


def _path(lowering: Lowering, node: Any) -> list[Any] | None:
    """The nodes that lead down to a magnitude, if they only scale it and add constants."""
    path: list[Any] = []
    while not _is_magnitude(node := lowering.resolve(node)):
        if isinstance(node, index | special_index) and isinstance(node.args[0], cp.abs):
            return [*path, cp.abs(node.copy(node.args[0].args))]
        if type(node) not in (AddExpression, NegExpression, multiply, DivExpression, Promote):
            return None
        varying = list(filter(lowering.has_variables, node.args))
        if len(varying) != 1 or (type(node) is DivExpression and varying[0] is not node.args[0]):
            return None
        path.append(node)
        node = varying[0]
    return [*path, node] if lowering.has_variables(node) else None


def _collected(lowering: Lowering, path: list[Any]) -> tuple[Any, Any, Any]:
    """The atom, its scale and the rest."""
    scale, rest = cp.Constant(1.0), cp.Constant(0.0)
    for node in path[-2::-1]:
        constants = [arg for arg in node.args if not lowering.has_variables(arg)]
        if isinstance(node, AddExpression):
            rest = sum(constants, rest)
        elif isinstance(node, NegExpression):
            scale, rest = -scale, -rest
        elif isinstance(node, multiply):
            scale, rest = cp.multiply(scale, constants[0]), cp.multiply(rest, constants[0])
        elif isinstance(node, DivExpression):
            scale, rest = cp.multiply(scale, 1 / constants[0]), cp.multiply(rest, 1 / constants[0])
    return path[-1], scale, rest


def _strict_sign(values: Array) -> int:
    """+1 or -1 if every entry is finite and has that sign, or else 0."""
    return int(np.isfinite(values).all()) * (int((values > 0).all()) - int((values < 0).all()))
