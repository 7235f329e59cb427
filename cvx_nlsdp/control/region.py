"""Regions of the complex plane that the closed-loop poles must lie in."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from .. import spectral_abscissa, spectral_radius
from ..errors import ModelError
from .plant import Array

_TOLERANCE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Region:
    """Where the closed-loop poles must lie: in all of the parts that are given.

    decay: the least rate at which a mode dies away, so Re s <= -decay, or |z| <= exp(-decay dt).
    damping: the least damping ratio, from 0 up to but not including 1.
    radius: the largest |s|, or in discrete time the largest |z|.
    """

    decay: float | None = None
    damping: float | None = None
    radius: float | None = None

    def __post_init__(self) -> None:
        for name, limit in (("decay", np.inf), ("damping", 1), ("radius", np.inf)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) < limit):
                raise ModelError(f"{name} must be at least 0 and below {limit}, not {value!r}.")
        if self.radius == 0:
            raise ModelError("radius must be positive.")


def largest_radius(region: Region, dt: float) -> float:
    """The bound on a pole's modulus, which in discrete time expresses the decay rate too."""
    of_decay = np.exp(-region.decay * dt) if dt and region.decay else np.inf
    return float(min(region.radius or np.inf, of_decay))


def confine(region: Region, A: Any, dt: float) -> list[cp.Constraint]:
    """Each part has a Lyapunov matrix of its own, so joining them loses no controller."""
    constraints, radius = [], largest_radius(region, dt)
    if region.decay and not dt:
        if radius <= region.decay:
            raise ModelError("The region is empty, since its radius does not exceed its decay.")
        constraints.append(spectral_abscissa(A) <= -region.decay)
    if radius < np.inf:
        constraints.append(spectral_radius(A) <= radius)
    if region.damping and dt:
        centre, reach = _lens(region.damping)
        identity = np.eye(A.shape[0])
        moved = _real_form(A - centre.real * identity, centre.imag * identity)
        constraints.append(spectral_radius(moved) <= reach)
    elif region.damping:
        turned = _real_form(np.sqrt(1 - region.damping**2) * A, region.damping * A)
        constraints.append(spectral_abscissa(turned) <= 0)
    return constraints


def _real_form(real: Any, imaginary: Any) -> Any:
    """A real matrix with the eigenvalues of real + j imaginary, and their conjugates."""
    return cp.bmat([[real, -imaginary], [imaginary, real]])


def _lens(damping: float) -> tuple[complex, float]:
    """The centre and radius of a disc that meets its mirror image inside the damping spirals.

    The spirals bound a region that is not convex. The lens leaves z = 1 at the same angle as they
    do, and ends where they cross the negative axis.
    """
    sine = np.sqrt(1 - damping**2)
    half_width = (1 + np.exp(-np.pi * damping / sine)) / 2
    return complex(1 - half_width, half_width * damping / sine), float(half_width / sine)


def outside(region: Region, poles: Array, dt: float) -> Array:
    """Which poles miss the region by more than the solver's tolerance."""
    missed = np.abs(poles) > largest_radius(region, dt) * (1 + _TOLERANCE)
    if region.decay and not dt:
        missed |= poles.real > -region.decay * (1 - _TOLERANCE)
    if region.damping:
        s = np.log(np.where(poles == 0, 0.5, poles)) if dt else poles
        missed |= -s.real < (region.damping - _TOLERANCE) * np.abs(s)
    return missed
