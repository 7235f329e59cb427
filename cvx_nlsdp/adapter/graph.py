"""The compiled form of a model: sparse affine maps between levels of nonlinear kernels."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..matrices import dense, is_dense, stack_rows
from ..program import Array, Matrix
from .forms import Form, Shape, concatenate
from .kernels import Elementwise, Kernel

# Up to this many entries, dense tangents beat the fixed cost of SciPy's sparse products.
DENSE_TANGENT_ENTRIES = 600_000


class Node(NamedTuple):
    """One use of a kernel. Its value fills the slots of `output`."""

    kernel: Kernel
    args: Sequence[Form]
    output: Form


class Call(NamedTuple):
    """One kernel call: where its arguments lie in its level, and its value among the slots."""

    kernel: Kernel
    args: list[tuple[slice, Shape]]
    output: slice
    shape: Shape


class AffineMap:
    """A vector that is affine in the slots [1, parameters, unknowns, node outputs]."""

    def __init__(self, form: Form, place: Array, unknowns: slice, width: int, small: bool) -> None:
        slots, form = place[form.tidy().slots], form.tidy()
        self.matrix = _sorted_csr(form.rows, slots, form.values, (form.size, width))
        self.degree = form.degree
        own = (slots >= unknowns.start) & (slots < unknowns.stop)
        shape = (form.size, unknowns.stop - unknowns.start)
        self.direct: Matrix
        if small:
            self.direct = np.zeros(shape)
            self.direct[form.rows[own], slots[own] - unknowns.start] = form.values[own]
        else:
            columns = slots[own] - unknowns.start
            self.direct = _sorted_csr(form.rows[own], columns, form.values[own], shape)
        later = slots >= unknowns.stop
        self.chain = self.chain_transposed = None
        if later.any():
            columns, shape = slots[later] - unknowns.stop, (form.size, width - unknowns.stop)
            self.chain = _sorted_csr(form.rows[later], columns, form.values[later], shape)
            self.chain_transposed = self.chain.T

    def tangent(self, nodes: Matrix) -> Matrix:
        """The Jacobian in the unknowns, given the tangents of the node outputs."""
        if self.chain is None:
            return self.direct
        known = nodes.shape[0]  # sparse tangents are stacked level by level
        chain = self.chain if known == self.chain.shape[1] else self.chain[:, :known]
        return self.direct + chain @ nodes


def _sorted_csr(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Matrix:
    ends = rows.searchsorted(np.arange(shape[0] + 1)).astype(np.int32)
    return sp.csr_array((values, columns.astype(np.int32), ends), shape=shape)


@dataclass
class Level:
    """Kernel calls that do not depend on one another, and the map that gives their arguments."""

    arguments: AffineMap
    calls: list[Call]


class Graph:
    """Evaluates and differentiates `outputs`. Nodes that they do not need are dropped."""

    def __init__(
        self, nodes: Sequence[Node], parameters: Array, unknowns: Array, outputs: Sequence[Form]
    ) -> None:
        slots = 1 + len(parameters) + len(unknowns) + sum(node.output.size for node in nodes)
        self.unknowns = slice(1 + len(parameters), 1 + len(parameters) + len(unknowns))
        order = [np.zeros(1, int), parameters, unknowns]
        self.width = self.unknowns.stop
        schedule = []
        for groups in _levels(_needed(nodes, outputs, slots)):
            calls, forms, filled = [], [], 0
            for group in groups:
                args = []
                for position, first in enumerate(group[0].args):
                    parts = [node.args[position] for node in group]
                    size = sum(part.size for part in parts)
                    shape = (size,) if isinstance(group[0].kernel, Elementwise) else first.shape
                    args.append((slice(filled, filled + size), shape))
                    forms += parts
                    filled += size
                order += [node.output.slots for node in group]
                size = sum(node.output.size for node in group)
                merged = isinstance(group[0].kernel, Elementwise)
                shape = (size,) if merged else group[0].output.shape
                calls.append(Call(group[0].kernel, args, slice(self.width, self.width + size), shape))
                self.width += size
            schedule.append((concatenate(forms), calls))
        place = np.zeros(slots, int)
        place[np.concatenate(order)] = np.arange(self.width)
        rows = sum(form.size for form in outputs) + sum(form.size for form, _ in schedule)
        self.small = rows * len(unknowns) <= DENSE_TANGENT_ENTRIES

        def affine_map(form: Form) -> AffineMap:
            return AffineMap(form, place, self.unknowns, self.width, self.small)

        self.levels = [Level(affine_map(form), calls) for form, calls in schedule]
        self.outputs = [affine_map(form) for form in outputs]


def _needed(nodes: Sequence[Node], outputs: Sequence[Form], slots: int) -> list[Node]:
    used = np.zeros(slots, bool)
    for form in outputs:
        used[form.slots] = True
    kept = []
    for node in reversed(nodes):
        if used[node.output.slots].any():
            kept.append(node)
            for arg in node.args:
                used[arg.slots] = True
    return kept[::-1]


def _levels(nodes: Sequence[Node]) -> Iterator[list[list[Node]]]:
    """Level by level, the groups of nodes that one kernel call can serve."""
    levels: dict[int, dict[Any, list[Node]]] = defaultdict(lambda: defaultdict(list))
    for number, node in enumerate(nodes):
        key = node.kernel if isinstance(node.kernel, Elementwise) else number
        levels[node.output.level][key].append(node)
    for level in sorted(levels):
        yield list(levels[level].values())


class Trace:
    """The graph evaluated at one point. Derivatives are computed on first use."""

    def __init__(self, graph: Graph, parameters: Array, x: Array) -> None:
        self.graph = graph
        self.slots = slots = np.zeros(graph.width)
        slots[0], slots[1 : graph.unknowns.start], slots[graph.unknowns] = 1, parameters, x
        self._states: list[list[Any]] = []
        for level in graph.levels:
            args, states = level.arguments.matrix @ slots, []
            for call in level.calls:
                value, state = call.kernel.evaluate(*(args[at].reshape(s) for at, s in call.args))
                slots[call.output] = np.ravel(value)
                states.append(state)
            self._states.append(states)
        self._argument_tangents: list[list[list[Matrix]]] = []
        self._node_tangents: Matrix = None

    def value(self, output: AffineMap) -> Array:
        return output.matrix @ self.slots

    def jacobian(self, output: AffineMap) -> Matrix:
        return output.direct if output.chain is None else output.tangent(self._forward())

    def _forward(self) -> Matrix:
        """The tangents of all node outputs."""
        if self._node_tangents is not None:
            return self._node_tangents
        graph, first = self.graph, self.graph.unknowns.stop
        n = first - graph.unknowns.start
        nodes: Matrix = np.zeros((graph.width - first, n)) if graph.small else None
        for level, states in zip(graph.levels, self._states):
            tangent, pushed = level.arguments.tangent(nodes), []
            # A NaN, from outside some domain, would poison every column in a dense product.
            tangent = tangent if level.arguments.chain is None else _without_nan(tangent)
            tangents = [[tangent[at] for at, _ in call.args] for call in level.calls]
            for call, state, own in zip(level.calls, states, tangents):
                result = call.kernel.push(state, own)
                if graph.small:
                    rows = slice(call.output.start - first, call.output.stop - first)
                    nodes[rows] = 0 if result is None else dense(result)
                else:
                    empty = (math.prod(call.shape), n)
                    pushed.append(sp.csr_array(empty if result is None else result))
            if not graph.small:
                nodes = stack_rows(pushed if nodes is None else [nodes, *pushed])
            self._argument_tangents.append(tangents)
        self._node_tangents = nodes
        return nodes

    def _backward(self, weights: Sequence[Any], leaves: bool) -> tuple[Array, list[Any]]:
        """The gradient of sum <weight, output> in the slots, and each call's share of it.

        Without `leaves`, only the slots of node outputs are filled, which is cheaper.
        """
        adjoint, first = np.zeros(self.graph.width), self.graph.unknowns.stop

        def spread(affine: AffineMap, weight: Array) -> None:
            if leaves:
                adjoint[:] += affine.matrix.T @ weight
            elif affine.chain_transposed is not None:
                adjoint[first:] += affine.chain_transposed @ weight

        for output, weight in zip(self.graph.outputs, weights):
            spread(output, weight)
        shares = []
        for number in reversed(range(len(self.graph.levels))):
            level = self.graph.levels[number]
            wanted = leaves or level.arguments.chain is not None
            pulled = np.zeros(level.arguments.matrix.shape[0])
            for position, (call, state) in enumerate(zip(level.calls, self._states[number])):
                weight = adjoint[call.output].reshape(call.shape)
                if weight.any():
                    shares.append((number, position, weight))
                    parts = call.kernel.pull(state, weight) if wanted else ()
                    for (at, _), part in zip(call.args, parts):
                        pulled[at] = np.ravel(part)
            spread(level.arguments, pulled)
        return adjoint, shares

    def slot_gradient(self, weights: Sequence[Array]) -> Array:
        """The gradient of sum <weight, output> in every slot, parameters included."""
        return self._backward(weights, leaves=True)[0]

    def hessian(self, weights: Sequence[Array]) -> Matrix | None:
        """The Hessian of sum <weight, output> in the unknowns."""
        total = None
        for number, position, weight in self._backward(weights, leaves=False)[1]:
            self._forward()
            kernel = self.graph.levels[number].calls[position].kernel
            tangents = self._argument_tangents[number][position]
            term = kernel.curvature(self._states[number][position], tangents, weight)
            if term is not None:
                term = dense(term) if self.graph.small else term
                total = term if total is None else total + term
        if total is None:
            return None
        total = (total + total.T) / 2
        return total if is_dense(total) else total.tocsr()


def _without_nan(tangent: Matrix) -> Matrix:
    values = tangent if is_dense(tangent) else tangent.data
    values[~np.isfinite(values)] = 0
    return tangent
