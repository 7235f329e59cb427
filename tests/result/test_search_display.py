"""What a branch and bound prints and draws, and Results that were saved before it existed."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import cvx_nlsdp  # noqa: F401


def knapsack(**options):
    worth, weight = np.random.default_rng(0).uniform(1, 2, (2, 8))
    x = cp.Variable(8, boolean=True)
    problem = cp.Problem(cp.Maximize(worth @ x), [weight @ x <= 5])
    problem.solve(method="shifted_kkt", **options)
    return problem.solver_stats.extra_stats


def test_verbose_shows_the_gap_close(capsys):
    result = knapsack(verbose=True)
    _, header, *lines = capsys.readouterr().out.splitlines()
    assert header.split() == ["nodes", "open", "incumbent", "bound", "gap", "seconds"]
    end = lines.index("Result: optimal")
    nodes, _, incumbent, bound, gap, _ = np.array([row.split() for row in lines[:end]], float).T
    assert (incumbent[1:] >= incumbent[:-1]).all() and (bound[1:] <= bound[:-1]).all()
    assert nodes[-1] == result.nodes > 1 and gap[-1] <= 1e-5
    assert f"after {result.nodes} nodes" in repr(result)


def test_the_plot_ends_at_the_value_and_the_bound():
    pytest.importorskip("matplotlib").use("Agg")
    result = knapsack()
    ends = {line.get_label(): line.get_xydata()[-1] for line in result.plot().axes[0].lines}
    assert ends["best point"] == pytest.approx([result.nodes, result.value])
    assert ends["proved bound"] == pytest.approx([result.nodes, result.bound])


def test_a_result_saved_without_a_bound_loads():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= 1])
    problem.solve(method="shifted_kkt")
    result = problem.solver_stats.extra_stats
    for record in (result, *result.history):
        del vars(record)["bound"], vars(record)["nodes"]
    loaded = pickle.loads(pickle.dumps(result))
    assert (loaded.bound, loaded.nodes, loaded.history[-1].nodes) == (-np.inf, 0, 0)
    assert repr(loaded).startswith("Result: optimal")
