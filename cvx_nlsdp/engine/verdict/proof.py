"""The status that a branch and bound has earned, from its best point and its bound."""

from typing import NamedTuple

import numpy as np

from ...core.program import Program
from .status import (
    INFEASIBLE,
    INFEASIBLE_INACCURATE,
    OPTIMAL,
    OPTIMAL_INACCURATE,
    UNBOUNDED,
    USER_LIMIT,
)

ABSOLUTE = 1e-6  # the gap that is closed at a value of zero, in units of at most 1


class TreeEvidence(NamedTuple):
    """Costs are values of f."""

    best: float  # of the best verified point; inf if there is none
    bound: float  # below the cost of every feasible point
    proves: bool = True  # False if local solves guided the search, so that `bound` is -inf
    converged: bool = True  # whether the local solve that gave the best point met its tolerance
    limit: str = ""  # what stopped the search, if it did not end by itself
    obstacle: str = ""  # why some part of the space could be neither closed nor cut


def allowed_gap(program: Program, f: float, gap: float) -> float:
    """How far below f a bound may lie, for the relative gap to count as closed."""
    floor = ABSOLUTE * max(min(program.scales.f, 1.0), abs(program.offset))
    return max(gap * abs(f + program.offset), min(gap, floor))


def judge_tree(program: Program, evidence: TreeEvidence, gap: float) -> tuple[str, str]:
    """The status and the message."""
    best, bound, proves, converged, limit, obstacle = evidence
    found = best < np.inf
    if best == -np.inf:
        return UNBOUNDED, "Feasible points with ever better values were found."
    if proves and bound == np.inf:
        return INFEASIBLE, "The search has covered every case, and proves that none is feasible."
    if proves and found and best - bound <= allowed_gap(program, best, gap):
        return OPTIMAL, f"The optimum is global, proved to within a relative gap of {gap:g}."
    if limit:
        point = "the best feasible one found" if found else "not feasible"
        known = "Result.bound holds what is proved" if proves else "nothing is proved"
        return (
            USER_LIMIT,
            f"Stopped because {limit}. The point is {point}, and {known}. {obstacle}".strip(),
        )
    if proves and found:
        return OPTIMAL_INACCURATE, f"The point is feasible, but the gap is not closed. {obstacle}"
    if proves:
        return (
            INFEASIBLE_INACCURATE,
            f"No feasible point was found, nor a proof that there is none. {obstacle}",
        )
    if found:
        return OPTIMAL if converged else OPTIMAL_INACCURATE, (
            "The point is the best of a search on local solves, and is unproved: the problem is "
            "not convex even without its integers. global_gap=1e-4 asks for a proof."
        )
    return INFEASIBLE_INACCURATE, (
        "A search on local solves found no feasible point, which does not prove that there is "
        "none. global_gap=1e-4 asks for a proof."
    )
