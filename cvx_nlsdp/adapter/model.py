"""Compiles a CVXPY problem once, and translates between its variables and the engine's x."""

from collections import defaultdict
from itertools import accumulate, compress
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..errors import ModelError
from ..program import Array, Layout, Scales, Structure
from . import symmetry
from .builder import Builder, Cone
from .compiled import CompiledProgram, Starts
from .constraints import Lowered
from .convexity import sharpened
from .expansion import Expansion
from .forms import Form, concatenate
from .lowering import Lowering
from .registry import LOWER, NEEDED, UPPER, describe
from .row_kernels import Norm
from .scalars import Abs, generic
from .units import estimate_scales
from .values import dense_value


class Model:
    """A compiled problem. `program()` binds the Parameters' current values to it."""

    def __init__(self, problem: cp.Problem, memory_limit: float = np.inf) -> None:
        lowering = Lowering(memory_limit, problem.constraints)
        builder = lowering.builder
        self.sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
        direction = UPPER if self.sense > 0 else LOWER
        objective = lowering.lower(problem.objective.expr, direction)
        f = (self.sense * objective.real).reshape(1)
        _require_finite(f, problem.objective)
        self._values: dict[int, Any] = {}
        self.constraints = [Lowered(lowering, c, self._values) for c in problem.constraints]
        self.variables, self.attributes = list(lowering.variables.values()), []
        for domain in [unknowns.variable.domain for unknowns in self.variables]:
            self.attributes += [Lowered(lowering, c, self._values) for c in domain]
        self._inputs, self._assumptions = lowering.inputs, lowering.assumptions
        self._input_count, self._matrices = builder.parameter_count, builder.matrices
        lowered = self.constraints + self.attributes
        self._check_symmetry(lowering)

        blocks = _arrange_cones(builder.cones, [slots for c in lowered for slots in c.probes])
        X, self.layout, self._cone_of_block = blocks.X, blocks.layout, blocks.cone_of_block
        g = concatenate(builder.equalities)
        sizes = [form.size for form in builder.equalities]
        self._form_of_equality = np.repeat(np.arange(len(sizes)), sizes)
        if not (np.isfinite(g.values).all() and np.isfinite(X.values).all()):
            for item in lowered:
                for number in item.equalities:
                    _require_finite(builder.equalities[number], item.constraint)
                for number in item.cones:
                    _require_finite(_bounded(builder.cones[number].form), item.constraint)
        self._locate_multipliers(sizes, blocks)
        degrees = [_sharpen_degree(builder, form) for form in (f, g, X)][2]
        self.graph = builder.graph([f, g, X])
        self._expansion, self._starts = Expansion(self.graph), _starts(builder)

        highest = np.ones(len(self._cone_of_block), int)
        for degree in (2, 3):
            entries = X.rows[degrees == degree]
            highest[self.layout.starts.searchsorted(entries, "right") - 1] = degree
        self._quadratic = (highest == 2) & (self.layout.sizes == 1)
        concave = np.zeros(len(builder.cones), bool)
        concave[list(builder.concave)] = True
        curvature = lowering.curvature(problem.objective.expr, direction)
        self.structure = Structure(
            affine=highest == 1,
            concave=concave[self._cone_of_block] | (highest == 1),
            depth=np.array([cone.depth for cone in builder.cones], int)[self._cone_of_block],
            affine_equalities=g.degree <= 1,
            linear_objective=f.degree <= 1,
            convex_objective=f.degree <= 1 or bool(curvature & NEEDED[direction]),
            symmetric=tuple(builder.symmetric),
        )
        kernels = {type(call.kernel) for level in self.graph.levels for call in level.calls}
        self._has_kinks = not (self.structure.convex or kernels.isdisjoint([Abs, Norm]))

    def _check_symmetry(self, lowering: Lowering) -> None:
        builder, self._sampler, self._asymmetric = lowering.builder, None, []
        if required := symmetry.in_doubt(lowering.hermitian):
            self._sampler = symmetry.Sampler(builder, required)
            self._asymmetric = self._sampler.asymmetric(self._parameters())
            for atom, matrix in compress(required, self._asymmetric):
                symmetry.require_hermitian(builder, atom, matrix)
        if expected := symmetry.in_doubt(lowering.symmetrised):
            sampler = symmetry.Sampler(builder, expected, builder.equalities)
            for source, _ in compress(expected, sampler.asymmetric(self._parameters())):
                symmetry.warn_of_asymmetry(source)
        for item in self.constraints:
            symmetry.warn_if_mistyped(lowering, item.constraint, item.forms[0])

    def _locate_multipliers(self, equality_sizes: list[int], blocks: "_Blocks") -> None:
        """Tells each constraint whose dual is a multiplier where that lies."""
        ends = list(accumulate(equality_sizes, initial=self._input_count))
        places = np.where(blocks.places < 0, -1, blocks.places + ends[-1])
        for item in self.constraints:
            if item.rule.dual is not None and item.is_equality:
                item.places = [slice(ends[item.equalities.stop - 1], ends[item.equalities.stop])]
            elif item.rule.dual is not None:
                item.places = [places[blocks.spans[item.cones[-1]]]]

    def is_current(self) -> bool:
        """False once a Parameter that was built into the program, such as an exponent, moves."""
        if self._sampler and self._sampler.asymmetric(self._parameters()) != self._asymmetric:
            return False
        return all(
            np.array_equal(summary(dense_value(expression)), result)
            for expression, summary, result in self._assumptions
        )

    def _parameters(self) -> Array:
        parameters = np.zeros(self._input_count)
        for expression, place in self._inputs:
            value = dense_value(expression).ravel()
            if not np.isfinite(value).all():
                names = " or ".join(parameter.name() for parameter in expression.parameters())
                raise ModelError(
                    f"The constant {describe(expression)} is infinite. "
                    f"Give the Parameter {names} a value that makes it finite."
                )
            parts = [value.real, value.imag] if expression.is_complex() else [value.real]
            parameters[place] = np.concatenate(parts)
        return parameters

    def program(self) -> CompiledProgram:
        parameters = self._parameters()
        scales = estimate_scales(self.graph, parameters, self._matrices, self.layout)
        program = CompiledProgram(
            self._expansion, parameters, self.layout, self.structure, scales, self._starts
        )
        program.structure = sharpened(program, self._quadratic)
        return program

    def start(self, scales: Scales, warm: bool) -> tuple[Array, Array]:
        """The first x, and which of its entries come from the variables' own values."""
        x, given = np.zeros(len(scales.x)), np.zeros(len(scales.x), bool)
        for ids in self.structure.symmetric:
            x[ids.diagonal()] = scales.x[ids.diagonal()]
        for unknowns in self.variables:
            current = unknowns.current() if warm else None
            if current is not None and np.isfinite(current).all():
                x[unknowns.positions], given[unknowns.positions] = current, True
            else:
                x[unknowns.positions] = unknowns.default(scales.x)
                if self._has_kinks and not unknowns.mirrored:
                    # Equal entries would put every distance between them on its kink.
                    offsets = generic(unknowns.positions) - 0.5
                    x[unknowns.positions] += scales.x[unknowns.positions] * offsets / 2
        return x, given

    def sample_bounds(self) -> tuple[Array, Array]:
        """The box that random starts are drawn from; NaN where a variable gives none."""
        low, high = np.full((2, self.graph.unknowns.stop - self.graph.unknowns.start), np.nan)
        for unknowns in self.variables:
            if (bounds := getattr(unknowns.variable, "sample_bounds", None)) is not None:
                lower, upper = map(unknowns.spread, bounds)
                if not (np.isfinite([lower, upper]).all() and (lower <= upper).all()):
                    raise ModelError(
                        f"The sample_bounds of {unknowns.variable.name()} must be a finite "
                        "(low, high) pair with low <= high."
                    )
                low[unknowns.positions], high[unknowns.positions] = lower, upper
        return low, high

    def values(self, x: Array) -> dict[int, Any]:
        """Each variable's value at x, by its id."""
        return {unknowns.variable.id: unknowns.read(x) for unknowns in self.variables}

    def assign(self, x: Array) -> None:
        self._values.clear()
        for unknowns in self.variables:
            unknowns.variable.save_value(unknowns.read(x))

    def magnitudes(self, of_blocks: Array, of_equalities: Array) -> list[float]:
        """The largest of the given numbers among the rows of each constraint, then attribute."""
        by_cone: dict[int, float] = defaultdict(float)
        by_equality: dict[int, float] = defaultdict(float)
        for largest, owners, values in (
            (by_cone, self._cone_of_block, of_blocks),
            (by_equality, self._form_of_equality, of_equalities),
        ):
            table = np.zeros(owners.max(initial=-1) + 1)
            np.fmax.at(table, owners, values)
            largest.update(enumerate(table.tolist()))
        return [
            max([0.0, *(by_cone[k] for k in c.cones), *(by_equality[k] for k in c.equalities)])
            for c in self.constraints + self.attributes
        ]


