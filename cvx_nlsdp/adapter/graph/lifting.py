"""The semidefinite relaxation of a graph, in the low-rank form of Burer and Monteiro.

Wherever two affine functions of x are multiplied, x x' becomes x x' + V'V for new unknowns V. A
sign or a phase then turns on a sphere, and a distance is measured in a space of more dimensions.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ...core.program import Array, Matrix
from .builder import Builder
from .forms import Form, add, block, concatenate
from .graph import AffineMap, Call, Graph, Trace
from .kernels import Elementwise, MatMul, Multiply, Power
from .row_kernels import Norm, RowKernel

_LIFTED = (Multiply(), Power(2.0), Norm(2.0))


def lift(
    graph: Graph, parameters: Array, sizes: Array, chosen: Array, prices: Array
) -> Graph | None:
    """A graph in x and V, without parameters, whose objective also pays sum(prices * V^2).

    V has the shape of `prices`, with a column for each `chosen` unknown. `sizes` are typical of x.
    None if V would enter nothing, or if a function of a whole matrix makes the graph too costly.
    """
    kernels = [call.kernel for level in graph.levels for call in level.calls]
    if not all(isinstance(kernel, Elementwise | RowKernel | MatMul) for kernel in kernels):
        return None
    builder = Builder()
    x, _ = builder.unknowns(len(sizes))
    V = builder.unknowns(prices.size)[0].reshape(*prices.shape)
    slots = concatenate([Form.constant(np.append(1.0, parameters)), x])
    probe = sizes * np.random.default_rng(0).uniform(0.5, 1, len(sizes))
    here, there = (Trace(graph, parameters, factor * probe) for factor in (1.0, -0.6))
    terms = 0
    for number, level in enumerate(graph.levels):
        arguments, values = _applied(level.arguments, slots), []
        for call, *slopes in zip(level.calls, here._tangents(number), there._tangents(number)):
            args = [arguments[at].reshape(*shape) for at, shape in call.args]
            if call.kernel in _LIFTED or isinstance(call.kernel, MatMul):
                shadows = [_shadows(one, other, chosen, V) for one, other in zip(*slopes)]
                terms += min(len(own[0].rows) for own in shadows)
                values.append(_lifted_call(builder, call, args, shadows))
            else:
                values.append(builder.apply(call.kernel, *args, shape=call.shape))
        slots = concatenate([slots, *values])
    if not terms:
        return None
    f, g, X = (_applied(output, slots) for output in graph.outputs)
    return builder.graph([f + (builder.apply(Power(2.0), V) * prices).sum(), g, X])


def _applied(affine: AffineMap, slots: Form) -> Form:
    result = slots.combine((affine.size,), affine.rows, affine.slots, affine.values)
    result.degree = affine.degree
    return result


def _shadows(slope: Matrix, elsewhere: Matrix, chosen: Array, V: Form) -> list[Form]:
    """The linear part of an argument at each row of V; zero in the entries that are not affine."""
    slope, elsewhere = sp.csr_array(slope), sp.csr_array(elsewhere)
    is_affine = abs(slope - elsewhere).sum(axis=1) <= 1e-12 * abs(slope).sum(axis=1)
    terms = slope[:, chosen].tocoo()
    rows, columns, values = (a[is_affine[terms.row]] for a in (terms.row, terms.col, terms.data))
    shape = slope.shape[:1]
    return [V[k].combine(shape, rows.astype(int), columns, values) for k in range(V.shape[0])]


def _lifted_call(
    builder: Builder, call: Call, args: Sequence[Form], shadows: Sequence[Sequence[Form]]
) -> Form:
    copies = [[part.reshape(*arg.shape) for part, arg in zip(own, args)] for own in zip(*shadows)]
    if isinstance(call.kernel, Norm):
        rows = block([[own[0] for own in (args, *copies)]])
        return builder.apply(call.kernel, rows, shape=call.shape)
    value = builder.apply(call.kernel, *args, shape=call.shape)
    product = builder.matmul if isinstance(call.kernel, MatMul) else builder.multiply
    return add([value, *(product(own[0], own[-1]) for own in copies)])
