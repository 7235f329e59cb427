"""Products and quotients. Either factor may depend on variables."""

from collections.abc import Sequence

import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.conv import conv, convolve
from cvxpy.atoms.affine.kron import kron
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.quad_form import QuadForm

from ..forms import Form
from ..kernels import Power
from ..registry import Site, rule


def by_other_factor(site: Site) -> Sequence[int]:
    """A product grows with one factor where the other is nonnegative."""
    left, right = site.atom.args
    has_variables, sign = site.lowering.has_variables, site.lowering.sign
    return sign(right) if has_variables(left) else 0, sign(left) if has_variables(right) else 0


def _unpromoted(site: Site, *args: Form) -> list[Form]:
    """The arguments, with a scalar that CVXPY has broadcast made a scalar again."""
    return [
        form.take(0) if isinstance(arg, Promote) else form
        for arg, form in zip(site.atom.args, args)
    ]


@rule(MulExpression, monotone=by_other_factor)
def _matrix_product(site: Site, left: Form, right: Form) -> Form:
    return site.builder.matmul(left, right)


@rule(multiply, monotone=by_other_factor)
def _elementwise_product(site: Site, *args: Form) -> Form:
    return site.builder.multiply(*_unpromoted(site, *args))


def _numerator_only(site: Site) -> Sequence[int]:
    return site.lowering.sign(site.atom.args[1]), 0


@rule(DivExpression, monotone=_numerator_only)
def _quotient(site: Site, *args: Form) -> Form:
    builder, (top, bottom) = site.builder, _unpromoted(site, *args)
    if bottom.is_constant:
        if not bottom.value().all():
            site.refuse("it divides by zero.")
        return top / bottom.value()
    if bottom.is_complex:
        top, bottom = builder.multiply(top, bottom.conj()), builder.abs_squared(bottom)
    return builder.multiply(top, builder.apply(Power(-1.0), bottom))


@rule(kron, monotone=by_other_factor)
def kronecker_product(site: Site, left: Form, right: Form) -> Form:
    left_ids = np.kron(left.ids(), np.ones(right.shape, int))
    right_ids = np.kron(np.ones(left.shape, int), right.ids())
    return site.builder.multiply(left.take(left_ids), right.take(right_ids))


@rule(conv, convolve, monotone=by_other_factor)
def _convolution(site: Site, left: Form, right: Form) -> Form:
    products = site.builder.multiply(left.reshape(left.size, 1), right.reshape(1, right.size))
    ids = np.add.outer(np.arange(left.size), np.arange(right.size))
    return products.scatter(ids, (left.size + right.size - 1,))


@rule(QuadForm)
def quadratic_form(site: Site, x: Form, matrix: Form) -> Form:
    builder, x = site.builder, x.reshape(x.size)
    return builder.multiply(x.conj(), builder.matmul(matrix, x)).sum().real
