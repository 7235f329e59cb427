"""Maxima, minima and sums of the largest entries. Each works in one direction only."""

import math
from functools import partial

import cvxpy as cp
import numpy as np

from ...program import Array
from ..bounds import above, as_rows, max_bound, measure, positive_part_bound, stack
from ..builder import Builder
from ..forms import Form, add, concatenate
from ..registry import LOWER, UPPER, Site, rule
from .reductions import along_axis

_ADVICE = {
    UPPER: "Solve once for each entry that could be the largest, or use cp.log_sum_exp.",
    LOWER: "Solve once for each entry that could be the smallest, or use -cp.log_sum_exp(-x).",
}


def _extreme(site: Site, rows: Form) -> Form:
    direction = UPPER if isinstance(site.atom, (cp.max, cp.maximum)) else LOWER
    if rows.shape[-1] > 1:
        site.require(direction, _ADVICE[direction])
    return (direction * max_bound(site.builder, direction * rows)).reshape(*site.atom.shape)


@rule(cp.max, cp.min, directed=True)
def _extreme_entry(site: Site, x: Form) -> Form:
    return _extreme(site, as_rows(x, site.atom.axis))


@rule(cp.maximum, cp.minimum, directed=True)
def _extreme_argument(site: Site, *args: Form) -> Form:
    return _extreme(site, stack(args))


@rule(cp.cummax, directed=True)
def _running_maximum(site: Site, x: Form) -> Form:
    site.require(UPPER, _ADVICE[UPPER])
    builder, (x, axis) = site.builder, along_axis(x, site.atom.axis)
    bound = above(builder, measure(builder, partial(_rising, axis=axis), x.shape, x))
    rows = as_rows(bound, axis)
    builder.nonneg(concatenate([bound - x, rows[:, 1:] - rows[:, :-1]]))
    return bound.reshape(*site.atom.shape)


def _rising(x: Array, axis: int) -> Array:
    """Lies above x and rises strictly along the axis."""
    steps = np.cumsum(np.ones_like(x), axis) / x.shape[axis]
    return np.maximum.accumulate(x, axis) + 0.1 * (np.abs(x).max() or 1.0) * steps


def _kth_largest(rows: Array, k: int) -> Array:
    return np.sort(rows)[:, [-k]]


def _sum_largest_bound(builder: Builder, rows: Form, k: float) -> Form:
    """The least value over t of k t + sum(pos(x - t)) is the sum of the k largest entries."""
    count = rows.shape[0]
    start = measure(builder, partial(_kth_largest, k=math.ceil(k)), (count, 1), rows)
    level = builder.auxiliary((count,), start.reshape(count))
    return k * level + positive_part_bound(builder, rows - level.reshape(count, 1)).sum(axis=1)


@rule(cp.sum_largest, directed=True)
def _sum_largest(site: Site, x: Form) -> Form:
    rows, k = as_rows(x, getattr(site.atom, "axis", None)), float(site.lowering.read(site.atom.k))
    if k >= rows.shape[1]:
        return rows.sum(axis=1).reshape(*site.atom.shape)
    site.require(UPPER, f"Write w @ x for a new variable w, with 0 <= w <= 1 and sum(w) == {k:g}.")
    return _sum_largest_bound(site.builder, rows, k).reshape(*site.atom.shape)


@rule(cp.dotsort, directed=True)
def _sorted_product(site: Site, x: Form, _: Form) -> Form:
    site.require(UPPER, "Write w @ P @ x for a new doubly stochastic matrix variable P.")
    weights = site.lowering.read(site.atom.args[1]).ravel()
    weights = np.sort(np.pad(weights, (0, x.size - len(weights))))[::-1]
    row, drops = x.reshape(1, x.size), -np.diff(weights)
    sums = [d * _sum_largest_bound(site.builder, row, k) for k, d in enumerate(drops, 1) if d]
    return add([weights[-1] * row.sum(axis=1), *sums]).reshape()
