"""Evaluates expressions with CVXPY's own formulas, without recursion, and each node once."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..errors import ModelError
from ..program import Array
from .registry import describe


def evaluate(root: cp.Expression, known: dict[int, Any]) -> Any:
    """The value, which may be a sparse matrix. `known` collects those of the nodes, by id."""
    pending = [(root, False)]
    while pending:
        node, ready = pending.pop()
        if ready:
            known[id(node)] = node.numeric([known[id(arg)] for arg in node.args])
        elif id(node) in known:
            continue
        elif not node.args:
            known[id(node)] = _leaf_value(node)
        elif 0 in node.shape:
            known[id(node)] = np.zeros(node.shape)
        else:
            pending.append((node, True))
            pending += [(arg, False) for arg in node.args]
    return known[id(root)]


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
    value = evaluate(constant, {})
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
