"""Where the user's variables start, in the unknowns of the program before its presolve."""

from collections.abc import Sequence

import numpy as np

from ...core.program import Array
from ...errors import ModelError
from ..graph.scalars import generic
from .variables import Unknowns


def first_point(
    variables: Sequence[Unknowns], sizes: Array, warm: bool, has_kinks: bool
) -> tuple[Array, Array]:
    """The first x, and which of its entries come from the variables' own values."""
    x, given = np.full(len(sizes), np.nan), np.zeros(len(sizes), bool)
    for unknowns in variables:
        own, current = unknowns.numbers, unknowns.current() if warm else None
        if current is not None and np.isfinite(current).all():
            x[own], given[own] = current, True
        else:
            x[own] = unknowns.default(sizes)
            if has_kinks and not unknowns.mirrored:
                # Equal entries would put every distance between them on its kink.
                x[own] += sizes[own] * (generic(own) - 0.5) / 2
    return x, given


def sample_box(variables: Sequence[Unknowns], count: int) -> Array:
    """The lower and upper ends of the box for random starts; NaN where a variable gives none."""
    box = np.full((2, count), np.nan)
    for unknowns in variables:
        if (bounds := getattr(unknowns.variable, "sample_bounds", None)) is not None:
            lower, upper = map(unknowns.spread, bounds)
            if not (np.isfinite([lower, upper]).all() and (lower <= upper).all()):
                raise ModelError(
                    f"The sample_bounds of {unknowns.variable.name()} must be a finite "
                    "(low, high) pair with low <= high."
                )
            box[:, unknowns.numbers] = lower, upper
    return box


def steering(variables: Sequence[Unknowns]) -> list[Unknowns]:
    """The variables whose start would be lost if others gave them their value."""
    valued = [unknowns.has_value() for unknowns in variables]
    is_whole_point = all(valued)
    return [
        unknowns
        for unknowns, has_value in zip(variables, valued)
        if (has_value and not is_whole_point)
        or getattr(unknowns.variable, "sample_bounds", None) is not None
    ]
