"""What a CVXPY problem keeps between solves: its compiled model and its last answer."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from ..core.program import Array
from ..options import Options
from .graph.compiled import CompiledProgram
from .trees.model import Model

NAME = "shifted_kkt"


@dataclass
class Solved:
    """One solve, in the engine's own unknowns and multipliers."""

    model: Model
    program: CompiledProgram  # bound to the values that the Parameters had then
    x: Array
    y: Array
    Z: Array
    options: Options
    status: str
    solution_map: Any = None  # the factored derivative, once it is asked for


class Kept:
    """A copy or a pickle of the problem starts without it."""

    def __init__(self) -> None:
        self.model: Model | None = None
        self.compiled_for: object = None  # the options that shaped the model
        self.last: Solved | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Kept, ()


def kept_by(problem: cp.Problem) -> Kept:
    return problem._solver_cache.setdefault(NAME, Kept())


def last_solve(problem: cp.Problem) -> Solved | None:
    """None if this method has not solved the problem, or if its last attempt raised."""
    return kept_by(problem).last
