"""Compiles a CVXPY problem once, and translates between its variables and the engine's x."""

from collections import defaultdict
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import ModelError
from ..program import Array, Layout, Scales, Structure
from .builder import Cone
from .compiled import CompiledProgram, Starts
from .constraints import Lowered
from .forms import Form, concatenate
from .graph import Graph
from .lowering import Lowering, dense_value
from .registry import LOWER, NEEDED, UPPER, describe
from .units import estimate_scales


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
        self.constraints = [Lowered(lowering, constraint) for constraint in problem.constraints]
        self.variables = list(lowering.variables.values())
        self.attributes = [
            Lowered(lowering, constraint) for v in self.variables for constraint in v.variable.domain
        ]
        self._inputs, self._assumptions = lowering.inputs, lowering.assumptions
        self._input_count, self._matrices = builder.parameter_count, builder.matrices
        inputs = np.concatenate([np.zeros(0, int), *builder.parameter_slots])
        unknowns = np.concatenate([np.zeros(0, int), *builder.unknown_slots])

        lowered = self.constraints + self.attributes
        probes = [inputs[place] for item in lowered for place in item.probes]
        X, self.layout, self._cone_of_block = _arrange_cones(builder.cones, probes)
        g = concatenate(builder.equalities)
        sizes = [form.size for form in builder.equalities]
        self._form_of_equality = np.repeat(np.arange(len(sizes)), sizes)
        if not (np.isfinite(g.values).all() and np.isfinite(X.values).all()):
            for item in lowered:
                for number in item.equalities:
                    _require_finite(builder.equalities[number], item.constraint)
                for number in item.cones:
                    _require_finite(_bounded(builder.cones[number].form), item.constraint)
        self.graph = Graph(builder.nodes, inputs, unknowns, [f, g, X])
        self._starts = None
        if builder.starts:
            positions, forms = zip(*builder.starts)
            graph = Graph(builder.nodes, inputs, unknowns, [concatenate(forms)])
            started = np.concatenate(positions)
            room = np.isin(started, np.concatenate([[-1], *builder.room]))
            self._starts = Starts(graph, started, room)

        affine = np.array([cone.form.degree <= 1 for cone in builder.cones], bool)
        concave = affine.copy()
        concave[list(builder.concave)] = True
        curvature = lowering.curvature(problem.objective.expr, direction)
        objective_is_convex = bool(curvature & NEEDED[direction])
        self.structure = Structure(
            affine=affine[self._cone_of_block],
            concave=concave[self._cone_of_block],
            depth=np.array([cone.depth for cone in builder.cones], int)[self._cone_of_block],
            affine_equalities=g.degree <= 1,
            linear_objective=f.degree <= 1,
            convex_objective=objective_is_convex,
            symmetric=tuple(builder.symmetric),
        )

    def is_current(self) -> bool:
        """False once a Parameter that was built into the program, such as an exponent, moves."""
        return all(
            np.array_equal(summary(dense_value(expression)), result)
            for expression, summary, result in self._assumptions
        )

    def program(self) -> CompiledProgram:
        parameters = np.zeros(self._input_count)
        for expression, place in self._inputs:
            value = dense_value(expression).ravel()
            if not np.isfinite(value).all():
                raise ModelError(f"{describe(expression)} is infinite. Give it a finite value.")
            parts = [value.real, value.imag] if expression.is_complex() else [value.real]
            parameters[place] = np.concatenate(parts)
        scales = estimate_scales(self.graph, parameters, self._matrices, self.layout)
        return CompiledProgram(
            self.graph, parameters, self.layout, self.structure, scales, self._starts
        )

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


def _arrange_cones(cones: list[Cone], probes: list[Array]) -> tuple[Form, Layout, Array]:
    """X as one flat form, its layout, and the cone that each block came from."""
    by_size: dict[int, list[int]] = defaultdict(list)
    for number, cone in enumerate(cones):
        by_size[cone.form.shape[-1]].append(number)

    def owners(size: int) -> Array:
        counts = [cones[number].form.shape[0] for number in by_size[size]]
        return np.repeat(np.array(by_size[size], int), counts)

    scalars = concatenate([cones[number].form for number in by_size[1]]).tidy()
    # A row that always holds, such as 0 >= 0, would only leave the problem without an interior.
    fixed = np.isin(scalars.slots, np.concatenate([[0], *probes]))
    constant = np.bincount(scalars.rows, np.where(scalars.slots == 0, scalars.values, 0), scalars.size)
    varies = np.bincount(scalars.rows[~fixed], minlength=scalars.size) > 0
    kept = np.flatnonzero((varies | (constant < 0)) & (constant != np.inf))
    sizes = sorted(size for size in by_size if size > 1)
    matrices = [cones[number].form for size in sizes for number in by_size[size]]
    layout = Layout(len(kept), [(len(owners(size)), size) for size in sizes])
    cone_of_block = np.concatenate([owners(1)[kept], *map(owners, sizes)])
    return concatenate([scalars.take(kept), *matrices]), layout, cone_of_block
