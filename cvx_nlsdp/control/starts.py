"""The controllers that a design starts from. Some are the answers to easier designs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from .. import lyapunov
from .budget import Budget
from .design import Design, DesignError
from .gain import Gain
from .loop import norm
from .plant import Array, System
from .regulator import regulator_start, with_weak_states
from .specification import Specification, unrest
from .structure import make_structure

# Beyond these numbers of states, a search ends at two converged designs, at one, or at any design.
_SMALL, _MEDIUM, _LARGE = 10, 20, 50
_WARM_UP_STEPS = 300  # for an easier design, whose answer need not be accurate


class Start(NamedTuple):
    name: str
    K: Array | None  # None leaves it to the solver
    is_scattered: bool = False  # the random starts of `best_of` go with this one


def starts(specification: Specification, gain: Gain, budget: Budget) -> Iterator[Start]:
    """The most promising first. Each is worked out only when it is asked for."""
    plant, structure = specification.plants[0], specification.structure
    seen: list[Array] = []

    def if_new(name: str, K: Array | None) -> Iterator[Start]:
        if K is not None and not any(np.allclose(K, other, rtol=1e-3, atol=0) for other in seen):
            seen.append(K)
            yield Start(name, K)

    def central() -> Iterator[Start]:
        K = regulator_start(plant, structure.order, worst_case=True)
        return if_new("the central H-infinity controller", K)

    if structure.is_general and specification.objective == "hinf":
        # Cut down, the central controller may not stabilise. An H2 design does, and is cheap.
        is_full_order = structure.order >= len(plant.A)
        if is_full_order:
            yield from central()
        yield from if_new("an H2 design", _h2_gain(specification, gain, budget))
        if not is_full_order:
            yield from central()
    elif structure.is_general:
        yield from if_new("the linear quadratic regulator", regulator_start(plant, structure.order))
    if structure.is_general and structure.order:
        static = _static_gain(specification, budget)
        yield Start("a static gain", with_weak_states(plant, static, structure.order), True)
    else:
        yield Start("the solver's own guess", None, True)
    with suppress(MemoryError):
        K = _answer(_gramian_problem(specification, gain), gain, None, budget)
        yield from if_new("a Lyapunov inequality", K)


def is_enough(specification: Specification, designs: list[Design], is_constrained: bool) -> bool:
    """Whether further starts are unlikely to repay their time."""
    states = max(len(plant.A) for plant in specification.plants) + specification.structure.order
    is_global = _is_classical(specification) and not is_constrained
    is_riccati = is_global and specification.objective == "h2"  # the first start is the optimum
    if specification.objective == "stabilize" or states > _LARGE or is_riccati:
        return bool(designs)
    converged = sum(design.status == cp.OPTIMAL for design in designs)
    if is_global or states > _MEDIUM:
        return converged >= 1
    return states > _SMALL and converged >= 2


def _is_classical(specification: Specification) -> bool:
    """A full-order or state-feedback design, whose optimum is global unless it is constrained."""
    (plant, *others), structure = specification.plants, specification.structure
    sees_state = np.linalg.matrix_rank(plant.C) == len(plant.A) and not plant.D21.any()
    return (
        (sees_state or structure.order >= len(plant.A))
        and structure.is_free
        and specification.objective in ("h2", "hinf")
        and not others
    )


def _answer(
    problem: cp.Problem, gain: Gain, start: Array | None, budget: Budget, most_steps: int = 0
) -> Array | None:
    """The gain that solves an easier problem, if there is one."""
    if not problem.variables():
        return start
    with suppress(np.linalg.LinAlgError):
        gain.assign(start)
        result = budget.solve(problem, most_steps, best_of=1)
        if result.feasible and gain.variable.value is not None:
            return gain.value()
    return None


def _h2_gain(specification: Specification, gain: Gain, budget: Budget) -> Array | None:
    total = sum(norm("h2", loop) for loop in gain.loops)
    problem = cp.Problem(cp.Minimize(total), gain.constraints)
    start = regulator_start(specification.plants[0], specification.structure.order)
    return _answer(problem, gain, start, budget, _WARM_UP_STEPS)


def _static_gain(specification: Specification, budget: Budget) -> Array:
    plants, found = specification.plants, None
    structure = make_structure(plants[0])
    with suppress(DesignError):  # feedthrough leaves a static gain no freedom
        gain = Gain(plants, structure, specification.forbids_feedthrough)
        problem = replace(specification, structure=structure).problem(gain.loops, gain.constraints)
        found = _answer(problem, gain, None, budget, _WARM_UP_STEPS)
    return np.zeros(structure.low.shape) if found is None else found


def _gramian_problem(specification: Specification, gain: Gain) -> cp.Problem:
    """An H2 design as bilinear matrix inequalities.

    It has many more unknowns than the `h2_norm` atom, but stabilises plants that the atom cannot.
    """
    constraints, total = list(gain.constraints), 0
    for plant, loop in zip(specification.plants, gain.loops):
        is_norm = specification.objective in ("h2", "hinf")
        bound, inequalities = _gramian_bound(loop if is_norm else unrest(plant, loop))
        constraints, total = constraints + inequalities, total + bound
    return cp.Problem(cp.Minimize(total), constraints)


def _gramian_bound(loop: System) -> tuple[cp.Expression, list[cp.Constraint]]:
    A, B, C, _, dt = loop
    P, X = (cp.Variable((size, size), symmetric=True) for size in (A.shape[0], C.shape[0]))
    energy = lyapunov(A.T, P, discrete=bool(dt)) + B @ B.T
    return cp.trace(X), [P >> 0, energy << 0, cp.bmat([[X, C @ P], [P @ C.T, P]]) >> 0]
