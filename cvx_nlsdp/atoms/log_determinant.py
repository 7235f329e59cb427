"""log |det M| of any square matrix."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from ..adapter.graph.builder import real_embedding
from ..adapter.graph.forms import Form, Shape
from ..adapter.graph.kernels import Directional
from ..adapter.trees.registry import Site, rule
from ..core import memory
from ..core.program import Array
from .base import NonconvexAtom, square
from .matrix_functions import inverse_or_nan, pairings, start_invertible


def log_det(M: Any) -> cp.Expression:
    """log |det M| of a square matrix M, real or complex, symmetric or not.

    It is minus infinity where M is singular. For a matrix that must stay positive definite, use
    `cp.log_det`, which is known to be concave.
    """
    return LogDeterminant(square("log_det", "M", M))


class LogDeterminant(NonconvexAtom):
    function_name = "log_det"
    _allow_complex = True

    def compute(self, *values: Array) -> float:
        return np.linalg.slogdet(values[0])[1]

    def is_complex(self) -> bool:
        return False

    def is_imag(self) -> bool:
        return False


@rule(LogDeterminant)
def _log_determinant(site: Site, M: Form) -> Form:
    builder = site.builder
    # The determinant of the real embedding is |det M|^2.
    copies, M = (2, real_embedding(M)) if M.is_complex else (1, M)
    directions = min(builder.unknown_count, len(np.unique(M.slots))) if M.degree else 0
    needed = 32.0 * directions * (M.size + directions)
    memory.require(needed, builder.memory_limit, "the Hessian of log_det")
    start_invertible(builder, M)
    return builder.apply(_LogDeterminantKernel(), M) / copies


class _LogDeterminantKernel(Directional):
    """The state is the inverse."""

    def evaluate(self, *args: Array) -> tuple[Array, Any]:
        inverse = inverse_or_nan(args[0])
        is_regular = np.isfinite(inverse).all()
        return np.array(np.linalg.slogdet(args[0])[1] if is_regular else np.nan), inverse

    def shapes(self, state: Any) -> Sequence[Shape]:
        return [state.shape]

    def pull(self, state: Any, weight: Array) -> Sequence[Array]:
        return [weight * state.T]

    def first(self, state: Any, *directions: Any) -> Array:
        return np.tensordot(directions[0], state.T)

    def second(self, state: Any, weight: Array, *directions: Any) -> Array:
        steps = state @ directions[0]
        return -weight * pairings(steps, steps.swapaxes(1, 2))
