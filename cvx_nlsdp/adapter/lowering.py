"""Walks expression trees, without recursion, and lowers each distinct node once."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..errors import ModelError
from ..program import Array
from .builder import Builder
from .forms import Form
from .registry import EXACT, RULES, Site, describe, rule_for
from .variables import Unknowns

# What a subtree contains.
VARIABLE, PARAMETER, DIRECTED = 1, 2, 4


class Lowering:
    """The state of one compilation."""

    def __init__(self, memory_limit: float = np.inf) -> None:
        self.builder = Builder(memory_limit)
        self.variables: dict[int, Unknowns] = {}
        self.inputs: list[tuple[cp.Expression, slice]] = []
        # (expression, summary, result): the program is valid while summary(value) == result.
        self.assumptions: list[tuple[cp.Expression, Any, Array]] = []
        self._contents: dict[int, int] = {}
        self._forms: dict[tuple[int, int], Form] = {}
        self._alive: list[Any] = []  # ids stay unique only while their objects live

    def lower(self, root: cp.Expression, direction: int = EXACT) -> Form:
        """The form of an expression, or of a bound on it in the given direction."""
        self._survey(root)
        forms, contents = self._forms, self._contents

        def key(node: Any, direction: int) -> tuple[int, int]:
            return id(node), direction if contents[id(node)] & DIRECTED else EXACT

        pending: list[tuple[Any, tuple[int, int], Any]] = [(root, key(root, direction), None)]
        while pending:
            node, own, children = pending.pop()
            if own in forms:
                continue
            if not (node.args and contents[id(node)] & VARIABLE):
                forms[own] = self._leaf(node)
            elif children is None:
                children = list(map(key, node.args, self._directions(Site(self, node, own[1]))))
                pending.append((node, own, children))
                pending += [(a, k, None) for a, k in zip(node.args[::-1], children[::-1])]
            else:
                form = rule_for(node).lower(Site(self, node, own[1]), *map(forms.get, children))
                forms[own] = form if form.shape == node.shape else form.broadcast_to(node.shape)
        return forms[key(root, direction)]

    def _survey(self, root: cp.Expression) -> None:
        contents, pending = self._contents, [(root, False)]
        self._alive.append(root)
        while pending:
            node, ready = pending.pop()
            if id(node) in contents:
                continue
            if not node.args:
                contents[id(node)] = VARIABLE if isinstance(node, cp.Variable) else _data(node)
            elif not ready:
                pending += [(node, True), *((arg, False) for arg in node.args)]
            else:
                found = 0
                for arg in node.args:
                    found |= contents[id(arg)]
                found = found or _data(node)
                if found & VARIABLE and (known := RULES.get(type(node))) and known.directed:
                    found |= DIRECTED
                contents[id(node)] = found

    def _directions(self, site: Site) -> Sequence[int]:
        atom, found = site.atom, rule_for(site.atom)
        if site.direction == EXACT:
            return [EXACT] * len(atom.args)
        if found.monotone is not None:
            return [site.direction * sign for sign in found.monotone(site)]
        return [
            site.direction * (1 if atom.is_incr(i) else -1 if atom.is_decr(i) else 0)
            if self._contents[id(arg)] & DIRECTED
            else EXACT
            for i, arg in enumerate(atom.args)
        ]

    def _leaf(self, node: cp.Expression) -> Form:
        if isinstance(node, cp.Variable):
            if node.id not in self.variables:
                self.variables[node.id] = Unknowns(self.builder, node)
            return self.variables[node.id].form
        if self._contents[id(node)] & PARAMETER:
            form, place = self.builder.inputs(node.shape, node.is_complex())
            self.inputs.append((node, place))
            return form
        return Form.constant(value_of(node)).reshape(*node.shape)

    def has_variables(self, expression: cp.Expression) -> bool:
        self._survey(expression)
        return bool(self._contents[id(expression)] & VARIABLE)

    def read(self, expression: Any, summary: Any = np.array) -> Array:
        """`summary` of a constant's value, for a rule that must build it into the program.

        If a Parameter later changes the result, the problem is compiled again.
        """
        if not isinstance(expression, cp.Expression):
            return summary(expression)
        result = summary(dense_value(expression))
        if expression.parameters():
            self.assumptions.append((expression, summary, result))
        return result

    def sign(self, expression: cp.Expression) -> int:
        """+1 if no entry can be negative, -1 if none can be positive, and otherwise 0."""
        if self.has_variables(expression):
            return 1 if expression.is_nonneg() else -1 if expression.is_nonpos() else 0
        return 0 if expression.is_complex() else int(self.read(expression, _common_sign))


def _data(node: Any) -> int:
    """PARAMETER if one is this node, or is among its settings (such as an exponent)."""
    return PARAMETER if node.parameters() else 0


def _common_sign(value: Array) -> Array:
    return np.array(1 if (value >= 0).all() else -1 if (value <= 0).all() else 0)


def value_of(expression: cp.Expression) -> Any:
    """The numbers in an expression without variables; possibly a sparse matrix."""
    for parameter in expression.parameters():
        if getattr(parameter, "_value", 0) is None and parameter.value is None:
            raise ModelError(
                f"The Parameter {parameter.name()} has no value. Set its .value before solving."
            )
    value = expression.value
    if np.isnan(value.tocoo().data if sp.issparse(value) else value).any():
        raise ModelError(
            f"The constant {describe(expression)} of shape {expression.shape} contains NaN. "
            "Replace or remove those entries."
        )
    return value


def dense_value(expression: cp.Expression) -> Array:
    value = value_of(expression)
    return value.toarray() if sp.issparse(value) else np.asarray(value)
