"""Smooth functions of scalars, and sums of them."""

import cvxpy as cp
from cvxpy.atoms.elementwise.power import Power as PowerAtom
from cvxpy.atoms.elementwise.power import PowerApprox

from ..forms import Form
from ..kernels import Log, Power
from ..registry import Site, rule


@rule(cp.log)
def _log(site: Site, x: Form) -> Form:
    return site.builder.apply(Log(), x, domain=[site.builder.positive(x)])


@rule(PowerAtom, PowerApprox)
def _power(site: Site, x: Form) -> Form:
    builder, p = site.builder, float(site.lowering.read(site.atom.p))
    if p in (0, 1):
        return x if p else Form.constant(1.0)
    if p > 0 and p.is_integer():
        builder.keeps_convexity &= p % 2 == 0  # CVXPY calls x**3 convex by confining it to x >= 0
        return builder.apply(Power(p), x)
    return builder.apply(Power(p), x, domain=[builder.positive(x)])


@rule(cp.quad_over_lin)
def _quad_over_lin(site: Site, x: Form, y: Form) -> Form:
    builder, y = site.builder, y.reshape()
    squares = builder.abs_squared(x).sum(site.atom.axis, site.atom.keepdims)
    domain = [] if y.is_constant else [builder.positive(y)]
    return builder.multiply(squares, builder.apply(Power(-1.0), y, domain=domain))
