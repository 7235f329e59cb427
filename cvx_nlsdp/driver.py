"""What both front ends share: run the search on a Program, and describe it as a Result."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .engine.run import Outcome
from .engine.search import Search, best_outcome, same_value
from .engine.starts import Guess
from .options import Options
from .program import Array, Program
from .progress import Progress
from .result import Iteration, LocalOptimum, Result


def solve_program(
    program: Program,
    guess: Guess,
    options: Options,
    began: float,
    present: Callable[[Array], Array],
    sense: int = 1,
) -> tuple[Result, Outcome]:
    """`began` is the time.time() of the user's call. The user's objective is `sense` times f.

    `present(x)` readies an iterate for the callback, and gives the x that it is to see.
    """
    setup = time.time() - began
    progress = None

    def as_shown(iteration: Iteration) -> Iteration:
        return iteration if sense > 0 else replace(iteration, objective=-iteration.objective)

    def report(iteration: Iteration) -> bool:
        if progress is not None:
            progress.iteration(as_shown(iteration))
        if options.callback is None:
            return False
        assert iteration.x is not None
        return bool(options.callback(replace(as_shown(iteration), x=present(iteration.x))))

    def finished(outcome: Outcome | None) -> None:
        if progress is not None:
            progress.start_finished(outcome)

    deadline = began + (options.time_limit or np.inf)
    watched = options.verbose or options.callback is not None
    search = Search(program, guess, options, deadline, report if watched else None, finished)
    if options.verbose:
        progress = Progress(program, search.planned)
    try:
        outcomes = search.run()
    finally:
        if progress is not None:
            progress.close()

    best = best_outcome(program, outcomes, options.tol)
    status, message = _verdict(search, outcomes, best)
    times = Counter({"compile": setup})
    for outcome in outcomes:
        times.update(outcome.times)
    result = Result(
        status=status,
        message=message,
        value={"infeasible": np.inf, "unbounded": -np.inf}.get(status, best.f) * sense,
        x=best.x,
        feasible=best.feasible,
        residuals=best.residuals,
        iterations=sum(outcome.steps for outcome in outcomes),
        starts=len(outcomes) + len(search.failures),
        times=dict(times),
        history=[as_shown(iteration) for iteration in best.history],
        optima=_distinct_optima(program, outcomes, options.tol, sense),
    )
    return result, best


def _verdict(search: Search, outcomes: list[Outcome], best: Outcome) -> tuple[str, str]:
    status, message = best.status, best.message
    limit = search.stopped or next((o.message for o in outcomes if o.status == "user_limit"), "")
    if limit and status not in ("infeasible", "unbounded"):
        found = "the best feasible one found" if best.feasible else "not feasible"
        status, message = "user_limit", f"Stopped because {limit}. The point is {found}."
    if search.failures:
        error = search.failures[min(search.failures)]
        message += f" {len(search.failures)} of the starts failed, the first with {error!r}."
    return status, message


def _distinct_optima(
    program: Program, outcomes: list[Outcome], tol: float, sense: int
) -> list[LocalOptimum]:
    """Best first. Points of one value count as one optimum, since few are isolated in x."""
    groups: list[list[Outcome]] = []
    ended = (o for o in outcomes if o.status in ("optimal", "optimal_inaccurate"))
    for outcome in sorted(ended, key=lambda o: o.f):
        if groups and same_value(program, outcome.f, groups[-1][0].f, tol):
            groups[-1].append(outcome)
        else:
            groups.append([outcome])
    leaders = [best_outcome(program, group, tol) for group in groups]
    return [LocalOptimum(sense * o.f, o.status, len(g), o.x) for o, g in zip(leaders, groups)]
