"""Arrays whose entries are affine in the graph's slots.

A slot holds a real number: the constant 1 (slot 0), an unknown, a parameter entry, or an output
of a nonlinear node. Coefficients may be complex, so linear operations need no complex case.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..matrices import runs
from ..program import Array

Shape = tuple[int, ...]
NONPOLYNOMIAL = math.inf


class Form:
    """Entry rows[t], in C order, has the term values[t] * slot[slots[t]]. Treat as immutable.

    `degree` bounds the polynomial degree in the unknowns. `level` is the length of the longest
    chain of nonlinear nodes below, and `depth` the deepest domain constraint that they need.
    """

    __slots__ = ("shape", "rows", "slots", "values", "degree", "level", "depth", "_tidy", "_ends")
    __array_ufunc__ = None  # so that `array * form` reaches __rmul__

    def __init__(
        self, shape: Shape, rows: Array, slots: Array, values: Array, *sources: "Form"
    ) -> None:
        self.shape, self.rows, self.slots, self.values = shape, rows, slots, values
        self.degree: float = 0
        self.level = self.depth = 0
        self._tidy = 0  # the number of terms that a source had when last free of repeats
        self._ends: Array | None = None
        for source in sources:
            self.degree = max(self.degree, source.degree)
            self.level = max(self.level, source.level)
            self.depth = max(self.depth, source.depth)
            self._tidy = max(self._tidy, source._tidy)

    @staticmethod
    def constant(value: Any) -> "Form":
        if sp.issparse(value):
            triplets = value.tocoo()
            rows = np.ravel_multi_index(triplets.coords, value.shape)
            return Form(value.shape, rows, np.zeros_like(rows), triplets.data * 1.0)
        array = np.asarray(value) * 1.0
        rows = np.flatnonzero(array)
        return Form(array.shape, rows, np.zeros_like(rows), array.ravel()[rows])

    @staticmethod
    def of_slots(first: int, shape: Shape) -> "Form":
        rows = np.arange(math.prod(shape))
        form = Form(shape, rows, rows + first, np.ones(len(rows)))
        form._ends = np.arange(len(rows) + 1)
        return form

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def is_constant(self) -> bool:
        """True for plain numbers. A form that involves a Parameter is not constant."""
        return not self.slots.any()

    @property
    def is_complex(self) -> bool:
        return self.values.dtype.kind == "c"

    def value(self) -> Array:
        """The numbers in a constant form."""
        flat = np.zeros(self.size, self.values.dtype)
        np.add.at(flat, self.rows, self.values)
        return flat.reshape(self.shape)

    def ids(self) -> Array:
        """Each entry's position, to rearrange with NumPy and pass to `take`."""
        return np.arange(self.size).reshape(self.shape)

    def nonzero(self) -> Array:
        """Which entries have any term."""
        return (np.bincount(self.rows, minlength=self.size) > 0).reshape(self.shape)

    def tidy(self) -> "Form":
        """Sorts the terms and merges repeats, in place, since the meaning does not change."""
        if self._ends is None:
            keys = self.rows * (1 << 32) + self.slots
            if not (keys[1:] > keys[:-1]).all():
                order = keys.argsort(kind="stable")
                keys = keys[order]
                first = np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1])))
                values = np.add.reduceat(self.values[order], first)
                kept = order[first[values != 0]]
                self.rows, self.slots = self.rows[kept], self.slots[kept]
                self.values = values[values != 0]
            self._ends = self.rows.searchsorted(np.arange(self.size + 1))
            self._tidy = len(self.rows)
        return self

    def _terms(self, entries: Array) -> tuple[Array, Array]:
        """Where each of these entries' terms start, and how many there are."""
        ends = self.tidy()._ends
        assert ends is not None
        starts = ends[entries]
        return starts, ends[entries + 1] - starts

    def take(self, ids: Any) -> "Form":
        """The form whose entries are this one's at `ids`; -1 gives a zero."""
        ids = np.asarray(ids)
        starts, counts = self._terms(ids.ravel())
        counts = np.maximum(counts, 0)
        terms = runs(starts, counts)
        rows = np.repeat(np.arange(ids.size), counts)
        taken = Form(ids.shape, rows, self.slots[terms], self.values[terms], self)
        taken._tidy = len(rows)
        return taken

    def scatter(self, ids: Array, shape: Shape) -> "Form":
        """Adds each entry into position `ids` of a new form."""
        return Form(shape, ids.ravel()[self.rows], self.slots, self.values, self)

    def combine(self, shape: Shape, targets: Array, sources: Array, weights: Array) -> "Form":
        """Any linear map: entry targets[t] receives weights[t] times entry sources[t]."""
        starts, counts = self._terms(sources)
        if counts.sum() < 200_000:
            terms = runs(starts, counts)
            values = self.values[terms] * np.repeat(weights, counts)
            return Form(shape, np.repeat(targets, counts), self.slots[terms], values, self)
        # A sparse product merges repeats as it goes, so it needs far less memory.
        matrix = sp.csr_array((weights, (targets, sources)), shape=(math.prod(shape), self.size))
        width = self.slots.max() + 1
        own = sp.csr_array((self.values, self.slots, self._ends), shape=(self.size, width))
        product = (matrix @ own).tocoo()
        return Form(shape, product.row.astype(int), product.col.astype(int), product.data, self)

    def reshape(self, *shape: int) -> "Form":
        if -1 in shape:
            shape = self.ids().reshape(shape).shape
        reshaped = self._with(self.values, shape)
        reshaped._ends = self._ends
        return reshaped

    def broadcast_to(self, shape: Shape) -> "Form":
        if self.size == math.prod(shape):
            return self if self.shape == shape else self.reshape(*shape)
        return self.take(np.broadcast_to(self.ids(), shape))

    def sum(self, axis: Any = None, keepdims: bool = False) -> "Form":
        axes = range(self.ndim) if axis is None else np.atleast_1d(axis) % max(self.ndim, 1)
        kept = tuple(1 if k in axes else d for k, d in enumerate(self.shape))
        shape = kept if keepdims else tuple(d for k, d in enumerate(self.shape) if k not in axes)
        ids = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), self.shape)
        return self.scatter(ids, shape)

    def __getitem__(self, key: Any) -> "Form":
        return self.take(self.ids()[key])

    @property
    def T(self) -> "Form":
        """The transpose of a matrix, or of each matrix in a batch."""
        return self if self.ndim < 2 else self.take(self.ids().swapaxes(-1, -2))

    @property
    def H(self) -> "Form":
        return self.T.conj()

    def conj(self) -> "Form":
        return self._with(self.values.conj()) if self.is_complex else self

    @property
    def real(self) -> "Form":
        return self._nonzero_terms(self.values.real) if self.is_complex else self

    @property
    def imag(self) -> "Form":
        return self._nonzero_terms(self.values.imag)

    def _with(self, values: Array, shape: Shape | None = None) -> "Form":
        return Form(self.shape if shape is None else shape, self.rows, self.slots, values, self)

    def _nonzero_terms(self, values: Array) -> "Form":
        kept = values != 0
        return Form(self.shape, self.rows[kept], self.slots[kept], values[kept], self)

    def __mul__(self, factor: Any) -> "Form":
        """The elementwise product with plain numbers."""
        if np.ndim(factor) == 0:
            return self._nonzero_terms(self.values * factor)
        form = self.broadcast_to(np.broadcast_shapes(self.shape, np.shape(factor)))
        factors = np.broadcast_to(factor, form.shape).ravel()
        return form._nonzero_terms(form.values * factors[form.rows])

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Form":
        return self * (1 / np.asarray(divisor))

    def __neg__(self) -> "Form":
        return self._with(-self.values)

    def __add__(self, other: Any) -> "Form":
        return add([self, as_form(other)])

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Form":
        return add([self, -as_form(other)])

    def __rsub__(self, other: Any) -> "Form":
        return add([-self, as_form(other)])

    def fingerprint(self) -> tuple[Any, ...]:
        """Equal for forms with equal terms."""
        self.tidy()
        return self.shape, self.rows.tobytes(), self.slots.tobytes(), self.values.tobytes()