def _require_finite(form: Form, source: Any) -> None:
    if not np.isfinite(form.values).all():
        raise ModelError(
            f"{describe(source)} has an infinite coefficient. "
            "Only a bound that never binds, as in x <= inf, may be infinite."
        )


def _bounded(blocks: Form) -> Form:
    """The blocks without the scalar inequalities whose bound is infinite."""
    if blocks.shape[-1] > 1:
        return blocks
    unbounded = blocks.rows[(blocks.slots == 0) & (blocks.values == np.inf)]
    return blocks.take(np.delete(np.arange(blocks.size), unbounded))


def _sharpen_degree(builder: Builder, form: Form) -> Array:
    """Lowers a form's degree to that of the terms that are left in it, and gives theirs."""
    degrees = builder.term_degrees(form)
    if (highest := int(degrees.max(initial=0))) <= 2:
        form.degree = highest
    return degrees


def _starts(builder: Builder) -> Starts | None:
    if not builder.starts:
        return None
    positions, forms = zip(*builder.starts)
    started, has_room = np.concatenate(positions), np.zeros(builder.unknown_count, bool)
    has_room[np.concatenate([np.zeros(0, int), *builder.room])] = True
    return Starts(builder.graph([concatenate(forms)]), started, has_room[started])


class _Blocks(NamedTuple):
    """The cones, sorted by size into one flat form."""

    X: Form
    layout: Layout
    cone_of_block: Array
    places: Array  # each entry's position in X, or -1 if it is left out
    spans: dict[int, slice]  # each cone's entries among `places`


