"""Evaluates expressions with CVXPY's own formulas, without recursion, and each node once."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ...core.naming import describe
from ...core.program import Array
from ...errors import ModelError


class Values:
    """The values of the nodes at one point. Those of constants may be sparse matrices."""

    def __init__(self) -> None:
        self._known: dict[int, Any] = {}
        self._varying: set[int] = set()

    def clear(self) -> None:
        self._known.clear()

    def of(self, root: cp.Expression) -> Any:
        known, pending = self._known, [(root, False)]
        while pending:
            node, ready = pending.pop()
            if ready:
                varies = not self._varying.isdisjoint(map(id, node.args))
                self._keep(node, _numeric(node, [known[id(arg)] for arg in node.args]), varies)
            elif id(node) in known:
                continue
            elif not node.args:
                self._keep(node, _leaf_value(node), isinstance(node, cp.Variable))
            elif 0 in node.shape:
                known[id(node)] = np.zeros(node.shape)
            else:
                pending.append((node, True))
                pending += [(arg, False) for arg in node.args]
        return known[id(root)]

    def largest(self, root: cp.Expression) -> float:
        """The largest finite magnitude among the varying nodes of an evaluated expression."""
        seen, pending, found = set(), [root], 0.0
        while pending:
            if id(node := pending.pop()) in self._varying and id(node) not in seen:
                seen.add(id(node))
                pending += node.args
                sizes = np.abs(self._known[id(node)])
                found = max(found, float(np.max(sizes, initial=0, where=np.isfinite(sizes))))
        return found

    def _keep(self, node: Any, value: Any, varies: bool) -> None:
        """Many of CVXPY's formulas fail on a sparse argument, and some return the wrong shape."""
        if varies:
            self._varying.add(id(node))
            value = as_array(value)
        if np.shape(value) != node.shape:
            value = as_array(value)
            fits = value.size == node.size
            value = value.reshape(node.shape) if fits else np.broadcast_to(value, node.shape)
        self._known[id(node)] = value


def _numeric(atom: Any, args: list[Any]) -> Any:
    if isinstance(atom, cp.cummax) and (atom.axis is None or not atom.shape):
        return np.maximum.accumulate(np.ravel(args[0]))  # CVXPY's formula needs an axis
    try:
        return _perspective(atom, args) if isinstance(atom, cp.perspective) else atom.numeric(args)
    except np.linalg.LinAlgError:  # a singular matrix, outside the atom's domain
        return np.full(atom.shape, np.nan)


def _perspective(atom: Any, args: list[Any]) -> Any:
    # CVXPY's formula assigns x / s to the variables, and fails where s is nearly zero.
    s, inner = args[0].item(), Values()
    for variable, value in zip(atom.args[1:], args[1:]):
        inner._keep(variable, value / s, True)
    return s * inner.of(atom.f)


def _leaf_value(leaf: Any) -> Any:
    if leaf.sparse_idx is None:
        value = leaf.value
    elif (value := leaf.value_sparse) is not None:
        value = as_array(value)
    if value is None:
        raise ModelError(
            f"The Parameter {leaf.name()} has no value. Set its .value before solving."
        )
    return value


def as_array(value: Any) -> Array:
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def value_of(constant: cp.Expression) -> Any:
    """The numbers in an expression without variables; possibly a sparse matrix."""
    value = Values().of(constant)
    if sp.issparse(value) and value.format not in ("csc", "csr", "coo"):
        value = value.tocoo()
    if np.count_nonzero(np.isnan(value.data if sp.issparse(value) else value)):
        raise ModelError(
            f"The constant {describe(constant)} of shape {constant.shape} contains NaN. "
            "Replace or remove those entries."
        )
    return value


def dense_value(constant: cp.Expression) -> Array:
    return as_array(value_of(constant))


def real_entries(constant: cp.Expression) -> Array:
    """As the graph takes an input: the real parts, and then the imaginary ones if it has any."""
    value = dense_value(constant).ravel()
    return np.concatenate([value.real, value.imag][: 1 + constant.is_complex()])
