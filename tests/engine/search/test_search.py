"""Several starts, executors and limits."""

import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from feedback import HELICOPTER, h2_problem, solve, violation

from cvx_nlsdp.engine.search import search


def wavy():
    """Its local minima in x are the roots 0, 2 and 5 of the derivative."""
    x = cp.Variable(name="x")
    coefficients = np.polyint(np.poly([0, 1, 2, 3.2, 5]))
    value = sum(c * x**k for k, c in enumerate(coefficients[::-1]) if k)
    optima = sorted(np.polyval(coefficients, [0, 2, 5]))
    return cp.Problem(cp.Minimize(value), [x >= -1, x <= 6]), x, optima


def summary(executor, seed=3):
    problem, x, _ = wavy()
    result = solve(problem, best_of=6, seed=seed, executor=executor)
    return float(x.value), result.iterations, [(o.value, o.count) for o in result.optima]


def test_distinct_optima_are_listed_best_first():
    problem, x, optima = wavy()
    result = solve(problem, best_of=30)
    found = [optimum.value for optimum in result.optima]
    assert len(found) > 1 and found == sorted(found)
    assert all(np.isclose(value, optima, atol=1e-5).any() for value in found)
    assert problem.value == pytest.approx(optima[0]) == found[0]
    assert result.optima[0].variables["x"] == x.value
    assert sum(optimum.count for optimum in result.optima) == result.starts == 30


def test_the_seed_decides_the_result():
    assert summary(None) == summary(None) != summary(None, seed=4)


def test_threads_and_processes_give_the_same_result():
    with ThreadPoolExecutor(3) as threads:
        assert summary(threads) == summary(None)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        assert summary(processes) == summary(None)


def test_a_dask_cluster_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **local) as cluster,
        cluster.get_client() as client,
    ):
        assert summary(client.get_executor()) == summary(None)


def test_sample_bounds_confine_the_starts():
    problem, x, optima = wavy()
    x.sample_bounds = (1.7, 2.3)
    assert [o.count for o in solve(problem, best_of=5).optima] == [5]
    assert x.value == pytest.approx(2, abs=1e-4) and problem.value > optima[0]


@pytest.mark.parametrize("broken", [0, 2])
def test_one_failed_start_loses_none_of_the_others(broken, monkeypatch):
    run_start = search.run_start

    def flaky(program, guess, options, number, *rest):
        if number == broken:
            raise OSError("worker lost")
        return run_start(program, guess, options, number, *rest)

    monkeypatch.setattr(search, "run_start", flaky)
    with ThreadPoolExecutor(2) as threads:
        result = solve(wavy()[0], best_of=4, executor=threads)
    assert result.status == cp.OPTIMAL and sum(o.count for o in result.optima) == 3
    assert "worker lost" in result.message


def test_a_progress_bar_appears_only_when_asked_for(capsys):
    solve(wavy()[0], best_of=3)
    assert capsys.readouterr() == ("", "")
    solve(wavy()[0], best_of=3, verbose=True)
    assert "3/3" in capsys.readouterr().out


@pytest.mark.parametrize("ending", ["max_iters", "callback", "Ctrl-C", "time_limit"])
def test_every_ending_keeps_the_best_feasible_point(ending, monkeypatch):
    history = solve(h2_problem()[0]).history
    last = [it for it in history if it.phase == "optimality"][3]
    problem, K = h2_problem()
    seen = []

    def callback(iteration):
        seen.append(iteration)
        if iteration.step < last.step or ending == "max_iters":
            return False
        if ending == "Ctrl-C":
            raise KeyboardInterrupt
        monkeypatch.setattr(time, "time", lambda now=time.time(): now + 1e4)  # noqa: B008
        return ending == "callback"

    limits = {"max_iters": {"max_iters": last.step}, "time_limit": {"time_limit": 1e3}}
    result = solve(problem, callback=callback, **limits.get(ending, {}))
    assert problem.status == cp.USER_LIMIT and result.feasible and ending in result.message
    assert violation(problem) == 0 and HELICOPTER.cost(K.value) <= problem.value
    assert problem.value == pytest.approx(min(it.objective for it in seen if it.infeasibility == 0))


@pytest.mark.parametrize("steps", [0, 1, 7])
@pytest.mark.parametrize("best_of", [1, 3])
def test_max_iters_bounds_the_whole_call(steps, best_of):
    problem, _ = h2_problem()
    result = solve(problem, max_iters=steps, best_of=best_of)
    assert result.status == cp.USER_LIMIT and problem.solver_stats.num_iters == steps
    assert result.feasible == (violation(problem) < 1e-6)


def test_an_error_in_the_callback_reaches_the_user_and_changes_nothing():
    problem, K = h2_problem()
    with pytest.raises(ZeroDivisionError):
        solve(problem, callback=lambda iteration: 1 / 0)
    assert K.value is None and problem.status is None


@pytest.mark.parametrize("size", [1e-200, 1e150])
def test_extreme_data_raise_no_numpy_error_or_warning(size):
    x, y = cp.Variable(), cp.Variable()
    problem = cp.Problem(
        cp.Minimize(cp.exp(size * x * y) + x**8), [cp.bmat([[x, size], [size, y]]) >> 0]
    )
    with warnings.catch_warnings(), np.errstate(all="raise"):
        warnings.simplefilter("error")
        result = solve(problem, max_iters=300)
    assert not np.isnan(result.value)
    assert result.status != cp.OPTIMAL or violation(problem) < 1e-6
