"""What a random start respects, and how starts differ."""

import cvxpy as cp
import numpy as np
import pytest
from feedback import solve

from cvx_nlsdp.adapter import Model
from cvx_nlsdp.engine.search.starts import Guess, make_start


@pytest.mark.parametrize("budget", [1e-3, 1.0, 1e4])
def test_draws_share_out_a_budget_without_leaving_their_bounds(budget):
    prices, w = np.geomspace(0.1, 10, 20), cp.Variable(20)
    limits = [prices @ w == budget, w[0] == 2 * w[1], w >= 0]
    program = Model(cp.Problem(cp.Maximize(cp.sum_squares(w)), limits)).program()
    zero, unboxed = np.zeros(program.unknowns), np.full(program.unknowns, np.nan)
    guess = Guess(zero, zero > 0, zero, unboxed, unboxed)
    points = [program.at(make_start(program, guess, 0, k, True).x) for k in range(1, 9)]
    assert all(abs(p.g).max(initial=0) < 1e-4 * budget and p.X.min() > 0 for p in points)
    assert len({point.f for point in points}) == 8


def test_a_small_first_mu_remembers_the_start():
    """Each corner of the box is a local optimum, but the central path leads to only one."""
    x = cp.Variable(6)
    slopes = np.linspace(0.2, 0.6, 6)
    problem = cp.Problem(cp.Minimize(slopes @ x - cp.sum_squares(x) / 2), [cp.abs(x) <= 1])
    ends = {}
    result = solve(problem, best_of=11, callback=lambda step: ends.update({step.start: step}))
    assert len({round(step.objective, 2) for step in ends.values()}) >= 5
    assert {"slack", "feasible"} <= {step.route for step in ends.values()}
    assert result.status == cp.OPTIMAL and x.value == pytest.approx(-1, abs=1e-5)
