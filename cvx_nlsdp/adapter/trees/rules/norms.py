"""Absolute values and vector norms.

Where an upper bound will do they are epigraphs. Elsewhere they are evaluated as they stand,
which is smooth away from zero.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from cvxpy.atoms.pnorm import Pnorm, PnormApprox

from ...graph.bounds import (
    above,
    abs_bound,
    as_rows,
    norm_bound,
    positive_part_bound,
    stack,
)
from ...graph.builder import Builder
from ...graph.forms import Form
from ...graph.kernels import Power
from ...graph.row_kernels import Norm
from ...graph.scalars import Abs, Huber, PositivePower
from ..registry import UPPER, Site, not_monotone, rule, unknown
from .piecewise import largest_entries
from .smooth import within_domain


def _real_rows(rows: Form) -> Form:
    """Real rows with the same Euclidean norms."""
    return stack([rows.real, rows.imag]).reshape(rows.shape[0], -1) if rows.is_complex else rows


def _exact_norms(builder: Builder, rows: Form, p: float = 2.0) -> Form:
    rows = _real_rows(rows)
    return builder.apply(Norm(p), rows, shape=rows.shape[:1])


@rule(cp.abs, directed=True)
def _magnitudes(site: Site, x: Form) -> Form:
    builder = site.builder
    if sign := site.sign():
        return sign * x
    if site.direction == UPPER:
        return abs_bound(builder, x)
    if x.is_complex:
        return _exact_norms(builder, x.reshape(x.size, 1)).reshape(*x.shape)
    return builder.apply(Abs(), x)


@rule(cp.norm1, directed=True)
def _one_norm(site: Site, x: Form) -> Form:
    return _magnitudes(site, x).sum(site.atom.axis).reshape(*site.atom.shape)


@rule(cp.norm_inf, directed=True)
def _infinity_norm(site: Site, x: Form) -> Form:
    if x.size == site.atom.size:
        return _magnitudes(site, x).reshape(*site.atom.shape)
    if x.is_complex or site.sign():
        rows = as_rows(_magnitudes(site, x), site.atom.axis)
    else:
        rows = as_rows(x, site.atom.axis)
        rows = stack([rows, -rows]).reshape(rows.shape[0], -1)
    return largest_entries(site, rows, site.direction).reshape(*site.atom.shape)


def _norm_slopes(site: Site) -> Sequence[int]:
    return (within_domain(site, 1) if site.atom.p < 1 else site.sign(),)


@rule(Pnorm, PnormApprox, directed=True, monotone=_norm_slopes)
def _p_norm(site: Site, x: Form) -> Form:
    builder, p, axis = site.builder, float(site.atom.p), site.atom.axis
    if p < 1:
        if x.is_complex:
            site.refuse("for p < 1 its argument must be real. Take cp.abs first.")
        depth = builder.positive(x, site.is_concave())
        powers = builder.apply(PositivePower(p) if p > 0 else Power(p), x, domain=[depth])
        norms = builder.apply(Power(1 / p), powers.sum(axis))
    elif x.size == site.atom.size:
        norms = _magnitudes(site, x)
    elif site.direction != UPPER:
        norms = _exact_norms(builder, as_rows(x if p == 2 else _moduli(site, x), axis), p)
    elif p == 2:
        # Entries of one sign that are convex stay so only as scalar rows, outside the arrow.
        entries = _magnitude_unknowns(site, x) if x.degree > 1 and site.sign() else x
        norms = norm_bound(builder, _real_rows(as_rows(entries, axis)))
    else:
        rows = as_rows(_magnitude_unknowns(site, x), axis)
        norms = builder.apply(Norm(p), rows, shape=rows.shape[:1], domain=[builder.positive(rows)])
    return norms.reshape(*site.atom.shape)


def _moduli(site: Site, x: Form) -> Form:
    return _magnitudes(site, x) if x.is_complex else x


def _magnitude_unknowns(site: Site, x: Form) -> Form:
    """New unknowns that bound |x| from above."""
    if not (sign := site.sign()):
        return abs_bound(site.builder, x)
    bound = above(site.builder, site.builder.apply(Abs(), x))
    site.builder.nonneg(bound - sign * x)
    return bound


@rule(cp.huber, directed=True)
def _huber(site: Site, x: Form) -> Form:
    builder, threshold = site.builder, float(site.lowering.read(site.atom.M))
    if site.direction != UPPER or threshold == 0:
        return builder.apply(Huber(threshold), _moduli(site, x))
    # The argument splits into a part that is charged quadratically and an excess.
    part = builder.auxiliary((x.size,), Form.constant(0.0)).reshape(*x.shape)
    if x.is_complex or site.sign():
        excess = positive_part_bound(builder, _magnitudes(site, x) - part)
    else:
        excess = abs_bound(builder, x - part)
    return builder.apply(Power(2.0), part) + 2 * threshold * excess


@rule(cp.dist_ratio, directed=True, monotone=not_monotone, curvature=unknown)
def _distance_ratio(site: Site, x: Form, *points: Form) -> Form:
    # Older versions of CVXPY keep the two points as numbers, not as arguments.
    a, b = points or map(Form.constant, map(np.asarray, (site.atom.a, site.atom.b)))
    builder, near, far = site.builder, as_rows(x - a, None), as_rows(x - b, None)
    top = norm_bound(builder, near) if site.direction == UPPER else _exact_norms(builder, near)
    return builder.multiply(top, builder.apply(Power(-1.0), _exact_norms(builder, far))).reshape()
