"""Armijo backtracking."""

from collections.abc import Callable

from .merit import Iterate


def armijo(
    trial: Callable[[float], tuple[Iterate | None, float]],
    value: float,
    slope: float,
    alpha: float,
    beta: float = 0.5,
    sufficient: float = 1e-4,
    shortest: float = 1e-9,
) -> tuple[Iterate, float] | None:
    """The first of alpha, beta alpha, ... at which the merit falls enough, with its iterate.

    `trial(alpha)` gives an iterate and its merit, or None outside the interior.
    """
    shortest *= alpha
    while alpha > shortest:
        candidate, merit = trial(alpha)
        if candidate is not None and merit <= value + sufficient * alpha * slope:
            return candidate, alpha
        alpha *= beta
    return None
