"""Counts right, doubtful and false statuses on models whose answer is planted.

    python -m examples.benchmarks.planted [COUNT]
"""

import argparse
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401

from .planted_models import KINDS, Disguise

MOST_STEPS = 2000


class Grade(NamedTuple):
    kind: str
    mark: str  # "right", "doubtful" or "false"
    status: str


def build(number):
    """The planted model of this number, and the disguised problem."""
    random = np.random.default_rng(number)
    disguise = Disguise(random)
    planted = KINDS[number % len(KINDS)](disguise, random)
    objective = cp.Minimize(disguise.price * planted.cost + disguise.offset)
    return planted, cp.Problem(objective, planted.constraints)


def grade(number):
    planted, problem = build(number)
    problem.solve(method="shifted_kkt", max_iters=MOST_STEPS)
    return Grade(KINDS[number % len(KINDS)].__name__, _mark(planted, problem), problem.status)


def _mark(planted, problem):
    if problem.status == cp.OPTIMAL_INACCURATE and planted.truth == "infeasible":
        return "false"  # it says that the point is feasible
    if problem.status not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
        return "doubtful"
    if problem.status != planted.truth:
        return "false"
    if planted.truth == "optimal":
        # The tolerance is relative, and a linear cost is as large as its origin is distant.
        size = _linear_terms(planted.cost)
        errors = [abs(planted.cost.value - v) - 1e-4 * max(abs(v), 1) for v in planted.optima]
        return "right" if min(errors) <= 1e-6 * size else "false"
    return "right"


def _linear_terms(cost):
    if not cost.is_affine():
        return 0.0
    return sum(abs(cost.grad[v]).toarray().ravel() @ abs(v.value).ravel() for v in cost.variables())


def main(count):
    marks = defaultdict(Counter)
    with ProcessPoolExecutor() as executor:
        for number, result in enumerate(executor.map(grade, range(count), chunksize=50)):
            marks[result.kind][result.mark] += 1
            marks["all"][result.mark] += 1
            if result.mark == "false":
                print(f"Model {number}, {result.kind}, is falsely {result.status}.")
    print(f"{'kind':28}{'right':>7}{'doubtful':>10}{'false':>7}")
    for kind in [*(kind.__name__ for kind in KINDS), "all"]:
        row = marks[kind]
        print(f"{kind:28}{row['right']:7}{row['doubtful']:10}{row['false']:7}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", nargs="?", type=int, default=10_000, help="models to solve")
    main(parser.parse_args().count)
