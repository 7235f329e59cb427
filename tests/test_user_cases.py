"""Small nonconvex problems of the kinds that people ask about, each with a known answer.

A case gives its objective, its constraints, and the values of its strict local optima, best first.
"""

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import minimize_scalar

import cvx_nlsdp  # noqa: F401  (registers the solve method)

I2 = np.eye(2)


def fastest_certified_decay():
    A = np.array([[-1.0, 4], [0, -3]])
    P, alpha = cp.Variable((2, 2), symmetric=True), cp.Variable()
    return cp.Maximize(alpha), [P >> I2, P @ A + A.T @ P << -2 * alpha * P], [1.0]


def regulator_that_zero_gain_does_not_stabilise():
    A, b, c = np.array([[0.0, 1], [2, -2]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])

    def cost(k):
        return np.trace(solve_continuous_lyapunov((A - k * b @ c).T, -I2 - k**2 * c.T @ c))

    best = minimize_scalar(cost, bounds=(2.01, 50), options={"xatol": 1e-9}).fun
    k, P = cp.Variable(), cp.Variable((2, 2), PSD=True)
    closed = A - k * (b @ c)
    lyapunov = closed.T @ P + P @ closed + I2 + cp.square(k) * (c.T @ c)
    return cp.Minimize(cp.trace(P)), [lyapunov << 0], [best]


def least_eigenvalue_after_a_rank_one_update():
    # Interlacing caps it at 5, and b = (2, 0) reaches that.
    b = cp.Variable((2, 1))
    return cp.Maximize(cp.lambda_min(np.diag([1.0, 5]) + b @ b.T)), [b[0] + b[1] == 2], [5.0]


def beam_that_reaches_every_receiver():
    w, channels = cp.Variable(2, complex=True), np.array([[1, 1j], [2, -2j]])  # orthogonal
    reached = [cp.abs(cp.conj(h) @ w) >= 1 for h in channels]
    return cp.Minimize(cp.norm(w) ** 2), reached, [1 / 2 + 1 / 8]


def procrustes():
    target, Q = np.array([[1.0, 2], [-3, 1]]), cp.Variable((2, 2))
    large, small = np.linalg.svd(target, compute_uv=False)
    optima = [np.sqrt(17 - 2 * (large + sign * small)) for sign in (1, -1)]
    return cp.Minimize(cp.norm(Q - target, "fro")), [Q @ Q.T == I2], optima


def rank_one_completion_without_constraints():
    left, right = cp.Variable((2, 1)), cp.Variable((1, 3))
    seen, data = np.array([[1, 1, 1], [1, 0, 0]]), np.array([[2.0, -1, 4], [6, 0, 0]])
    return cp.Minimize(cp.sum_squares(cp.multiply(seen, left @ right - data))), [], [0.0]


def ellipsoid_written_as_an_outer_product():
    x, c, shape = cp.Variable(2), np.array([1.0, -2]), np.array([[2.0, 1], [1, 3]])
    return cp.Maximize(c @ x), [cp.outer(x, x) << shape], [np.sqrt(c @ shape @ c)]


def eigenvalues_that_meet_at_the_optimum():
    a, b = cp.Variable(), cp.Variable()
    matrix = cp.bmat([[a * b - 4, a - b], [a - b, 4 - a * b]])
    return cp.Minimize(cp.lambda_max(matrix + I2)), [], [1.0]


def polynomial_with_its_best_well_below_zero():
    x = cp.Variable(bounds=[-4, 3])  # the slope is 12 x (x + 3) (x - 1)
    return cp.Minimize(3 * x**4 + 8 * x**3 - 18 * x**2), [], [-135.0, -7.0]


def purest_state():
    state = cp.Variable((3, 3), PSD=True)
    purity = cp.trace(state @ state) + cp.trace(np.diag([0.0, 0.2, 0.4]) @ state)
    return cp.Maximize(purity), [cp.trace(state) == 1], [1.4]


def trust_region_subproblem():
    step, slope = cp.Variable(2), cp.Parameter(value=-2.0)
    model = step @ np.diag([-3.0, 2]) @ step + slope * step[0]
    return cp.Minimize(model), [cp.norm2(step) <= 2], [-16.0, -8.0]


def matrix_inequality_without_an_interior():
    v = cp.Variable(2)
    excess, gap = v[0] * v[1] - 3, v[0] - v[1]
    return cp.Minimize(cp.sum_squares(v)), [cp.bmat([[excess, gap], [gap, -excess]]) << 0], [6.0]


CASES = [
    fastest_certified_decay,
    regulator_that_zero_gain_does_not_stabilise,
    least_eigenvalue_after_a_rank_one_update,
    beam_that_reaches_every_receiver,
    procrustes,
    rank_one_completion_without_constraints,
    ellipsoid_written_as_an_outer_product,
    eigenvalues_that_meet_at_the_optimum,
    polynomial_with_its_best_well_below_zero,
    purest_state,
    trust_region_subproblem,
    matrix_inequality_without_an_interior,
]


def assert_reaches(case, allowed, **options):
    objective, constraints, optima = case()
    problem = cp.Problem(objective, constraints)
    problem.solve(method="shifted_kkt", **options)
    assert problem.status == cp.OPTIMAL
    assert all(np.max(constraint.violation()) <= 1e-6 for constraint in constraints)
    assert np.isclose(problem.value, optima[allowed], rtol=1e-5, atol=1e-5).any()


@pytest.mark.parametrize("case", CASES)
def test_one_start_reaches_a_local_optimum(case):
    assert_reaches(case, slice(None))


@pytest.mark.parametrize("case", [case for case in CASES if len(case()[2]) > 1])
def test_several_starts_reach_the_global_optimum(case):
    assert_reaches(case, slice(1), best_of=8)
