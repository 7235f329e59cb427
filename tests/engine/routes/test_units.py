"""The answer does not depend on units."""

import cvxpy as cp
import numpy as np
import pytest
from feedback import HELICOPTER, HELICOPTER_COST, h2_problem, solve

from cvx_nlsdp.adapter import Model


@pytest.mark.parametrize("seed", range(6))
def test_units_of_states_inputs_and_outputs(seed):
    random = np.random.default_rng(seed)
    plant = HELICOPTER.in_units(*(10 ** random.uniform(-2, 2, n) for n in (4, 2, 1)))
    problem, K = h2_problem(plant)
    assert solve(problem).status == cp.OPTIMAL
    assert plant.cost(K.value) == pytest.approx(HELICOPTER_COST, rel=1e-5)


@pytest.mark.parametrize("weights", [(1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6), (1e6, 1e-6)])
def test_units_of_the_objective_and_a_constraint(weights):
    problem, K = h2_problem(HELICOPTER, *weights)
    assert solve(problem).status == cp.OPTIMAL
    assert HELICOPTER.cost(K.value) == pytest.approx(HELICOPTER_COST, rel=1e-5)
    assert problem.value == pytest.approx(weights[0] * HELICOPTER_COST, rel=1e-5)


@pytest.mark.parametrize("weight", [1e-6, 1, 1e6])
@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_units_with_a_curved_equality(weight, unit):
    M, x = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, -1]]), cp.Variable(3)
    problem = cp.Problem(cp.Minimize(weight * (x @ M @ x)), [cp.sum_squares(x) == unit**2])
    assert solve(problem).status == cp.OPTIMAL
    assert problem.value == pytest.approx(weight * unit**2 * np.linalg.eigvalsh(M)[0], rel=1e-6)


@pytest.mark.parametrize("weight", [1e-6, 1e6])
@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_units_of_a_convex_problem(weight, unit):
    M, X = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, -1]]), cp.Variable((3, 3), PSD=True)
    problem = cp.Problem(cp.Minimize(weight * cp.trace(M @ X)), [cp.trace(X) == unit])
    assert solve(problem).status == cp.OPTIMAL
    assert problem.value == pytest.approx(weight * unit * np.linalg.eigvalsh(M)[0], rel=1e-6)


def test_typical_sizes_follow_a_change_of_units():
    inputs = np.array([1e-2, 30])
    sizes = []
    for plant in (
        HELICOPTER,
        HELICOPTER.in_units(np.array([1, 50, 0.1, 3]), inputs, np.array([7.0])),
    ):
        problem, K = h2_problem(plant)
        model = Model(problem)
        sizes.append(model.values(model.program().scales.x)[K.id].ravel())
    assert sizes[1] == pytest.approx(sizes[0] / inputs / 7, rel=1e-3)


@pytest.mark.parametrize("noise", [1e-17, 1e-9])
def test_tiny_coefficients_do_not_distort_the_typical_sizes(noise):
    x, y = cp.Variable(), cp.Variable()
    M = x * (np.eye(4) + noise) + y * (np.diag([1.0, 2, -1, 1]) + noise) + np.eye(4)
    scales = Model(cp.Problem(cp.Minimize(x + y), [M >> 0])).program().scales
    assert scales.X.min() > 1e-2 and scales.X.max() < 1e2
