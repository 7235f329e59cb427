"""Derivatives of solutions against closed forms, central differences and CVXPY's own."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg as la
import scipy.optimize

import cvx_nlsdp as nl
from cvx_nlsdp import control
from cvx_nlsdp.sensitivity.conditions import Conditions


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def solve(problem, **options):
    problem.solve(method="shifted_kkt", requires_grad=True, **options)
    assert problem.status == "optimal"


def check(problem, parameter, variable, solution, tol=1e-3, step=1e-4):
    """Both modes against central differences of `solution`, a function of the Parameter."""
    solve(problem)
    delta = normal(*parameter.shape, seed=1) + 1j * normal(*parameter.shape, seed=2)
    delta = delta if parameter.is_complex() else delta.real
    if parameter.attributes["symmetric"] or parameter.attributes["hermitian"]:
        delta = delta + delta.conj().T
    weight = normal(*variable.shape, seed=3) * (1 + 2j if variable.is_complex() else 1)
    parameter.delta, centre = delta, parameter.value
    for each in problem.variables():
        each.gradient = weight if each is variable else 0
    nl.derivative(problem)
    nl.backward(problem)
    slope = (solution(centre + step * delta) - solution(centre - step * delta)) / (2 * step)
    allowed = tol * np.linalg.norm(slope)
    assert np.linalg.norm(variable.delta - slope) < allowed
    found, expected = np.vdot(parameter.gradient, delta), np.vdot(weight, slope)
    assert abs(found.real - expected.real) < allowed * np.linalg.norm(weight)


def resolved(problem, parameter, variable):
    def solution(value):
        parameter.value = value
        problem.solve(method="shifted_kkt", tol=1e-11)
        return variable.value

    return solution


def regulator(A, B):
    return -B.T @ la.solve_continuous_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))


@pytest.mark.parametrize("wording", ["inequality", "atom", "blocks"])
def test_the_gain_moves_as_the_riccati_gain_does(wording):
    A, B, K = cp.Parameter((3, 3), value=normal(3, 3)), normal(3, 2, seed=1), cp.Variable((2, 3))
    F, outputs = A + B @ K, cp.vstack([np.eye(3), K])
    if wording == "inequality":
        Q = cp.Variable((3, 3), PSD=True)
        problem = cp.Problem(cp.Minimize(cp.trace(Q)), [F.T @ Q + Q @ F + outputs.T @ outputs << 0])
    elif wording == "atom":
        problem = cp.Problem(cp.Minimize(nl.h2_norm(F, np.eye(3), outputs)))
    else:
        loop = control.feedback(control.ss(A, np.eye(3), np.eye(3)), B @ K, sign=1)
        problem = cp.Problem(cp.Minimize(nl.h2_norm(outputs * loop)))
    check(problem, A, K, lambda value: regulator(value, B))


@pytest.mark.parametrize("n", [4, 10, 60])
def test_the_projection_on_the_semidefinite_cone(n):
    def projection(value):
        w, V = np.linalg.eigh(value)
        return V * np.maximum(w, 0) @ V.T

    M = cp.Parameter((n, n), symmetric=True, value=normal(n, n) + normal(n, n).T)
    X = cp.Variable((n, n), PSD=True)
    check(cp.Problem(cp.Minimize(cp.sum_squares(X - M))), M, X, projection)
    assert np.array_equal(M.gradient, M.gradient.T)


@pytest.mark.parametrize("is_linear", [False, True])
def test_a_large_matrix_with_other_constraints(is_linear):
    M = cp.Parameter((17, 17), symmetric=True, value=normal(17, 17) + normal(17, 17).T)
    X, t = cp.Variable((17, 17), symmetric=True), cp.Variable()
    cost = cp.trace(M @ X) if is_linear else cp.sum_squares(X - M)
    constraints = [cp.diag(X) == 1, X >> 0.01 * np.eye(17), cp.norm(X[0, 1:4]) <= t, X[4, 5] >= 0.7]
    problem = cp.Problem(cp.Minimize(cost + t), constraints)
    check(problem, M, X, resolved(problem, M, X), 3e-3, step=1e-3)


def test_a_hermitian_variable_follows_the_least_eigenvector():
    def projector(value):
        v = np.linalg.eigh(value)[1][:, 0]
        return np.outer(v, v.conj())

    M = normal(3, 3) + 1j * normal(3, 3, seed=1)
    H = cp.Parameter((3, 3), hermitian=True, value=M + M.conj().T)
    X = cp.Variable((3, 3), hermitian=True)
    constraints = [X >> 0, cp.real(cp.trace(X)) == 1]
    check(cp.Problem(cp.Minimize(cp.real(cp.trace(H @ X))), constraints), H, X, projector)


def test_complex_phases():
    a, z = cp.Parameter(3, complex=True, value=normal(3) + 1j), cp.Variable(3, complex=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - a)), [cp.square(cp.abs(z)) == 1])
    z.value = np.full(3, 1j)
    check(problem, a, z, lambda value: value / abs(value))


def test_equalities_that_repeat_one_another():
    M, R = cp.Parameter((3, 3), value=np.eye(3) + 0.3 * normal(3, 3)), cp.Variable((3, 3))
    R.value = np.eye(3)
    problem = cp.Problem(cp.Maximize(cp.trace(M.T @ R)), [np.eye(3) == R.T @ R])
    check(problem, M, R, lambda value: la.polar(value)[0])


def test_parameters_may_enter_in_any_way():
    p, x = cp.Parameter(3, value=[0.5, 1, 2]), cp.Variable(3)
    misfit = cp.multiply(cp.exp(p), x) - cp.max(p) * p[0] - cp.power(p[2], 0.5)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(misfit)), [x[0] / p[2] <= 0.2 * p[1]])

    def solution(p):
        free = (p.max() * p[0] + np.sqrt(p[2])) / np.exp(p)
        return np.array([0.2 * p[1] * p[2], *free[1:]])

    assert not problem.is_dpp()
    check(problem, p, x, solution)


@pytest.mark.parametrize("exponent", [2.0, 2.5])
def test_an_exponent(exponent):
    p, x = cp.Parameter(value=exponent), cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.power(x, p) - 3 * p * x), [x >= 0.1])
    check(problem, p, x, lambda p: 3 ** (1 / (p - 1)))


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_units_do_not_matter(unit):
    p, x = cp.Parameter(2, value=[3.0, 1]), cp.Variable(2)
    own = cp.multiply([unit, 1 / unit], x)
    problem = cp.Problem(cp.Minimize(unit * cp.sum_squares(own - p)), [own[0] * own[1] <= 0.5])
    check(problem, p, x, resolved(problem, p, x))


def test_ill_conditioning_is_not_taken_for_a_null_space():
    left, right = np.linalg.qr(normal(12, 6))[0], np.linalg.qr(normal(6, 6))[0]
    M, x = left * np.logspace(0, -4, 6) @ right, cp.Variable(6)
    b = cp.Parameter(12, value=M @ normal(6))
    check(cp.Problem(cp.Minimize(cp.sum_squares(M @ x - b))), b, x, np.linalg.pinv(M).dot)


def test_a_large_sparse_problem():
    p, x = cp.Parameter(900, value=np.linspace(-1, 1, 900)), cp.Variable(900, nonneg=True)
    check(cp.Problem(cp.Minimize(cp.sum_squares(x - p))), p, x, lambda p: np.maximum(p, 0))


def test_factors_that_are_not_unique_leave_their_product_intact():
    def truncated(value):
        U, s, V = np.linalg.svd(value)
        return U[:, :2] * s[:2] @ V[:2]

    M, X = cp.Parameter((4, 3), value=normal(4, 3)), cp.Variable((4, 3))
    U, V = cp.Variable((4, 2), name="U"), cp.Variable((2, 3), name="V")
    with pytest.warns(nl.ModelWarning, match="Other values of U, V are optimal too"):
        check(cp.Problem(cp.Minimize(cp.sum_squares(X - M)), [X == U @ V]), M, X, truncated)
    assert np.isnan(U.delta).any()


def test_a_lyapunov_matrix_that_is_not_unique_leaves_the_norm_intact():
    A = cp.Parameter((3, 3), value=np.array([[-0.2, 1, 0], [-1, -0.2, 1], [0, 0, -2]]))
    B, C = np.ones((3, 1)), np.eye(1, 3)
    P, square = cp.Variable((3, 3), symmetric=True, name="P"), cp.Variable()
    lemma = cp.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -square * np.eye(1)]])
    problem = cp.Problem(cp.Minimize(square), [lemma << 0])
    with pytest.warns(nl.ModelWarning, match="Other values of P"):
        check(problem, A, square, lambda A: nl.hinf_norm(A, B, C).value ** 2)


def test_a_loop_under_a_peak_limit():
    def largest_gain(a):
        s = 1j * np.linspace(0.5, 2, 20001)
        G = 1 / (s**3 + a * s**2 + 3 * s + 1)
        return scipy.optimize.brentq(lambda k: abs(1 / (1 + k * G)).max() - 1.4, 0.1, 4)

    a, k = cp.Parameter(value=3.0), cp.Variable(nonneg=True)
    peak = nl.hinf_norm(control.feedback(1, k * control.tf([1], [1, a, 3, 1])))
    check(cp.Problem(cp.Maximize(k), [peak <= 1.4]), a, k, largest_gain, step=1e-2)


def test_two_poles_that_share_the_spectral_abscissa():
    poles, gains = cp.Parameter(2, value=[1.0, 2]), cp.Variable(2)
    limit = nl.spectral_abscissa(cp.diag(poles - gains)) <= -1
    check(cp.Problem(cp.Minimize(cp.sum_squares(gains)), [limit]), poles, gains, lambda p: p + 1)


def test_convex_problems_agree_with_cvxpy():
    pytest.importorskip("diffcp")
    A, b = cp.Parameter((6, 3), value=normal(6, 3)), cp.Parameter(6, value=normal(6, seed=1))
    x, X = cp.Variable(3), cp.Variable((2, 2))
    cost = cp.norm(A @ x - b) + 0.1 * cp.norm1(x) + cp.sum_squares(X - 2)
    problem = cp.Problem(cp.Minimize(cost), [X == X.T, X << (1 + x[0]) * np.eye(2)])
    A.delta, b.delta, x.gradient = normal(6, 3, seed=2), normal(6, seed=3), normal(3, seed=4)
    problem.solve(requires_grad=True, eps=1e-10, mode="dense")
    problem.derivative()
    problem.backward()
    theirs = x.delta, X.delta, A.gradient, b.gradient
    solve(problem)
    nl.derivative(problem)
    nl.backward(problem)
    for ours, expected in zip((x.delta, X.delta, A.gradient, b.gradient), theirs):
        assert np.allclose(ours, expected, atol=1e-3)


def test_one_factorisation_serves_every_direction(monkeypatch):
    calls, factor = [], Conditions.factor
    monkeypatch.setattr(Conditions, "factor", lambda self: calls.append(factor(self)))
    p, x = cp.Parameter(2, value=[1.0, -2]), cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 3 * p)))
    solve(problem)
    for p.delta, expected in (None, [0, 0]), ([1, 0], [3, 0]), (2, [6, 0]):
        nl.derivative(problem)
        nl.backward(problem)
        assert np.allclose(x.delta, expected) and np.allclose(p.gradient, [3, 0])
    assert len(calls) == 1
    assert pickle.loads(pickle.dumps(problem)).value == problem.value
