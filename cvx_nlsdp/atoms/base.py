"""What the new atoms share: a CVXPY base class, argument checks, and computed starts."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from ..adapter.graph.builder import Builder
from ..adapter.graph.forms import Form, Shape
from ..adapter.graph.kernels import Kernel
from ..core.program import Array
from ..errors import ModelError


class NonconvexAtom(Atom):
    """An atom without curvature or monotonicity. Subclasses give a shape and `compute`."""

    function_name: str  # as the user types it

    def compute(self, *values: Array) -> Any:
        """The value at dense, finite arguments."""
        raise NotImplementedError

    def numeric(self, values: list[Any]) -> Any:
        arrays = [1.0 * (v.toarray() if sp.issparse(v) else np.asarray(v)) for v in values]
        if not all(np.isfinite(array).all() for array in arrays):
            return np.full(self.shape, np.nan)[()]
        with np.errstate(all="ignore"):
            value = self.compute(*(a.reshape(arg.shape) for a, arg in zip(arrays, self.args)))
        return np.reshape(value, self.shape)[()]

    def name(self) -> str:
        return f"{self.function_name}({', '.join(arg.name() for arg in self.args)})"

    def shape_from_args(self) -> Shape:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return False

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def validate_arguments(self) -> None:
        if not self._allow_complex and any(arg.is_complex() for arg in self.args):
            raise ModelError(
                f"{self.function_name} takes real arguments. "
                "Split a complex one with cp.real and cp.imag."
            )

    def _grad(self, values: list[Any]) -> list[None]:
        return [None] * len(values)  # CVXPY's way to say that `.grad` is not available


def expression(value: Any) -> cp.Expression:
    """Nested lists are read row by row, as NumPy reads them; CVXPY would transpose them."""
    if isinstance(value, cp.Expression):
        return value
    if not isinstance(value, list | tuple):
        return cp.Constant(value)
    if not _holds_expression(value):
        return cp.Constant(np.array(value))
    if isinstance(value[0], list | tuple):
        return cp.bmat([[matrix("a block matrix", "each block", v) for v in row] for row in value])
    return cp.hstack(value)


def _holds_expression(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_expression, value))
    return isinstance(value, cp.Expression)


def matrix(owner: str, name: str, value: Any, vector: Shape = (-1, 1)) -> cp.Expression:
    """A two-dimensional expression. A scalar or a vector is reshaped to `vector`."""
    result = expression(value)
    if result.ndim > 2 or result.size == 0:
        raise ModelError(f"In {owner}, {name} must be a matrix, but has shape {result.shape}.")
    return result if result.ndim == 2 else cp.reshape(result, vector, order="C")


def square(owner: str, name: str, value: Any) -> cp.Expression:
    given = expression(value)
    result = matrix(owner, name, given)
    if result.shape[0] != result.shape[1]:
        raise ModelError(f"In {owner}, {name} must be square, but has shape {given.shape}.")
    return result


def require_shape(owner: str, name: str, value: cp.Expression, shape: Shape) -> None:
    if value.shape != shape:
        raise ModelError(
            f"In {owner}, {name} must have shape {shape} to fit the other arguments, "
            f"but has shape {value.shape}."
        )


class _Start(Kernel):
    """A NumPy function that gives auxiliary unknowns their first value."""

    def __init__(self, function: Callable[..., Any], shape: Shape) -> None:
        self.function, self.shape = function, shape

    def evaluate(self, *args: Array) -> tuple[Array, Any]:
        finite = all(np.isfinite(arg).all() for arg in args)
        value = self.function(*args) if finite else np.nan
        return np.broadcast_to(value, self.shape), None

    def _never(self, *args: Any, **named: Any) -> NoReturn:
        raise TypeError("A start is evaluated, never differentiated.")

    push = pull = curvature = _never


def start(
    builder: Builder, function: Callable[..., Any], args: Sequence[Form], shape: Shape = ()
) -> Form:
    """The `start` of `Builder.auxiliary`, computed from real forms. NaN keeps the default."""
    return builder.apply(_Start(function, shape), *args, shape=shape)
