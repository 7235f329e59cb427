"""Bounds the size of a draft's derivatives before any of them is built."""

from dataclasses import replace

import numpy as np

from ...core import memory
from ...core.program import Array
from .draft import Draft
from .forms import Form, sums
from .graph import Graph
from .kernels import Elementwise, MatMul
from .row_kernels import RowKernel

BYTES_PER_ENTRY = 60.0  # an entry takes 12, and is copied as matrices are added and transposed


class Widths:
    """For each slot, a bound on how many unknowns it depends on."""

    def __init__(self, draft: Draft) -> None:
        n = len(draft.unknowns)
        self._of_slot = np.zeros(len(draft.degrees))
        self._of_slot[draft.unknowns] = 1
        self.hessian = 0.0  # a bound on the number of its entries
        # Sums of widths count an unknown once for each use. A node's reach counts it less often.
        reach, source = self._of_slot.copy(), np.arange(len(draft.degrees))
        for kernel, args, output in draft.nodes:
            parts = list(map(self.of, args))
            if isinstance(kernel, MatMul):
                parts = [parts[0].sum(axis=1, keepdims=True), parts[1].sum(axis=0)]
            elif isinstance(kernel, RowKernel):
                parts = [parts[0].sum(axis=1)]
            elif not isinstance(kernel, Elementwise):
                parts = [part.sum() for part in parts]
            sources = np.unique(source[np.concatenate([arg.slots for arg in args])])
            whole = min(reach[sources].sum(), n)
            widths = np.minimum(np.ravel(sum(parts)), whole)
            self._of_slot[output.slots], reach[output.slots] = widths, whole
            source[output.slots] = output.slots[:1]
            self.hessian = min(self.hessian + min(_pairs(kernel, parts, widths), whole**2), n * n)

    def of(self, form: Form) -> Array:
        return sums(form.rows, self._of_slot[form.slots], form.size).reshape(form.shape)


def _pairs(kernel: object, parts: list[Array], widths: Array) -> float:
    """A product joins only unknowns of different factors, and any other kernel all of them."""
    if isinstance(kernel, MatMul):
        return 2.0 * parts[0].sum() * parts[1].sum()
    if isinstance(kernel, Elementwise) and kernel.homogeneity() == (1, 1):
        return 2.0 * float(np.vdot(*parts))
    return float(widths @ widths)


def require_room(draft: Draft, graph: Graph, memory_limit: float) -> None:
    """Refuses a draft whose Jacobians and Hessian would not fit. `graph` is compiled from it."""
    kept = [node for node in draft.nodes if node.output.size and graph.place[node.output.slots[0]]]
    draft = replace(draft, nodes=kept)
    n, forms = len(draft.unknowns), [draft.g, draft.X]
    forms += [form for _, args, output in draft.nodes for form in (*args, output)]
    if BYTES_PER_ENTRY * n * (n + sum(f.size for f in forms)) < memory_limit * memory.GIGABYTE:
        return
    widths = Widths(draft)
    entries = widths.hessian + sum(np.minimum(widths.of(form), n).sum() for form in forms)
    memory.require(BYTES_PER_ENTRY * entries, memory_limit, "its derivatives")
