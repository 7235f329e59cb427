"""What the presolve removes and leaves. Values and duals must satisfy the model as typed."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg as la
from program_checks import assert_close, solved
from rule_cases import IS_OLD

import cvx_nlsdp as nl
from cvx_nlsdp.adapter import Model

C = np.array([[1.0, -2.0, 0.5], [3.0, -1.0, 2.0], [-0.5, 1.5, -2.0]])
MASK = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]], bool)
A, B = np.array([[0.0, 1.0], [2.0, -1.0]]), np.array([[0.0], [1.0]])


def assert_stationary(problem):
    """The Lagrangian, as CVXPY evaluates it, has no slope, and the duals fit their constraints."""

    def lagrangian():
        total = problem.objective.value
        for c in problem.constraints:
            sign = -1 if isinstance(c, cp.PSD) else 1
            total += sign * np.sum(np.real(np.conj(c.dual_value) * c.expr.value))
        return total

    assert lagrangian() == pytest.approx(problem.value, abs=1e-4)
    for c in problem.constraints:
        assert np.max(c.violation()) < 1e-6
        assert not isinstance(c, cp.constraints.Inequality) or np.min(c.dual_value) >= 0
    random = np.random.default_rng(0)
    for variable in problem.variables() * 2:
        step = random.normal(size=variable.shape)
        step = step + 1j * random.normal(size=variable.shape) if variable.is_complex() else step
        step, centre, ends = 1e-6 * variable.project(step), variable.value, []
        for variable.value in (centre + step, centre - step):
            ends.append(lagrangian())
        variable.value = centre
        assert (ends[0] - ends[1]) / 2e-6 == pytest.approx(0, abs=1e-3)


def new(shape=(3, 3), **attributes):
    return cp.Variable(shape, **attributes)


# Each gives constraints on X, and how many unknowns are left of all the variables.
CONVEX = {
    "fixed entries": (lambda X: [X[MASK] == [1, 2, 3]], 6),
    "fixed at a bound": (lambda X: [X >= 0, X[MASK] == 0], 6),
    "masked": (lambda X: [X >= 0, cp.multiply(MASK, X) == 0, cp.sum(X, axis=0) == 1], 6),
    "bounds that meet": (lambda X: [X >= 0, 3 * X <= 6 * ~MASK], 6),
    "forced by a sum": (lambda X: [X >= 0, cp.sum(X[MASK]) == 0], 6),
    "forced from above": (lambda X: [X <= 1, cp.sum(X[0]) == 3, X[1] @ [1, 2, 3] >= 6], 3),
    "to rounding": (lambda X: [X[0, 0] == 0.1, 3 * X[0] <= 0.3], 8),
    "in turn": (lambda X: [X[0, 0] == 1, X[0, 1:] == 2 * X[0, :2], cp.sum(X[1]) == X[0, 2]], 6),
    "twice": (lambda X: [X[0] == 1, 2 * X[:, 0] == 2], 4),
    "by a Parameter": (lambda X: [X[0] == cp.Parameter(3, value=[0, 1, 2]), X >= 0], 6),
    "all": (lambda X: [X == 1, X + X.T >> 0], 0),
    "a row of a cone": (lambda X: [X[0] == 0, X[:, 0] == 0, X + X.T >> 0], 4),
    "a corner of a cone": (lambda X: [X[0, 0] == 2, X + X.T >> 0], 8),
    "tied": (lambda X: [X == X.T], 9),
}
NONCONVEX = {
    "tied": (lambda X: [X == X.T, X[0, 0] + 2 * X[1, 1] == 1], 5),
    "an affine definition": (lambda X: [(Y := new()) == C @ X + 1, Y <= 2], 9),
    "a product": (lambda X: [2 * (Y := new()) == X @ X.T + C, Y <= 4], 9),
    "a chain": (
        lambda X: [(t := new(())) == cp.sum_squares(Y := new(3)), X @ X[0] == Y, t <= 9],
        9,
    ),
    "symmetric": (lambda X: [(S := new(symmetric=True)) == X @ (C + C.T) @ X.T, S << np.eye(3)], 9),
    "complex": (lambda X: [(z := new(3, complex=True)) == X @ X[0] + 1j * X[1], cp.abs(z) <= 2], 9),
    "under a domain": (lambda X: [(y := new(3)) == cp.log(X[0]), cp.sum(cp.sqrt(y)) >= 1], 9),
    "a singular matrix": (
        lambda X: [(S := new(symmetric=True)) == cp.outer(X[0], X[0]), S >> 0],
        15,
    ),
    "rows that differ": (lambda X: [new(symmetric=True) == X @ X], 15),
    "in its own terms": (lambda X: [(y := new(3)) == X @ y + 1, cp.sum_squares(y) <= 9], 12),
}


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_model_agrees_with_clarabel(name):
    X, (build, left) = new(), CONVEX[name]
    problem = solved(cp.Minimize(cp.sum_squares(X - C) + cp.sum(X)), build(X))
    assert Model(problem).program().unknowns == left
    assert_stationary(problem)
    assert problem.value == pytest.approx(problem.solve(cp.CLARABEL), abs=1e-5)


@pytest.mark.parametrize("name", NONCONVEX)
def test_a_nonconvex_model_ends_stationary(name):
    X, (build, left) = new(), NONCONVEX[name]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - C) + cp.prod(X[2, :2])), build(X))
    assert Model(problem).program().unknowns == left
    assert Model(problem, presolve=False).program().unknowns >= 9
    if left == 9 or name == "tied":
        assert_stationary(solved(problem.objective, problem.constraints))


@pytest.mark.parametrize("seed", range(12))
def test_random_rows_through_one_point_end_stationary(seed):
    random, x = np.random.default_rng(seed), new(5)
    point, constraints = random.integers(0, 3, 5), [x >= 0]
    for kind in random.integers(3, size=7):
        ids = random.choice(5, random.integers(1, 4), replace=False)
        row = random.choice([-2, -1, 0.1, 1, 3], len(ids)) @ (x[ids] - point[ids])
        constraints.append(row == 0 if kind else row <= 0)
    cost = cp.sum_squares(x - random.normal(1, 2, 5)) + (0.3 * x[0] * x[1] if seed % 2 else 0)
    assert_stationary(solved(cp.Minimize(cost), constraints))


def test_rows_that_agree_only_after_a_substitution_share_their_dual():
    x = new(3)
    blurred = cp.convolve([0.2, 0.3, 0.5], x) == np.convolve([0.2, 0.3, 0.5], [1, 2, 3])
    assert_stationary(solved(cp.Minimize(cp.sum_squares(x)), [blurred]))
    X, Y, S = new(), new(), new(symmetric=True)
    cost = cp.sum_squares(X - C) + cp.sum_squares(S - C.T)
    assert_stationary(solved(cp.Minimize(cost), [X @ X.T == Y, S == Y]))


def test_a_symmetric_matrix_stays_whole_unless_entries_are_pinned():
    X = new(symmetric=True)
    cost = cp.Minimize(cp.sum_squares(X - C))
    assert Model(cp.Problem(cost, [cp.diag(X) == 1, X >> 0])).structure.symmetric
    pinned = solved(cost, [X[MASK] == 0, X >= 0])
    assert Model(pinned).program().unknowns == 4
    assert_stationary(pinned)
    assert pinned.constraints[0].dual_value[0] == pinned.constraints[0].dual_value[1]


@pytest.mark.parametrize("units", [1e-6, 1, 1e9])
def test_a_regulator_written_with_auxiliary_matrices(units):
    K, F, Y, cost = new((1, 2)), new((2, 2)), new((2, 2)), new(())
    P = new((2, 2), symmetric=True)
    constraints = [F == A + B @ K, units * P @ F == Y, cost == units * cp.trace(P), P >> 0]
    constraints += [(Y + Y.T) / units + np.eye(2) + K.T @ K << 0]
    riccati = la.solve_continuous_are(A, B, np.eye(2), np.eye(1))
    assert solved(cp.Minimize(cost), constraints).value / units == pytest.approx(
        np.trace(riccati), rel=1e-5
    )
    assert_close(F.value, A - B @ B.T @ riccati, 1e-3)


def test_a_simulation_is_not_composed():
    states = [new(()) for _ in range(8)]
    steps = [after == 4 * now * (1 - now) for now, after in zip(states, states[1:])]
    assert Model(cp.Problem(cp.Minimize(states[-1]), steps)).program().unknowns == 8


def test_a_definition_that_keeps_the_hessian_sparse_stays():
    w, factors = new(2000), new(2)
    exposure = factors == np.random.default_rng(0).normal(size=(2, 2000)) @ w
    assert Model(cp.Problem(cp.Minimize(cp.prod(factors)), [exposure])).program().equalities == 2


def test_a_start_on_a_defined_variable_still_chooses_the_optimum():
    for side in (-1, 1):
        x, y = new(()), cp.Variable(value=3.0 * side)
        solved(cp.Minimize((y**2 - 4) ** 2), [y == 2 * x + 1])
        assert y.value == pytest.approx(2 * side, abs=1e-4)


def test_an_entry_fixed_under_a_root_costs_no_accuracy():
    x = new(3)
    problem = solved(cp.Maximize(cp.sum(cp.sqrt(x) + cp.entr(x))), [x[0] == 0, cp.sum(x) == 2])
    assert problem.value == pytest.approx(2, abs=1e-6) and x.value[0] == 0


def test_the_certificate_of_infeasibility_covers_removed_rows():
    x = new(3)
    constraints = [x[0] == 2, x[1:] >= 0, cp.sum(x) <= 1]
    cp.Problem(cp.Minimize(0), constraints).solve(method="shifted_kkt")
    fixed, bounds, total = (c.dual_value for c in constraints)
    assert total > 0
    assert_close([-fixed / total, *bounds / total], 1, 1e-6)


def test_a_fixed_entry_follows_its_parameter_in_and_out_of_bounds():
    x, first = new(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 3)), [x[0] == first, x >= 0, x <= 2])
    for first.value, best in [(1.0, 5), (2.0, 2), (2.5, np.inf), (0.0, 10)]:
        assert problem.solve(method="shifted_kkt") == pytest.approx(best, abs=1e-5)
        assert problem.status == (cp.INFEASIBLE if best == np.inf else cp.OPTIMAL)


def test_a_parameter_may_be_zero_under_a_root_and_then_not():
    x, weights = new(3), cp.Parameter(3)
    utility = cp.Maximize(cp.sum(cp.sqrt(cp.multiply(weights, x))))
    problem = cp.Problem(utility, [x >= 0, cp.sum(x) <= 1])
    for weights.value in np.array([[1.0, 1, 2], [1, 0, 2], [0, 3, 2]]):
        assert problem.solve(method="shifted_kkt") == pytest.approx(weights.value.sum() ** 0.5)
        assert problem.status == cp.OPTIMAL


@pytest.mark.skipif(IS_OLD, reason="needs a CVXPY with infinite values of a Parameter")
def test_a_parameter_bound_may_be_infinite_and_then_not():
    x, cap = new(2), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 3)), [x <= cap])
    for cap.value, duals in [([1, 2], [4, 2]), ([np.inf, 1], [0, 4]), ([2, np.inf], [2, 0])]:
        problem.solve(method="shifted_kkt")
        assert_close(problem.constraints[0].dual_value, duals, 1e-5)
    cap.value = [-np.inf, 1]
    with pytest.raises(nl.ModelError, match="infinite"):
        problem.solve(method="shifted_kkt")
