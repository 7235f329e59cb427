"""Lowers CVXPY's constraints, and measures how well a point satisfies them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from cvxpy.constraints import PSD, Equality, Inequality, NonNeg, NonPos, Zero

from ..errors import ModelError
from ..matrices import dense
from ..program import Array
from .forms import Form
from .lowering import Lowering
from .registry import EXACT, LOWER, UPPER, describe


class Side(NamedTuple):
    """An expression that a constraint confines, with a dual variable of its own.

    The Lagrangian holds the term sign * <dual, expression>.
    """

    expression: Any
    direction: int
    sign: int


class ConstraintRule(NamedTuple):
    sides: Callable[[Any], list[Side]]
    impose: Callable[..., None]  # (lowering, constraint, *forms of the sides)
    margin: Callable[..., float]  # (constraint, *values of the sides); negative if violated


def _single(direction: int, sign: int) -> Callable[[Any], list[Side]]:
    return lambda constraint: [Side(constraint.expr, direction, sign)]


def _least_eigenvalue(constraint: Any, value: Array) -> float:
    return float(np.linalg.eigvalsh((value + value.conj().swapaxes(-1, -2)) / 2).min())


_EQUALITY = ConstraintRule(
    _single(EXACT, 1),
    lambda lowering, _, form: lowering.builder.zero(form),
    lambda _, value: -float(np.abs(value).max()),
)
_AT_MOST_ZERO = ConstraintRule(
    _single(UPPER, 1),
    lambda lowering, _, form: lowering.builder.nonneg(-form.real),
    lambda _, value: -float(value.real.max()),
)
CONSTRAINT_RULES: dict[type, ConstraintRule] = {
    Equality: _EQUALITY,
    Zero: _EQUALITY,
    Inequality: _AT_MOST_ZERO,
    NonPos: _AT_MOST_ZERO,
    NonNeg: ConstraintRule(
        _single(LOWER, -1),
        lambda lowering, _, form: lowering.builder.nonneg(form.real),
        lambda _, value: float(value.real.min()),
    ),
    PSD: ConstraintRule(
        _single(EXACT, -1), lambda lowering, _, form: lowering.builder.psd(form), _least_eigenvalue
    ),
}


class Lowered:
    """One constraint in a compiled program.

    A *probe*, an input that is always zero, is added to each side. The gradient of the Lagrangian
    in the probe is that side's dual variable, however the constraint was rewritten.
    """

    def __init__(self, lowering: Lowering, constraint: Any) -> None:
        if type(constraint) not in CONSTRAINT_RULES:
            raise ModelError(
                f"The {type(constraint).__name__} constraint {describe(constraint)} is "
                "unsupported. State it with ==, <=, >> or a cone constraint."
            )
        self.constraint, builder = constraint, lowering.builder
        rule = CONSTRAINT_RULES[type(constraint)]
        self.sides = rule.sides(constraint)
        self.probes: list[slice] = []
        forms: list[Form] = []
        cones, equalities = len(builder.cones), len(builder.equalities)
        for side in self.sides:
            form = lowering.lower(side.expression, side.direction)
            probe, place = builder.inputs(form.shape, form.is_complex)
            self.probes.append(place)
            forms.append(form + probe)
        rule.impose(lowering, constraint, *forms)
        self.cones = range(cones, len(builder.cones))
        self.equalities = range(equalities, len(builder.equalities))

    def duals(self, input_gradient: Array) -> list[Any]:
        values = []
        for side, place in zip(self.sides, self.probes):
            flat, shape = side.sign * input_gradient[place], side.expression.shape
            if len(flat) > side.expression.size:
                flat = flat[: len(flat) // 2] + 1j * flat[len(flat) // 2 :]
            values.append(flat.reshape(shape) if shape else flat.item())
        return values

    def margin(self) -> float:
        """How far inside the constraint the variables' values lie, by CVXPY's own evaluation."""
        values = [side.expression.value for side in self.sides]
        values = [dense(v) if hasattr(v, "toarray") else np.asarray(v) for v in values]
        if any(value.size == 0 for value in values):
            return np.inf
        if any(np.isnan(value).any() for value in values):
            return -np.inf
        return CONSTRAINT_RULES[type(self.constraint)].margin(self.constraint, *values)
