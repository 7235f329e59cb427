"""The solve method behaves like any CVXPY solver."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
from feedback import HELICOPTER, HELICOPTER_COST, h2_problem, solve, violation
from threadpoolctl import threadpool_info, threadpool_limits

from cvx_nlsdp import method


def nearest_correlation(n):
    target = cp.Parameter((n, n), symmetric=True)
    half = np.random.default_rng(n).uniform(-0.5, 0.5, (n, n))
    target.value = half + half.T
    X = cp.Variable((n, n), symmetric=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(X - target)), [X >> 0, cp.diag(X) == 1]), target


@pytest.mark.parametrize("options", [{}, {"scaling": "hkm"}, {"solver": None}])
def test_the_helicopter_is_stabilised_at_the_best_known_cost(options):
    problem, K = h2_problem()
    value = problem.solve(method="shifted_kkt", **options)
    assert problem.status == cp.OPTIMAL and violation(problem) == 0
    assert value == problem.value == pytest.approx(HELICOPTER_COST, rel=1e-5)
    assert HELICOPTER.cost(K.value) == pytest.approx(value, rel=1e-6)


def test_bfgs_reaches_the_same_cost_without_second_derivatives():
    problem, K = h2_problem()
    assert solve(problem, hessian="bfgs").feasible
    assert HELICOPTER.cost(K.value) == pytest.approx(HELICOPTER_COST, rel=1e-5)


def test_solver_stats():
    problem, _ = h2_problem()
    result, stats = solve(problem), problem.solver_stats
    assert stats.solver_name == "shifted_kkt" and stats.solve_time > 0 and stats.setup_time > 0
    assert stats.num_iters == result.iterations >= result.history[-1].step
    assert set(result.times) == {"compile", "feasibility", "optimality"}
    assert max(result.residuals) <= 1e-7 and "local" in result.message


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-9])
def test_tol_sets_the_accuracy_but_never_loosens_feasibility(tol):
    M, x = np.array([[2.0, 1], [1, -1]]), cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x @ M @ x), [x @ x == 1, x[0] <= 3])
    assert solve(problem, tol=tol).status == cp.OPTIMAL and violation(problem) < 1e-6
    assert problem.value == pytest.approx(np.linalg.eigvalsh(M)[0], rel=3 * tol)


def test_verbose_prints_a_row_for_each_iterate(capsys):
    result = solve(h2_problem()[0], verbose=True)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    shown = [
        float(row[2])
        for row in rows
        if row[1:2] in (["feasibility"], ["optimality"]) and row[0].isdigit()
    ]
    assert shown == pytest.approx([iteration.objective for iteration in result.history])


def test_the_callback_reads_iterates_from_the_variables():
    problem, _ = h2_problem()
    pairs = []
    solve(problem, callback=lambda it: pairs.append((it.objective, problem.objective.value)))
    assert len(pairs) > 5 and np.allclose(*zip(*pairs))


@pytest.mark.parametrize(
    "options, error, words",
    [
        ({"max_iter": 5}, TypeError, "max_iters"),
        ({"eps": 1e-3}, TypeError, "'tol'"),
        ({"tol": -1}, ValueError, "tol"),
        ({"best_of": 0}, ValueError, "at least 1"),
        ({"scaling": "aho"}, ValueError, "'nt' or 'hkm'"),
        ({"solver": "SCS"}, ValueError, "no other solver"),
        ({"executor": 4}, ValueError, "Executor"),
    ],
)
def test_a_bad_option_is_named(options, error, words):
    problem, K = h2_problem()
    with pytest.raises(error, match=words):
        solve(problem, **options)
    assert K.value is None and problem.status is None


@pytest.mark.parametrize("start, end", [(1.5, 1), (0.3, 1), (-0.5, -2), (2.0, 1)])
def test_a_given_value_chooses_the_local_optimum(start, end):
    x = cp.Variable(value=start)
    solve(cp.Problem(cp.Minimize(3 * x**4 + 4 * x**3 - 12 * x**2), [x >= -3, x <= 2]))
    assert x.value == pytest.approx(end, abs=1e-5)


def test_warm_start_false_ignores_the_values():
    problem, K = h2_problem()
    cold = solve(problem).iterations
    K.value = 100 + K.value
    assert solve(problem, warm_start=False).iterations == cold


def test_a_given_gain_is_kept_while_its_lyapunov_matrix_is_found():
    problem, K = h2_problem()
    K.value = start = np.array([[0.5], [4.0]])
    assert HELICOPTER.abscissa(start) < 0
    gains = []
    solve(problem, callback=lambda it: gains.append((it.phase, K.value)))
    phase_one = [gain for phase, gain in gains if phase == "feasibility"]
    assert np.allclose([gains[0][1], *phase_one], start)
    assert problem.value == pytest.approx(HELICOPTER_COST, rel=1e-5)


def test_solving_again_after_a_parameter_moves_takes_fewer_steps():
    factor = cp.Parameter(value=1.0)
    feedback, _ = h2_problem(HELICOPTER._replace(A=factor * HELICOPTER.A))
    for problem, parameter in ((feedback, factor), nearest_correlation(15)):
        solve(problem)
        parameter.value = 1.02 * parameter.value
        warm, cold = solve(problem), solve(problem, warm_start=False)
        assert warm.status == cold.status == cp.OPTIMAL
        assert warm.value == pytest.approx(cold.value, rel=1e-6)
        assert warm.iterations < cold.iterations


def test_solving_again_after_a_parameter_jumps():
    factor = cp.Parameter(value=1.0)
    problem, K = h2_problem(HELICOPTER._replace(B=factor * HELICOPTER.B))
    solve(problem)
    factor.value = -3.0
    assert solve(problem).status == cp.OPTIMAL
    assert HELICOPTER._replace(B=-3 * HELICOPTER.B).cost(K.value) == pytest.approx(
        problem.value, rel=1e-5
    )


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda problem: pickle.loads(pickle.dumps(problem))]
)
def test_a_solved_problem_can_be_copied_and_solved_again(duplicate):
    problem, _ = h2_problem()
    solve(problem)
    assert solve(duplicate(problem)).value == pytest.approx(problem.value)


def test_convex_problems_take_few_steps_and_agree_with_clarabel():
    problem, _ = nearest_correlation(25)
    result = solve(problem)
    assert result.status == cp.OPTIMAL and result.iterations <= 15 and "global" in result.message
    assert result.value == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-6)


def test_the_paper_preset_needs_about_the_published_number_of_steps():
    problem, _ = nearest_correlation(10)
    result = solve(problem, preset="paper", tol=1e-4)
    assert result.status == cp.OPTIMAL and 5 <= result.iterations <= 14
    assert result.value == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-3)


def test_the_last_steps_converge_superlinearly():
    gaps = np.unique(
        [it.mu for it in solve(h2_problem()[0], tol=1e-9).history if it.phase == "optimality"]
    )
    ratios = (gaps[:-1] / gaps[1:])[::-1]
    assert ratios[0] == pytest.approx(0.2) and ratios.min() < 0.03


def test_a_problem_too_large_for_memory_is_refused():
    x = cp.Variable(3000)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.diag(x[:2]) + cp.sum(x) * np.eye(2) >> 0])
    with pytest.raises(MemoryError, match=r"needs about [\d.]+ GB.*memory_limit"):
        solve(problem, memory_limit=0.01)
    assert x.value is None


def test_blas_threads_are_restored():
    with threadpool_limits(2, user_api="blas"):
        before = threadpool_info()
        solve(h2_problem()[0])
        assert threadpool_info()[: len(before)] == before


def test_a_wrong_answer_from_the_engine_is_not_called_optimal(monkeypatch):
    solve_program = method.solve_program

    def spoiled(*arguments):
        result, best = solve_program(*arguments)
        best.x = best.x / 2
        return result, best

    monkeypatch.setattr(method, "solve_program", spoiled)
    assert solve(h2_problem()[0]).status == cp.INFEASIBLE_INACCURATE
