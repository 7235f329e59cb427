"""What `global_gap` claims, against optima that are known by other means."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from search_cases import (
    FORMULAS,
    cost_matrix,
    feedback,
    max_cut,
    on_a_grid,
    outside_a_disc,
    random_plant,
    solve,
)

import cvx_nlsdp as nl
from cvx_nlsdp.branching.conic.solvers import Simplex


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("name", FORMULAS)
def test_no_bound_passes_the_optimum(name, sense):
    sign = 1 if sense is cp.Minimize else -1
    best = (sign * on_a_grid(name)).min()
    result = solve(outside_a_disc(name, sense)[0], global_gap=1e-4)
    assert result.status == "optimal" and "proved" in result.message
    assert all(sign * record.bound <= best + 1e-12 for record in result.history)
    assert 0 <= sign * (result.value - result.bound) <= 1e-4 * abs(result.value)
    assert sign * result.value == pytest.approx(best, rel=1e-2)


@pytest.mark.parametrize(("unit", "worth"), [(1e-4, 1e6), (1e5, 1e-7)])
def test_units_do_not_matter(unit, worth):
    result = solve(outside_a_disc("exp", unit=unit, worth=worth)[0], global_gap=1e-4)
    best = worth * on_a_grid("exp").min()
    assert result.status == "optimal" and best * (1 + 1e-3) < result.bound <= best


def test_a_gain_is_proved_optimal_with_no_bound_on_the_lyapunov_matrix():
    plant = random_plant(0)
    problem, K, _ = feedback(*plant)
    result = solve(problem, global_gap=1e-2)
    grid = itertools.product(np.linspace(-3, 3, 25), repeat=2)
    costs = [np.trace(P) for k in grid if (P := cost_matrix(*plant, np.array([k]))) is not None]
    assert result.status == "optimal" and 0.99 * result.value <= result.bound <= min(costs)
    assert np.trace(cost_matrix(*plant, K.value)) == pytest.approx(result.value, 1e-5)


def test_an_exhausted_tree_proves_that_there_is_no_point():
    x = cp.Variable(2, bounds=[-3, 3])
    problem = cp.Problem(cp.Maximize(x[0]), [x[0] * x[1] >= 1.01, cp.sum_squares(x) == 2])
    result = solve(problem, global_gap=1e-4)
    assert (result.status, result.bound, x.value) == ("infeasible", -np.inf, None)


def test_position_feedback_cannot_make_a_double_integrator_decay():
    k, P = cp.Variable(bounds=[-10, 10]), cp.Variable((2, 2), symmetric=True)
    F = cp.bmat([[0, 1], [k, 0]])
    problem = cp.Problem(cp.Minimize(cp.trace(P)), [F.T @ P + P @ F + P << 0, P >> np.eye(2)])
    assert solve(problem, global_gap=1e-2).status == "infeasible"


@pytest.mark.parametrize("damping", [0.0, 0.3])
@pytest.mark.parametrize("rate", [0.0, 0.05])
def test_a_ball_on_a_beam_needs_damping_if_its_speed_is_not_measured(damping, rate):
    # The loop's polynomial is s^3 + (1 - k2 + damping) s^2 + damping (1 - k2) s - k1.
    K, P = cp.Variable((1, 2), bounds=[-10, 10]), cp.Variable((3, 3), symmetric=True)
    F = np.array([[0, 1, 0], [0, -damping, 1], [0, 0, -1]]) + np.eye(3)[:, 2:] @ K @ np.eye(3)[::2]
    decays = [F.T @ P + P @ F + 2 * rate * P << -np.eye(3), P >> 0]
    result = solve(cp.Problem(cp.Minimize(0), decays), global_gap=1e-2)
    assert result.status == ("optimal" if damping else "infeasible")


def test_a_local_solve_has_no_bound():
    result = solve(outside_a_disc("product", cp.Maximize)[0])
    assert (result.bound, result.nodes) == (np.inf, 0)


@pytest.mark.parametrize("fault", ["nothing", "noise", "infeasible"])
@pytest.mark.parametrize("period", [1, 3])
def test_a_node_whose_solver_fails_or_lies_is_never_pruned(fault, period, monkeypatch):
    propose, calls, random = Simplex.propose, itertools.count(), np.random.default_rng(0)

    def faulty(solver, cost):
        proposal = propose(solver, cost)
        if next(calls) % period or proposal is None:
            return proposal
        noisy = proposal._replace(y=random.normal(size=len(proposal.y)))
        return {"noise": noisy, "infeasible": noisy._replace(infeasible=True)}.get(fault)

    monkeypatch.setattr(Simplex, "propose", faulty)
    problem, _, best = max_cut(5, seed=3)
    nodes = itertools.count()
    result = solve(problem, global_gap=1e-4, callback=lambda _: next(nodes) > 40)
    assert next(calls) > 1 and result.bound <= best + 1e-9
    assert result.status == "optimal" or period == 1
    assert result.status != "optimal" or result.value == pytest.approx(best, 1e-4)


def test_a_gain_without_bounds_is_named_and_the_values_are_kept():
    problem, K, P = feedback(*random_plant(0), limit=None)
    K.value = np.ones(K.shape)
    with pytest.raises(nl.ModelError, match="branch on K, .* K >= -10 and K <= 10"):
        solve(problem, global_gap=1e-2)
    assert (K.value == 1).all() and P.value is None and problem.status is None


def test_an_atom_without_a_relaxation_is_named():
    k = cp.Variable(bounds=[1, 2])
    problem = cp.Problem(cp.Minimize(cp.trace(nl.expm(cp.bmat([[0, 1], [-k, -k]])))))
    with pytest.raises(nl.ModelError, match="no relaxation for expm.*drop global_gap"):
        solve(problem, global_gap=1e-2)
