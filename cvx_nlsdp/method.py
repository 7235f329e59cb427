"""`problem.solve(method="shifted_kkt")`: options, adapter, engine, and back into the problem."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from .adapter import Model
from .adapter.compiled import CompiledPoint, CompiledProgram
from .adapter.registry import describe
from .driver import solve_program
from .engine.optimality import objective_scale, row_tolerances
from .engine.run import Outcome, allowed_violation
from .engine.starts import Duals, Guess
from .engine.threads import one_blas_thread
from .options import Options, parse_options
from .program import Array
from .progress import Progress
from .result import Margin, Result

NAME = "shifted_kkt"


class _Memory:
    """What a problem keeps between solves. A copy or a pickle of the problem starts without it."""

    def __init__(self) -> None:
        self.model: Model | None = None
        self.solution: Outcome | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Memory, ()


def solve(problem: cp.Problem, *positional: Any, **given: Any) -> Any:
    """The solve method that importing the package registers with CVXPY."""
    began = time.time()
    if any(argument is not None for argument in positional):
        raise TypeError(f"{NAME} takes its options by keyword, as in tol=1e-6, and no solver.")
    options = parse_options(given)
    with np.errstate(all="ignore"), one_blas_thread():
        memory = problem._solver_cache.setdefault(NAME, _Memory())
        if memory.model is None or not memory.model.is_current():
            memory.model, memory.solution = Model(problem, options.memory_limit), None
        model = memory.model
        program = model.program()
        guess = _guess(model, program, memory.solution, options)
        with _values_restored(model):
            result, best = solve_program(
                program, guess, options, began, partial(_assigned, model), model.sense
            )
            point = program.at(best.x)
            _verify(problem, model, program, point, result, allowed_violation(options))
        _unpack(problem, model, point, best, result)
    memory.solution = best if result.status == cp.OPTIMAL else None
    seconds, setup = time.time() - began, result.times["compile"]
    problem._solver_stats = SolverStats(NAME, seconds - setup, setup, result.iterations, result)
    problem._compilation_time, problem._solve_time = setup, seconds - setup
    if options.verbose:
        Progress.summary(result)
    return problem.value


def _guess(model: Model, program: CompiledProgram, last: Outcome | None, options: Options) -> Guess:
    """The variables' values, and the last multipliers if those values are the last answer."""
    x, given = model.start(program.scales, options.warm_start)
    guess = Guess(x, given, model.start(program.scales, False)[0], *model.sample_bounds())
    all_given = all(given[own.positions].all() for own in model.variables)
    if last is not None and all_given and np.allclose(x[given], last.x[given], 1e-9, 0):
        return guess._replace(x=last.x, duals=Duals(last.y, last.Z))
    return guess


@contextmanager
def _values_restored(model: Model) -> Iterator[None]:
    saved = [(unknowns.variable, unknowns.variable._value) for unknowns in model.variables]
    try:
        yield
    finally:
        for variable, value in saved:
            variable._value = value


def _assigned(model: Model, x: Array) -> Array:
    """Lets the callback read each iterate from the variables' own `.value`."""
    model.assign(x)
    return x


def _verify(
    problem: cp.Problem,
    model: Model,
    program: CompiledProgram,
    point: CompiledPoint,
    result: Result,
    allowed: float,
) -> None:
    """Checks the answer on the user's own expressions, which CVXPY evaluates without our help."""
    model.assign(point.x)
    lowered, layout = model.constraints + model.attributes, program.layout
    margins = np.array([item.margin() for item in lowered])
    result.margins = [Margin(item.constraint, float(m)) for item, m in zip(lowered, margins)]
    if result.status in (cp.INFEASIBLE, cp.UNBOUNDED):
        return
    if result.feasible:
        _verify_objective(problem, model.sense, program, result)
    if not (margins < 0).any():
        return
    of_equalities, of_rows = row_tolerances(program, point, lenient=True)
    of_blocks = (
        np.maximum.reduceat(of_rows, np.cumsum(layout.sizes) - layout.sizes)
        if layout.order
        else of_rows
    )
    scales = np.array(model.magnitudes(of_blocks, of_equalities))
    relative = -margins / np.where(scales > 0, scales, 1.0)
    if result.feasible and relative.max() <= 10 * allowed:
        return
    worst = result.margins[int(relative.argmax())]
    if result.feasible and result.status != "user_limit":
        result.status = cp.INFEASIBLE_INACCURATE
        result.message = "The point found does not satisfy the constraints as CVXPY evaluates them."
    result.feasible = False
    result.message += (
        f" The worst constraint, violated by {-worst.margin:.3g}, is {describe(worst.constraint)}."
    )


def _verify_objective(
    problem: cp.Problem, sense: int, program: CompiledProgram, result: Result
) -> None:
    value = float(np.real(problem.objective.value))
    scale = max(objective_scale(program, result.value), program.scales.f)
    if not np.isfinite(value):
        result.feasible = False
        if result.status != cp.USER_LIMIT:
            result.status = cp.INFEASIBLE_INACCURATE
            result.message = (
                "The objective, as CVXPY evaluates it, is not finite at the point found."
            )
    elif result.status == cp.OPTIMAL and sense * (value - result.value) > 1e-4 * scale:
        result.status = cp.OPTIMAL_INACCURATE
        result.message = "The objective, as CVXPY evaluates it, falls short of the solver's bound."


def _unpack(
    problem: cp.Problem, model: Model, point: CompiledPoint, best: Outcome, result: Result
) -> None:
    unbounded = result.status == cp.UNBOUNDED
    value = model.sense * (-np.inf if unbounded else np.inf)
    duals = {}
    if result.status not in (cp.UNBOUNDED, cp.INFEASIBLE_INACCURATE):
        # For an infeasible problem the duals are the certificate, in which f plays no part.
        gradient = point.input_gradient(float(result.status != cp.INFEASIBLE), best.y, best.Z)
        duals = {item.constraint: item.duals(gradient) for item in model.constraints}
    single = {c.id: values[0] for c, values in duals.items() if len(values) == 1}
    problem.unpack(Solution(result.status, value, model.values(point.x), single, {}))
    for constraint, values in duals.items():
        for variable, dual in zip(constraint.dual_variables, values):
            variable.save_value(dual)
    result.value = problem.solution.opt_val = float(np.real(problem.value))
    names = {unknowns.variable.id: unknowns.variable.name() for unknowns in model.variables}
    result.optima = [
        replace(optimum, variables={names[k]: v for k, v in model.values(optimum.x).items()})
        for optimum in result.optima
    ]


cp.Problem.register_solve(NAME, solve)