def _arrange_cones(cones: list[Cone], probes: list[Array]) -> _Blocks:
    by_size: dict[int, list[int]] = defaultdict(list, {1: []})
    for number, cone in enumerate(cones):
        by_size[cone.form.shape[-1]].append(number)
    spans, stacks, owners, total = {}, [], [], 0
    for size, numbers in sorted(by_size.items()):
        forms = [cones[number].form for number in numbers]
        for number, form in zip(numbers, forms):
            spans[number] = slice(total, total := total + form.size)
        if size:
            owners.append(np.array(numbers, int).repeat([form.shape[0] for form in forms]))
            stacks.append(concatenate(forms).reshape(len(owners[-1]), size, size))
    scalars, *matrices = stacks
    kept = _binding_rows(scalars.tidy(), probes)
    layout = Layout(len(kept), [(stack.shape[0], stack.shape[1]) for stack in matrices])
    places = np.arange(total) - (scalars.size - len(kept))
    places[: scalars.size] = -1
    places[kept] = np.arange(len(kept))
    X = concatenate([scalars.take(kept), *((stack + stack.T) * 0.5 for stack in matrices)])
    return _Blocks(X, layout, np.concatenate([owners[0][kept], *owners[1:]]), places, spans)


def _binding_rows(scalars: Form, probes: list[Array]) -> Array:
    """A row that always holds, such as 0 >= 0, would only leave the problem without an interior."""
    is_number = scalars.slots == 0
    fixed = is_number | np.isin(scalars.slots, np.concatenate(probes)) if probes else is_number
    constant = np.bincount(scalars.rows[is_number], scalars.values[is_number], scalars.size)
    varies = np.bincount(scalars.rows[~fixed], minlength=scalars.size) > 0
    return np.flatnonzero((varies | (constant < 0)) & (constant != np.inf))
