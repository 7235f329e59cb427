"""Refuses infinite data, except in a bound that never binds."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from ...core.naming import describe
from ...errors import ModelError
from ..graph.builder import Builder
from ..graph.draft import Draft
from ..graph.forms import Form
from ..graph.graph import Graph
from .constraints import Lowered
from .values import dense_value

_RULE = "Only a bound that never binds, as in x <= inf, may be infinite."


def require_finite_rows(
    builder: Builder, draft: Draft, objective: cp.Objective, lowered: Sequence[Lowered]
) -> None:
    if all(np.isfinite(form.values).all() for form in (draft.f, draft.g, draft.X)):
        return
    if not np.isfinite(draft.f.values).all():
        raise ModelError(f"There is an infinite coefficient in {describe(objective)}. {_RULE}")
    for item in lowered:
        forms = [builder.equalities[number] for number in item.equalities]
        forms += [_bounded(builder.cones[number].form) for number in item.cones]
        if not all(np.isfinite(form.values).all() for form in forms):
            raise ModelError(f"There is an infinite coefficient in {item.name}. {_RULE}")


def require_finite_arguments(graph: Graph, inputs: Sequence[tuple[cp.Expression, slice]]) -> None:
    """Refuses an infinite Parameter in a product or under a nonlinear atom."""
    if all(np.isfinite(level.arguments.values).all() for level in graph.levels):
        return
    for expression, _ in inputs:
        if np.isinf(dense_value(expression)).any():
            raise ModelError(f"The Parameter in {describe(expression)} makes it infinite. {_RULE}")


def _bounded(blocks: Form) -> Form:
    """The blocks without the scalar inequalities whose bound is infinite."""
    if blocks.shape[-1] > 1:
        return blocks
    unbounded = blocks.rows[(blocks.slots == 0) & (blocks.values == np.inf)]
    return blocks.take(np.delete(np.arange(blocks.size), unbounded))
