"""A solved problem as a function that autograd can differentiate."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import cvxpy as cp
import numpy as np
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import isbox

from ..adapter.solved import NAME
from ..adapter.trees.inputs import assigned
from ..adapter.trees.values import Values, as_array
from ..engine.maths.threads import numerics
from ..errors import ModelError
from .interface import current_map


def differentiable(
    problem: cp.Problem, parameters: Any, outputs: Any, **options: Any
) -> Callable[..., Any]:
    """The function from values of Parameters to the solution, which `autograd.grad` passes through.

    problem: what each call solves, starting from the last solution.
    parameters: a Parameter or a list of them. The function takes a value for each.
    outputs: a variable, or `problem.objective` for the optimal value. With a list of these, the
        function returns a tuple.
    options: those of the solve, such as tol or best_of.

    A call raises ModelError unless the status is optimal.
    """
    arguments, results = _listed(parameters), _listed(outputs)
    _require_among("parameters", arguments, problem.parameters(), "a Parameter")
    allowed = [*problem.variables(), problem.objective]
    _require_among("outputs", results, allowed, "a variable or the objective")

    @primitive
    def solved(record: dict[str, Any], *values: Any) -> tuple[Any, ...]:
        for parameter, value in zip(arguments, values):
            parameter.value = np.array(value)
        problem.solve(method=NAME, **options | {"requires_grad": True})
        with numerics():
            record["map"] = current_map(problem)
        record["values"] = {p: copy(p._value) for p in problem.parameters()}
        return tuple(
            problem.value if each is problem.objective else as_array(Values().of(each)).copy()
            for each in results
        )

    def pullback(numbers: Sequence[int], _: Any, args: Sequence[Any], __: Any) -> Any:
        record, *values = args

        def gradients(weights: Sequence[Any]) -> list[Any]:
            if isbox(weights) or any(map(isbox, (*weights, *values))):
                raise NotImplementedError("A solution has first derivatives only.")
            # autograd's gradient in a complex array is the conjugate of ours.
            own = {id(each): np.conj(weight) for each, weight in zip(results, weights)}
            of_variables = {v.id: own[id(v)] for v in problem.variables() if id(v) in own}
            with numerics(), assigned(record["values"]):
                found = record["map"].backward(of_variables, own.get(id(problem.objective), 0.0))
            pairs = [(found[arguments[k - 1].id], values[k - 1]) for k in numbers]
            return [each.conj() if np.iscomplexobj(value) else each.real for each, value in pairs]

        return gradients

    defvjp_argnums(solved, pullback)

    def function(*values: Any) -> Any:
        if len(values) != len(arguments):
            raise TypeError(f"Expected {len(arguments)} values, one for each Parameter.")
        found = solved({}, *values)
        return tuple(found) if isinstance(outputs, list | tuple) else found[0]

    return function


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _require_among(name: str, given: list[Any], allowed: list[Any], kind: str) -> None:
    ids = list(map(id, given))
    if len(set(ids)) < len(ids) or not set(ids) <= set(map(id, allowed)):
        raise ModelError(f"Each of the {name} must be {kind} of the problem, and be listed once.")
