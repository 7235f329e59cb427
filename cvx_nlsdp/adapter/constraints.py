"""Lowers CVXPY's constraints, and measures how well a point satisfies them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from cvxpy import constraints as kinds
from scipy.special import rel_entr

from ..errors import ModelError
from ..matrices import dense
from ..program import Array
from .bounds import as_rows, second_order_cones, stack
from .forms import Form, concatenate
from .lowering import Lowering, dense_value
from .registry import EXACT, LOWER, NEEDED, REFUSALS, UPPER, describe
from .rules.reductions import weighted_product
from .scalars import RelativeEntropy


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


def _cone_sides(*directions: int) -> Callable[[Any], list[Side]]:
    return lambda cone: [Side(arg, way, -1) for arg, way in zip(cone.args, directions)]


def _impose_second_order(lowering: Lowering, cone: Any, t: Form, x: Form) -> None:
    rows = as_rows(x, cone.axis)
    if rows.is_complex:
        rows = stack([rows.real, rows.imag]).reshape(t.size, -1)
    second_order_cones(lowering.builder, t, rows)


def _second_order_margin(cone: Any, t: Array, x: Array) -> float:
    return float(np.min(t - np.linalg.norm(np.atleast_1d(x), axis=cone.axis)))


def _impose_exponential(lowering: Lowering, cone: Any, x: Form, y: Form, z: Form) -> None:
    # y exp(x / y) <= z, written with a logarithm, which cannot overflow.
    builder = lowering.builder
    domain = [builder.positive(y), builder.positive(z)]
    builder.nonneg(-x - builder.apply(RelativeEntropy(), y, z, domain=domain))


def _exponential_margin(cone: Any, x: Array, y: Array, z: Array) -> float:
    return float(np.min(-x - rel_entr(y, z)))


def _impose_power(lowering: Lowering, bases: Form, weights: Array, z: Form) -> None:
    builder, z = lowering.builder, z.reshape(z.size)
    mean = weighted_product(builder, bases, weights, builder.positive(bases))
    builder.nonneg(concatenate([mean - z, mean + z]))


def _power_margin(bases: Array, weights: Array, z: Array) -> float:
    if bases.min() < 0:
        return float(bases.min())
    return float(np.min(np.prod(bases**weights, axis=1) - np.abs(z).ravel()))


def _pairs(alpha: Array) -> Array:
    return np.column_stack([alpha.ravel(), 1 - alpha.ravel()])


def _cone_rows(cone: Any, array: Array) -> Array:
    return np.atleast_2d(array.T if cone.axis == 0 else array)


_POWER_3D = ConstraintRule(
    _cone_sides(EXACT, EXACT, EXACT),
    lambda lowering, cone, x, y, z: _impose_power(
        lowering, stack([x, y]).reshape(-1, 2), _pairs(lowering.read(cone.alpha)), z
    ),
    lambda cone, x, y, z: _power_margin(
        np.column_stack([x.ravel(), y.ravel()]), _pairs(dense_value(cone.alpha)), z
    ),
)
_POWER_ND = ConstraintRule(
    _cone_sides(EXACT, EXACT),
    lambda lowering, cone, bases, z: _impose_power(
        lowering, as_rows(bases, cone.axis), _cone_rows(cone, lowering.read(cone.alpha)), z
    ),
    lambda cone, bases, z: _power_margin(
        _cone_rows(cone, bases), _cone_rows(cone, dense_value(cone.alpha)), z
    ),
)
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
    kinds.Equality: _EQUALITY,
    kinds.Zero: _EQUALITY,
    kinds.Inequality: _AT_MOST_ZERO,
    kinds.NonPos: _AT_MOST_ZERO,
    kinds.NonNeg: ConstraintRule(
        _single(LOWER, -1),
        lambda lowering, _, form: lowering.builder.nonneg(form.real),
        lambda _, value: float(value.real.min()),
    ),
    kinds.PSD: ConstraintRule(
        _single(EXACT, -1), lambda lowering, _, form: lowering.builder.psd(form), _least_eigenvalue
    ),
    kinds.SOC: ConstraintRule(
        _cone_sides(LOWER, EXACT), _impose_second_order, _second_order_margin
    ),
    kinds.ExpCone: ConstraintRule(
        _cone_sides(EXACT, EXACT, EXACT), _impose_exponential, _exponential_margin
    ),
    **dict.fromkeys([kinds.PowCone3D, *kinds.PowCone3D.__subclasses__()], _POWER_3D),
    kinds.PowConeND: _POWER_ND,
}


class Lowered:
    """One constraint in a compiled program.

    A *probe*, an input that is always zero, is added to each side. The gradient of the Lagrangian
    in the probe is that side's dual variable, however the constraint was rewritten.
    """

    def __init__(self, lowering: Lowering, constraint: Any) -> None:
        if type(constraint) not in CONSTRAINT_RULES:
            reason = REFUSALS.get(type(constraint), "state it with ==, <=, >> or a cone.")
            raise ModelError(
                f"The {type(constraint).__name__} constraint {describe(constraint)} is "
                f"unsupported: {reason}"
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
        imposed = len(builder.cones)
        rule.impose(lowering, constraint, *forms)
        if all(
            lowering.curvature(side.expression, side.direction) & needed == needed
            for side in self.sides
            for needed in [NEEDED[side.direction]]
        ):
            builder.concave.update(range(imposed, len(builder.cones)))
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
