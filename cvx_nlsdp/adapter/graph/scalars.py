"""Kernels for functions of one or two scalars."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...core.program import Array
from .kernels import Elementwise


class Formulas(NamedTuple):
    """A function, its two derivatives, and the open interval on which they exist."""

    value: Callable[[Array], Array]
    first: Callable[[Array], Array]
    second: Callable[[Array], Array]
    low: float = -np.inf
    high: float = np.inf


def _density(x: Array) -> Array:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def _off_zero(x: Array, derivative: Array) -> Array:
    # Only a constant can sit at the edge of a domain, and its infinite slope moves nothing.
    return np.where(x == 0, 0.0, derivative)


# Keyed by the name of CVXPY's atom.
FUNCTIONS = {
    "exp": Formulas(np.exp, np.exp, np.exp),
    "log": Formulas(np.log, lambda x: 1 / x, lambda x: -1 / x**2, low=0),
    "log1p": Formulas(np.log1p, lambda x: 1 / (1 + x), lambda x: -1 / (1 + x) ** 2, low=-1),
    "entr": Formulas(
        special.entr, lambda x: _off_zero(x, -1 - np.log(x)), lambda x: _off_zero(x, -1 / x), low=0
    ),
    "xexp": Formulas(
        lambda x: x * np.exp(x), lambda x: (x + 1) * np.exp(x), lambda x: (x + 2) * np.exp(x), low=0
    ),
    "logistic": Formulas(
        lambda x: np.logaddexp(0, x), special.expit, lambda x: special.expit(x) * special.expit(-x)
    ),
    "normcdf": Formulas(special.ndtr, _density, lambda x: -x * _density(x)),
    "sin": Formulas(np.sin, np.cos, lambda x: -np.sin(x)),
    "cos": Formulas(np.cos, lambda x: -np.sin(x), lambda x: -np.cos(x)),
    "tan": Formulas(
        np.tan,
        lambda x: np.cos(x) ** -2,
        lambda x: 2 * np.tan(x) / np.cos(x) ** 2,
        low=-np.pi / 2,
        high=np.pi / 2,
    ),
    "sinh": Formulas(np.sinh, np.cosh, np.sinh),
    "tanh": Formulas(
        np.tanh, lambda x: np.cosh(x) ** -2, lambda x: -2 * np.tanh(x) * np.cosh(x) ** -2
    ),
    "asinh": Formulas(np.arcsinh, lambda x: 1 / np.hypot(1, x), lambda x: -x / np.hypot(1, x) ** 3),
    "atanh": Formulas(
        np.arctanh, lambda x: 1 / (1 - x**2), lambda x: 2 * x / (1 - x**2) ** 2, low=-1, high=1
    ),
}


@dataclass(frozen=True)
class Scalar(Elementwise):
    """One of FUNCTIONS."""

    name: str

    def value(self, *args: Any) -> Array:
        return FUNCTIONS[self.name].value(args[0])

    def first(self, *args: Any) -> Sequence[Array]:
        return (FUNCTIONS[self.name].first(args[0]),)

    def second(self, *args: Any) -> dict[tuple[int, int], Any]:
        return {(0, 0): FUNCTIONS[self.name].second(args[0])}


@dataclass(frozen=True)
class RelativeEntropy(Elementwise):
    """x log(x / y)."""

    def value(self, *args: Any) -> Array:
        return special.rel_entr(*args)

    def first(self, *args: Any) -> Sequence[Array]:
        x, y = args
        return _off_zero(x, np.log(x / y) + 1), _off_zero(x, -x / y)

    def second(self, *args: Any) -> dict[tuple[int, int], Any]:
        x, y = args
        partials = {(0, 0): 1 / x, (0, 1): -1 / y, (1, 1): x / y**2}
        return {pair: _off_zero(x, partial) for pair, partial in partials.items()}

    def homogeneity(self) -> Sequence[float]:
        return 1, 0  # up to the logarithm


@dataclass(frozen=True)
class PositivePower(Elementwise):
    """max(x, 0) ** p. It is convex and increasing on the whole line for p > 1."""

    p: float

    def value(self, *args: Any) -> Array:
        return np.maximum(args[0], 0) ** self.p

    def first(self, *args: Any) -> Sequence[Array]:
        return (np.where(args[0] > 0, self.p * args[0] ** (self.p - 1), 0.0),)

    def second(self, *args: Any) -> dict[tuple[int, int], Any]:
        x, p = args[0], self.p
        return {(0, 0): np.where((x > 0) | (x == 0) & (p == 2), p * (p - 1) * x ** (p - 2), 0.0)}

    def homogeneity(self) -> Sequence[float]:
        return (self.p,)


def generic(numbers: Array) -> Array:
    """For each whole number a value in (0.5, 1.5), with no simple relation among them."""
    return 0.5 + 1e3 * np.sqrt(numbers + np.pi) % 1


def kink_slopes(shape: tuple[int, ...]) -> Array:
    """Unequal numbers in (0.5, 1). As slopes at a kink they cannot cancel, so a step leaves it."""
    return 0.25 + generic(np.arange(math.prod(shape)).reshape(shape)) / 2


@dataclass(frozen=True)
class Abs(Elementwise):
    def value(self, *args: Any) -> Array:
        return np.abs(args[0])

    def first(self, *args: Any) -> Sequence[Array]:
        return (np.where(args[0] == 0, kink_slopes(args[0].shape), np.sign(args[0])),)

    def second(self, *args: Any) -> dict[tuple[int, int], Any]:
        return {}

    def homogeneity(self) -> Sequence[float]:
        return (1,)


@dataclass(frozen=True)
class Huber(Elementwise):
    """x ** 2 up to the threshold, and straight beyond it."""

    threshold: float

    def value(self, *args: Any) -> Array:
        return 2 * special.huber(self.threshold, args[0])

    def first(self, *args: Any) -> Sequence[Array]:
        return (2 * np.clip(args[0], -self.threshold, self.threshold),)

    def second(self, *args: Any) -> dict[tuple[int, int], Any]:
        return {(0, 0): 2.0 * (np.abs(args[0]) < self.threshold)}

    def homogeneity(self) -> Sequence[float]:
        return (2,)  # within the threshold
