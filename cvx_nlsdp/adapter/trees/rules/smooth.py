"""Smooth atoms that act entry by entry."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power as PowerAtom
from cvxpy.atoms.elementwise.power import PowerApprox

from ...graph.forms import Form
from ...graph.kernels import Power
from ...graph.scalars import FUNCTIONS, PositivePower, RelativeEntropy, Scalar
from ..analysis import usual_slopes
from ..registry import AFFINE, CONCAVE, CONVEX, UPPER, Site, not_monotone, rule, unknown


def within_domain(site: Site, slope: int, argument: int = 0) -> int:
    """The slope in an argument that has a lower limit, or 0 where no bound may replace it.

    An upper bound could lie inside the domain while the argument itself lies outside.
    """
    return 0 if site.direction * slope == UPPER and site.sign(argument) <= 0 else slope


def _scalar_slopes(site: Site) -> Sequence[int]:
    formulas, (slope,) = FUNCTIONS[type(site.atom).__name__], usual_slopes(site)
    if formulas.high < np.inf:
        return (0,)
    return (within_domain(site, slope) if formulas.low > -np.inf else slope,)


# Older versions of CVXPY lack the trigonometric and hyperbolic atoms.
_SCALAR_ATOMS = [
    atom for atom in (*Elementwise.__subclasses__(), cp.log1p) if atom.__name__ in FUNCTIONS
]


@rule(*_SCALAR_ATOMS, monotone=_scalar_slopes)
def _scalar_function(site: Site, x: Form) -> Form:
    builder, name = site.builder, type(site.atom).__name__
    formulas, domain = FUNCTIONS[name], []
    if formulas.low > -np.inf:
        domain.append(builder.positive(x - formulas.low, site.is_concave()))
    if formulas.high < np.inf:
        domain.append(builder.positive(formulas.high - x))
    return builder.apply(Scalar(name), x, domain=domain)


@rule(cp.rel_entr, monotone=lambda site: (0, within_domain(site, -1, 1)))
def _relative_entropy(site: Site, x: Form, y: Form) -> Form:
    builder = site.builder
    domain = [builder.positive(x, site.is_concave(0)), builder.positive(y, site.is_concave(1))]
    return builder.apply(RelativeEntropy(), x, y, domain=domain)


@rule(cp.kl_div)
def _divergence(site: Site, x: Form, y: Form) -> Form:
    return _relative_entropy(site, x, y) - x + y


@rule(cp.one_minus_pos, monotone=not_monotone, sign=unknown, curvature=lambda *_: AFFINE)
def _one_minus(site: Site, x: Form) -> Form:
    return 1 - x


def _exponent(site: Site) -> float:
    return float(site.lowering.read(site.atom.p))


def _is_polynomial(p: float) -> bool:
    return p >= 0 and p.is_integer()


def _power_sign(site: Site) -> int:
    p = _exponent(site)
    return site.sign() if _is_polynomial(p) and p % 2 else 1


def _power_slopes(site: Site) -> Sequence[int]:
    p = _exponent(site)
    if _is_polynomial(p):
        return (1 if p % 2 else site.sign(),)
    return (within_domain(site, 1 if p > 0 else -1),)


def _power_curvature(site: Site, x: Form) -> int:
    p = _exponent(site)
    if p in (0, 1):
        return AFFINE
    if _is_polynomial(p) and p % 2:
        return {1: CONVEX, -1: CONCAVE, 0: 0}[site.sign()]
    return CONCAVE if 0 < p < 1 else CONVEX


@rule(PowerAtom, PowerApprox, monotone=_power_slopes, sign=_power_sign, curvature=_power_curvature)
def _power(site: Site, x: Form) -> Form:
    builder, p = site.builder, _exponent(site)
    if p in (0, 1):
        return x if p else Form.constant(1.0)
    if _is_polynomial(p):
        return integer_power(site, x, p)
    domain = [builder.positive(x, site.is_concave())]
    # Constant or presolved entries may be zero, where only the one-sided kernel has finite slopes.
    one_sided = p > 0 and (site.lowering.presolve or not builder.varying(x).all())
    return builder.apply(PositivePower(p) if one_sided else Power(p), x, domain=domain)


def integer_power(site: Site, x: Form, p: float) -> Form:
    """x ** p for the site's first argument x, and a whole p of at least 2."""
    builder = site.builder
    # Where convexity rests on the sign of x, it must also hold at infeasible iterates.
    if (p % 2 or site.curvatures[0] in (CONVEX, CONCAVE)) and (sign := site.sign()):
        return sign**p * builder.apply(PositivePower(p), sign * x)
    return builder.apply(Power(p), x)