def as_form(value: Any) -> Form:
    return value if isinstance(value, Form) else Form.constant(value)


def _join(shape: Shape, rows: list[Array], forms: Sequence[Form]) -> Form:
    slots = np.concatenate([form.slots for form in forms])
    values = np.concatenate([form.values for form in forms])
    return Form(shape, np.concatenate(rows), slots, values, *forms)


def broadcast(forms: Sequence[Form]) -> Sequence[Form]:
    shapes = {form.shape for form in forms}
    if len(shapes) == 1:
        return forms
    shape = np.broadcast_shapes(*shapes)
    return [form.broadcast_to(shape) for form in forms]


def add(forms: Sequence[Form]) -> Form:
    forms = broadcast(forms)
    total = _join(forms[0].shape, [form.rows for form in forms], forms)
    # Merging only once the terms have doubled keeps both e + e chains and long sums linear.
    return total.tidy() if len(total.rows) > 2 * total._tidy + 200 else total


def concatenate(forms: Sequence[Form]) -> Form:
    """All the entries of all the forms, as one vector."""
    if not forms:
        return Form.constant(np.zeros(0))
    rows, total = [], 0
    for form in forms:
        rows.append(form.rows + total)
        total += form.size
    return _join((total,), rows, forms)


def arrange(function: Any, forms: Sequence[Form]) -> Form:
    """Applies to forms a NumPy function of a list of arrays that only moves entries or pads."""
    ids, total = [], 1
    for form in forms:
        ids.append(np.arange(total, total + form.size).reshape(form.shape))
        total += form.size
    moved = function(ids)
    moved = moved.toarray() if sp.issparse(moved) else np.asarray(moved)
    source = forms[0] if len(forms) == 1 else concatenate(forms)
    return source.take(moved.astype(int, copy=False) - 1)


def block(rows: Sequence[Sequence[Form]]) -> Form:
    """A block matrix, as np.block builds it."""

    def assemble(ids: list[Array]) -> Array:
        parts = iter(ids)
        return np.block([[next(parts) for _ in row] for row in rows])

    return arrange(assemble, [form for row in rows for form in row])


def constant_product(left: Form, right: Form) -> Form:
    """left @ right for two matrices, one of which is constant."""
    (p, inner), q = left.shape, right.shape[1]
    if left.is_constant:
        i, k = np.divmod(left.rows[:, None], inner)
        j = np.arange(q)
        weights = np.repeat(left.values, q)
        return right.combine((p, q), (i * q + j).ravel(), (k * q + j).ravel(), weights)
    k, j = np.divmod(right.rows, q)
    i = np.arange(p)[:, None]
    weights = np.tile(right.values, p)
    return left.combine((p, q), (i * q + j).ravel(), (i * inner + k).ravel(), weights)
