"""abs and norm against a constant: no extra unknown, and values and duals as the user wrote."""

import cvxpy as cp
import numpy as np
import pytest
from program_checks import assert_close, solved

from cvx_nlsdp.adapter import Model

TARGET = np.array([[3.0, -0.2, 1.0], [-4.0, 0.1, 2.0]])
LIMITS = np.array([1.0, 2.0, 0.5])
CAPS = {
    "abs": lambda z: cp.abs(z) <= 0.5,
    "scaled": lambda z: 3 * cp.abs(z) / 2 - 1 <= 0.5,
    "flipped": lambda z: cp.NonNeg(np.tile(LIMITS, (2, 1)) - cp.abs(z)),
    "selected": lambda z: cp.abs(z)[0] <= LIMITS,
    "columns": lambda z: cp.norm(z, 2, axis=0) <= LIMITS,
    "rows": lambda z: cp.norm(z, 2, axis=1, keepdims=True) <= 1,
    "frobenius": lambda z: cp.norm(z, "fro") <= 2,
}


def distance(z, target):
    return cp.Minimize(cp.sum_squares(z - target))


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", CAPS)
def test_a_cap_in_a_nonconvex_problem_is_smooth_and_keeps_its_dual(name, is_complex):
    z, s = cp.Variable((2, 3), complex=is_complex), cp.Variable()
    objective, cap = distance(z, TARGET * (0.6 + 0.8j if is_complex else 1)), CAPS[name](z)
    problem = solved(objective, [cap, s**2 == 1])
    program = Model(problem).program()
    assert program.unknowns == z.size * (1 + is_complex) + 1 and not program.layout.stacks
    # The phase changes nothing, so the real problem is the oracle for both.
    x = cp.Variable((2, 3))
    oracle = cp.Problem(distance(x, TARGET), [CAPS[name](x)])
    assert problem.value == pytest.approx(oracle.solve(cp.CLARABEL), rel=1e-5)
    assert np.shape(cap.dual_value) == cap.shape
    assert_close(np.ravel(cap.dual_value), np.ravel(oracle.constraints[0].dual_value), 1e-3)


def test_a_cap_in_a_convex_problem_stays_a_linear_cone():
    x = cp.Variable(3)
    structure = Model(cp.Problem(cp.Minimize(LIMITS @ x), [cp.norm(x) <= 1])).structure
    assert structure.convex and structure.affine.all()


@pytest.mark.parametrize("relation", ["__eq__", "__ge__"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_nearest_point_of_a_sphere(relation, is_complex):
    z, radius = cp.Variable(2, complex=is_complex), cp.Parameter(value=7.0)
    target = np.array([3, 4j if is_complex else 4])
    problem = cp.Problem(distance(z, target), [getattr(cp.norm(z), relation)(radius)])
    for radius.value in (7.0, 9.0):
        gap = radius.value - 5
        assert problem.solve(method="shifted_kkt") == pytest.approx(gap**2, rel=1e-5)
        dual = problem.constraints[0].dual_value
        assert dual == pytest.approx(2 * gap * (1 if relation == "__ge__" else -1), rel=1e-4)
    assert Model(problem).graph.outputs[1 if relation == "__eq__" else 2].degree == 2


def test_a_limit_that_stops_being_positive_is_not_squared():
    x, least = cp.Variable(2), cp.Parameter(value=2.0)
    problem = cp.Problem(distance(x, np.array([0.6, 0.8])), [cp.norm(x) >= least])
    assert problem.solve(method="shifted_kkt") == pytest.approx(1, abs=1e-5)
    least.value = -2.0
    assert problem.solve(method="shifted_kkt") == pytest.approx(0, abs=1e-5)
