"""How a compiled model depends on the problem's Parameters.

The graph's inputs are whole subtrees without variables, such as exp(p) @ M, which CVXPY evaluates.
To differentiate those, they are lowered like any expression, with the Parameters as unknowns.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ...core.matrices import entries
from ...core.program import Array, Matrix
from ...errors import ModelError
from ..graph.builder import Builder
from ..graph.forms import Form, concatenate
from ..graph.graph import Graph, Trace
from .model import Model
from .values import dense_value, real_entries
from .variables import Unknowns
from .walk import VARIABLE, Walk

STEP = 1e-5  # relative, of a central difference


class Coordinates:
    """The real numbers that a variable's or a Parameter's attributes leave free in it."""

    def __init__(self, leaf: Any, unknowns: Unknowns) -> None:
        form = unknowns.form.tidy()
        self.leaf, self.positions = leaf, unknowns.positions
        self._rows, self._values = form.rows, form.values
        self._own = np.unique(form.slots, return_inverse=True)[1]
        self.repeats = np.bincount(self._own, minlength=len(self.positions))

    def value(self, own: Array) -> Any:
        flat = np.zeros(self.leaf.size, self._values.dtype)
        np.add.at(flat, self._rows, self._values * own[self._own])
        return flat.reshape(self.leaf.shape)

    def pull(self, weight: Array) -> Array:
        """The gradient of Re <weight, value> in the coordinates."""
        shares = (self._values.conj() * weight.ravel()[self._rows]).real
        return np.bincount(self._own, shares, len(self.positions))


class _ParameterWalk(Walk):
    def __init__(self, parameters: list[cp.Parameter]) -> None:
        super().__init__(Builder(), presolve=False, integers=True)
        for parameter in parameters:
            self._contents[id(parameter)] = VARIABLE
            self.lower(parameter)


class Inputs:
    """The problem's Parameters as one real vector, `values`, and the model's inputs beside it."""

    def __init__(self, model: Model, parameters: list[cp.Parameter]) -> None:
        self._model, self._walk = model, _ParameterWalk(parameters)
        self.parameters = [Coordinates(p, self._walk.variables[p.id]) for p in parameters]
        own = [c.pull(dense_value(c.leaf)) / c.repeats for c in self.parameters]
        self.values = np.concatenate([np.zeros(0), *own])
        self.current = model._parameters()
        # Those whose values are part of the program itself, as exponents are.
        self.built_in = self._within(_read_whole(model._assumptions))

    @cached_property
    def jacobian(self) -> Matrix:
        """Of the inputs in `values`, with zero columns for the Parameters that are built in."""
        forms, places, found = [], [], []
        for expression, place in self._model._inputs:
            rows = np.arange(place.start, place.stop)
            if (form := self._lowered(expression)) is not None:
                forms.append(concatenate([form.real, form.imag][: 1 + expression.is_complex()]))
                places.append(rows)
                continue
            for own in self._within([expression]):
                slopes = self.differences(own, partial(real_entries, expression))
                found.append((rows, own.positions, slopes))
        if forms:
            builder, count = self._walk.builder, len(self.values)
            graph = builder.graph([concatenate(forms)])
            x = np.pad(self.values, (0, builder.unknown_count - count))
            trace = Trace(graph, np.zeros(builder.parameter_count), x)
            slopes = trace.jacobian(graph.outputs[0])[:, :count]
            found.append((np.concatenate(places), np.arange(count), slopes))
        kept = np.ones(len(self.values))
        for own in self.built_in:
            kept[own.positions] = 0
        triplets = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for rows, columns, slopes in found:
            i, j, values = entries(slopes)
            triplets.append((rows[i], columns[j], values * kept[columns[j]]))
        i, j, values = map(np.concatenate, zip(*triplets))
        return sp.csr_array((values, (i, j)), (len(self.current), len(self.values)))

    def offset_gradient(self, x: Array) -> Array:
        """Of the objective's constant term, in the inputs."""
        if not isinstance(graph := self._model._offset, Graph):
            return np.zeros(len(self.current))
        gradient = Trace(graph, self.current, x).slot_gradient([np.ones(1)])
        return gradient[1 : graph.unknowns.start]

    def differences(self, own: Coordinates, function: Callable[[], Array]) -> Array:
        """The Jacobian of a function that reads this Parameter's value, by central differences."""
        centre, columns = self.values[own.positions], []
        sizes = np.where(centre != 0, np.abs(centre), np.abs(centre).max() or 1.0)
        for k, step in enumerate(STEP * sizes):
            ends = []
            for change in (step, -step):
                moved = centre + change * (np.arange(len(centre)) == k)
                with assigned({own.leaf: own.value(moved)}):
                    ends.append(function())
            columns.append((ends[0] - ends[1]) / (2 * step))
        return np.column_stack(columns)

    def _lowered(self, expression: cp.Expression) -> Form | None:
        """None for one without exact derivatives, such as a maximum or a power's exponent."""
        walk = self._walk
        before = walk.builder.unknown_count, len(walk.inputs), len(walk.assumptions)
        try:
            form = walk.lower(expression)
        except ModelError:
            return None
        unchanged = (walk.builder.unknown_count, len(walk.inputs)) == before[:2]
        return form if unchanged and not _read_whole(walk.assumptions[before[2] :]) else None

    def _within(self, expressions: list[cp.Expression]) -> list[Coordinates]:
        ids = {p.id for expression in expressions for p in expression.parameters()}
        return [own for own in self.parameters if own.leaf.id in ids]


@contextmanager
def assigned(values: dict[Any, Any]) -> Iterator[None]:
    """Gives leaves other values for a while, whatever their attributes allow."""
    saved = [(leaf, leaf._value) for leaf in values]
    try:
        for leaf, value in values.items():
            leaf._value = value
        yield
    finally:
        for leaf, value in saved:
            leaf._value = value


def inputs_unchanged(model: Model, inputs: Array) -> bool:
    return model.is_current() and np.array_equal(model._parameters(), inputs)


def block_name(model: Model, block: int) -> str:
    """The constraint that a block of X comes from, as messages name it."""
    cone = model._cone_of_block[block]
    names = [item.name for item in model.constraints + model.attributes if cone in item.cones]
    return names[0] if names else "a kink or a domain of the objective"


def _read_whole(assumptions: list[Any]) -> list[cp.Expression]:
    return [expression for expression, summary, _ in assumptions if summary is np.array]
