"""Any function that autograd can differentiate, as an atom."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import autograd.numpy as anp
import cvxpy as cp
import numpy as np

from ..adapter.graph.forms import Form, Shape
from ..adapter.graph.kernels import Directional
from ..adapter.trees.registry import Site, rule
from ..core.autodiff import OUTSIDE_DOMAIN, Autodiff, real_array, value_or_nan
from ..core.matrices import dense
from ..core.program import Array
from ..errors import ModelError
from .base import NonconvexAtom, expression


def function(fn: Callable[..., Any], *args: Any) -> cp.Expression:
    """fn(*args) as an expression. fn is written with autograd.numpy, on real arrays.

    It is called once here, to learn the shape of its value. Where it gives NaN, or raises
    ValueError or ArithmeticError, the solver shortens its step.
    """
    if not callable(fn) or isinstance(fn, cp.Expression) or not args:
        raise ModelError("function takes a Python function and then its arguments: function(f, x).")
    expressions = [expression(arg) for arg in args]
    if any(arg.is_complex() for arg in expressions):
        raise ModelError("function takes real arguments. Split one with cp.real and cp.imag.")
    return Function(*expressions, _UserKernel(fn, expressions))


class Function(NonconvexAtom):
    def __init__(self, *args: Any) -> None:
        self.kernel = args[-1]  # CVXPY copies an atom as type(atom)(*args, *data)
        self.function_name = self.kernel.name
        super().__init__(*args[:-1])

    def get_data(self) -> list[Any]:
        return [self.kernel]

    def shape_from_args(self) -> Shape:
        return self.kernel.shape

    def compute(self, *values: Array) -> Array:
        return self.kernel.evaluate(*values)[0]


@rule(Function)
def _function(site: Site, *args: Form) -> Form:
    return site.builder.apply(site.atom.kernel, *args, shape=site.atom.shape)


def _sample(arg: cp.Expression, use_value: bool) -> Array:
    """A harmless argument: positive, and if it is a square matrix, definite."""
    value = arg.value if use_value or arg.is_constant() else None
    if value is not None:
        return 1.0 * np.reshape(dense(value) if hasattr(value, "toarray") else value, arg.shape)
    if arg.ndim == 2:
        return 0.5 * np.eye(*arg.shape) + 0.25 / max(arg.shape)
    return np.linspace(0.25, 0.75, arg.size).reshape(arg.shape)


class _UserKernel(Directional):
    def __init__(self, fn: Callable[..., Any], args: Sequence[cp.Expression]) -> None:
        self.fn, self.name = fn, getattr(fn, "__name__", type(fn).__name__)
        self.traced = [bool(arg.variables()) for arg in args]
        self.shape = self._find_shape(args)

    def _find_shape(self, args: Sequence[cp.Expression]) -> Shape:
        for use_values in (True, False):
            try:
                with np.errstate(all="ignore"):
                    value = self.fn(*(_sample(arg, use_values) for arg in args))
            except OUTSIDE_DOMAIN as error:
                failure = error
            else:
                return real_array(f"The function {self.name}", value).shape
        raise ModelError(
            f"The function {self.name} raised {failure!r} when called to learn its shape. "
            "Give its variables a .value inside its domain first."
        ) from failure

    def _call(self, *args: Any) -> Any:
        value = real_array(f"The function {self.name}", self.fn(*args))
        if value.shape != self.shape:
            raise ModelError(
                f"The function {self.name} returned shape {value.shape} after {self.shape}. "
                "Its shape must not depend on the values of its arguments."
            )
        return value

    def evaluate(self, *args: Array) -> tuple[Array, Any]:
        return value_or_nan(self._call, self.shape, *args), args

    def shapes(self, state: Any) -> Sequence[Shape]:
        return [arg.shape for arg in state]

    def _restricted(self, args: Sequence[Array], moving: Sequence[bool]) -> tuple[Autodiff, Array]:
        """The function of the moving arguments, laid end to end, and their present value."""
        ends = np.cumsum([arg.size * moves for arg, moves in zip(args, moving)])

        def flat(x: Any) -> Any:
            parts = [
                anp.reshape(x[end - arg.size : end], arg.shape) if moves else arg.copy()
                for arg, moves, end in zip(args, moving, ends)
            ]
            return anp.ravel(self._call(*parts))

        x = np.concatenate([arg.ravel() for arg, moves in zip(args, moving) if moves])
        return Autodiff(flat, f"the function {self.name}"), x

    def pull(self, state: Any, weight: Array) -> Sequence[Array]:
        autodiff, x = self._restricted(state, self.traced)
        ends = np.cumsum([arg.size * moves for arg, moves in zip(state, self.traced)])
        parts = np.split(autodiff.gradient(x, weight.ravel()), ends[:-1])
        return [part if part.size else np.zeros(arg.size) for part, arg in zip(parts, state)]

    def first(self, state: Any, *directions: Any) -> Array:
        autodiff, x = self._restricted(state, [d is not None for d in directions])
        return autodiff.along(x, _side_by_side(directions), math.prod(self.shape))

    def second(self, state: Any, weight: Array, *directions: Any) -> Array:
        autodiff, x = self._restricted(state, [d is not None for d in directions])
        return autodiff.hessian(x, weight.ravel(), _side_by_side(directions))


def _side_by_side(directions: Sequence[Any]) -> Array:
    return np.hstack([d.reshape(len(d), -1) for d in directions if d is not None])
