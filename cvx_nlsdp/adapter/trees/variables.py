"""A CVXPY variable as real unknowns: one for each entry that its attributes leave free."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ...core.matrices import dense
from ...core.program import Array
from ..graph.builder import Builder, symmetric_ids
from ..graph.forms import Form


class Unknowns:
    """The unknowns of one variable, and the linear map between them and its value.

    `numbers` counts them among all unknowns, and is what x means here. `positions` locates in the
    engine's x those that the presolve keeps.
    """

    def __init__(self, builder: Builder, variable: cp.Variable) -> None:
        self.variable = variable
        has = variable.attributes
        self.mirrored = any(has[name] for name in ("symmetric", "PSD", "NSD", "hermitian"))
        if variable.is_complex() or has["diag"] or variable.sparse_idx is not None:
            vector, self.form = self._patterned(builder)
        else:
            ids = self._entry_ids()
            vector, self.numbers = builder.unknowns(int(ids.max(initial=-1)) + 1)
            self.form = vector.take(ids) if self.mirrored else vector.reshape(*ids.shape)
            if variable.ndim == 2:
                builder.matrices.append(self.numbers[ids])
                if self.mirrored:
                    builder.symmetric.append(self.numbers[ids])
        self.positions = self.numbers
        self._rows, self._values = self.form.tidy().rows, self.form.values
        self._own = self.form.slots - (vector.slots[0] if vector.size else 0)

    def _patterned(self, builder: Builder) -> tuple[Form, Form]:
        """The unknowns of a variable with fixed zeros or imaginary parts, and its form."""
        variable, has = self.variable, self.variable.attributes
        ids, free = self._entry_ids(), self._free_entries()
        real = _numbered(ids, free & (not has["imag"]))
        sign = np.ones(variable.shape)
        if variable.is_complex() and (has["hermitian"] or has["PSD"] or has["NSD"]):
            sign = np.triu(sign, 1) - np.tril(sign, -1)
        imaginary = _numbered(ids, free & (sign != 0) & variable.is_complex())
        reals = int(real.max(initial=-1)) + 1
        vector, self.numbers = builder.unknowns(reals + int(imaginary.max(initial=-1)) + 1)
        form = vector.take(real)
        if variable.is_complex():
            form += vector.take(np.where(imaginary < 0, -1, reals + imaginary)) * (1j * sign)
        return vector, form

    def _entry_ids(self) -> Array:
        """Equal numbers mark the entries that are tied together."""
        shape = self.variable.shape
        if not self.mirrored:
            return np.arange(self.variable.size).reshape(shape)
        n, batch = shape[-1], np.arange(math.prod(shape[:-2])).reshape(*shape[:-2], 1, 1)
        return batch * (n * (n + 1) // 2) + symmetric_ids(n)

    def _free_entries(self) -> Array:
        variable = self.variable
        free = np.ones(variable.shape, bool)
        if variable.attributes["diag"]:
            free &= np.eye(variable.shape[-1], dtype=bool)
        if variable.sparse_idx is not None:
            listed = np.zeros(variable.shape, bool)
            listed[tuple(variable.sparse_idx)] = True
            free &= listed & listed.swapaxes(-1, -2) if self.mirrored else listed
        return free

    def _marked(self, kind: str) -> Array:
        """Which entries have the attribute "integer" or "boolean"."""
        variable, listed = self.variable, self.variable.attributes[kind]
        marked = np.full(max(variable.shape, (1,)), listed is True)
        if not isinstance(listed, bool) and len(listed):
            # CVXPY reads one list for each axis, though it documents one tuple for each entry.
            by_axis = len(listed) == marked.ndim
            marked[tuple(np.asarray(listed) if by_axis else np.transpose(listed))] = True
        return marked.reshape(variable.shape)

    def integers(self) -> Array:
        """The numbers of the unknowns that must be whole numbers."""
        has = self.variable.attributes
        if has["integer"] is False and has["boolean"] is False:
            return self.numbers[:0]
        marked = (self._marked("integer") | self._marked("boolean")).ravel()
        return self.numbers[np.unique(self._own[marked[self._rows]])]

    def domain(self) -> list[Any]:
        """The constraints that the attributes stand for, apart from being whole."""
        variable = self.variable
        if variable.attributes["boolean"] is False:
            return variable.domain
        marked = self._marked("boolean")
        entries = variable if marked.all() else variable[marked]
        return [*variable.domain, entries >= 0, entries <= 1]

    def read(self, x: Array) -> Any:
        """The variable's value at x, in the form that CVXPY stores."""
        flat = np.zeros(self.variable.size, self._values.dtype)
        np.add.at(flat, self._rows, self._values * x[self.numbers][self._own])
        value = flat.reshape(self.variable.shape)
        is_diagonal = self.variable.attributes["diag"] and self.variable.sparse_idx is None
        return sp.diags_array(np.diag(value), format="csc") if is_diagonal else value

    def encode(self, value: Any) -> Array:
        """The unknowns that come nearest to a value."""
        array = np.broadcast_to(dense(value) if sp.issparse(value) else value, self.variable.shape)
        shares = (self._values.conj() * array.ravel()[self._rows]).real
        count = len(self.numbers)
        return np.bincount(self._own, shares, count) / np.bincount(self._own, minlength=count)

    def spread(self, limits: Any) -> Array:
        """Per-entry limits as limits on the unknowns, alike for real and imaginary parts."""
        result = np.empty(len(self.numbers))
        result[self._own] = np.broadcast_to(limits, self.variable.shape).ravel()[self._rows]
        return result

    def has_value(self) -> bool:
        return self.variable._value is not None

    def current(self) -> Array | None:
        """The unknowns for the variable's present value, if it has one."""
        variable = self.variable
        value = variable.value if variable.sparse_idx is None else variable.value_sparse
        return None if value is None else self.encode(value)

    def default(self, sizes: Array) -> Array:
        """Zero, or for a symmetric or diagonal matrix, the identity in its own units."""
        variable = self.variable
        if not (self.mirrored or variable.attributes["diag"]):
            return np.zeros(len(self.numbers))
        sign = -1 if variable.attributes["NSD"] else 1
        return sign * self.encode(np.eye(variable.shape[-1])) * sizes[self.numbers]


def _numbered(ids: Array, kept: Array) -> Array:
    """Renumbers the kept ids from 0, and marks the rest with -1."""
    used = np.zeros(ids.max(initial=0) + 1, bool)
    used[ids[kept]] = True
    return np.where(kept, (np.cumsum(used) - 1)[ids], -1)
