"""minimize, against closed forms and Clarabel."""

import math
from concurrent.futures import ThreadPoolExecutor

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvx_nlsdp as nl
from cvx_nlsdp.adapter.graph.compiled import CompiledPoint
from cvx_nlsdp.core.autodiff import Autodiff

START = np.array([3.0, -1.0, 0.5])
# Minimising x0 + 4 x1 with x0 x1 >= x2^2 = 1 gives x = (2, 1/2, 1).
ANSWER = [2.0, 0.5, 1.0]
X_ERROR = 1e-3  # on a curved boundary, x is known to the square root of the error in the value


def cost(x):
    return x[0] + 4 * x[1]


def cube(x):
    return anp.array([x[2] ** 3 - 1])


def hyperbola(x):
    return anp.array([[x[0], x[2]], [x[2], x[1]]])


def untraceable(function):
    return lambda x: function(np.array([float(entry) for entry in x]))


FIRST = {
    "jac": lambda x: np.array([1.0, 4.0, 0.0]),
    "eq_jac": lambda x: np.array([[0.0, 0.0, 3 * x[2] ** 2]]),
    "psd_jac": lambda x: np.array([hyperbola(unit) for unit in np.eye(3)]),
}
SECOND = {
    "hess": lambda x: np.zeros((3, 3)),
    "eq_hess": lambda x, y: np.diag([0.0, 0.0, 6 * x[2] * y[0]]),
    "psd_hess": lambda x, Z: np.zeros((3, 3)),
}


def check(result):
    assert result.status == "optimal"
    assert_allclose(result.x, ANSWER, atol=X_ERROR)
    assert result.value == pytest.approx(4, abs=1e-5)


def test_answer_multipliers_and_margins():
    result = nl.minimize(cost, START, eq=cube, psd=hyperbola)
    check(result)
    assert_allclose(result.psd_dual[0], [[1, -2], [-2, 4]], atol=1e-3)
    assert_allclose(result.eq_dual, [-4 / 3], atol=1e-3)
    assert [margin.constraint for margin in result.margins] == ["eq", "psd"]
    assert_allclose([margin.margin for margin in result.margins], 0, atol=1e-5)


@pytest.mark.parametrize("given", [FIRST, FIRST | SECOND], ids=["first", "both"])
def test_given_derivatives_need_no_autograd(given):
    eq, psd = untraceable(cube), untraceable(hyperbola)
    check(nl.minimize(untraceable(cost), START, eq=eq, psd=psd, **given))


def test_a_given_hessian_agrees_with_autograd():
    def path(**given):
        result = nl.minimize(cost, START, eq=cube, psd=hyperbola, max_iters=4, **given)
        return [step.objective for step in result.history]

    assert_allclose(path(**FIRST, **SECOND), path(), rtol=1e-6)


@pytest.fixture
def no_hessians(monkeypatch):
    calls = []
    for owner in (Autodiff, CompiledPoint):
        monkeypatch.setattr(owner, "hessian", lambda *args: calls.append(args))
    yield
    assert not calls


def test_bfgs_evaluates_no_hessian_of_a_callback(no_hessians):
    check(nl.minimize(cost, START, eq=cube, psd=hyperbola, hessian="bfgs"))


def test_bfgs_evaluates_no_hessian_of_a_model(no_hessians):
    x = cp.Variable(3, value=START)
    matrix = cp.bmat([[x[0], x[2]], [x[2], x[1]]])
    problem = cp.Problem(cp.Minimize(cost(x)), [x[2] ** 3 == 1, matrix >> 0])
    problem.solve(method="shifted_kkt", hessian="bfgs")
    assert problem.status == "optimal"
    assert_allclose(x.value, ANSWER, atol=X_ERROR)


@pytest.mark.parametrize("unit", [1e-5, 1e5])
@pytest.mark.parametrize("start", [START, 0 * START + [0, 0, 0.5]], ids=["generic", "zeros"])
def test_units_do_not_matter(unit, start):
    units = np.array([unit, 1 / unit, unit])
    result = nl.minimize(
        lambda x: unit * cost(x / units),
        start * units,
        eq=lambda x: cube(x / units) / unit,
        psd=lambda x: unit * hyperbola(x / units),
    )
    assert result.status == "optimal"
    assert_allclose(result.x / units, ANSWER, atol=1e-3)


@pytest.mark.parametrize("start", [1e-12, 0.0, 1e6])
def test_the_size_of_the_start_does_not_pass_for_a_unit(start):
    result = nl.minimize(lambda x: (x - 1) ** 2 + 1, start)
    assert result.status == "optimal"
    assert result.x == pytest.approx(1, abs=1e-5)


def test_several_matrices_agree_with_clarabel():
    random = np.random.default_rng(0)
    stacks = [(M := random.normal(size=(4, d, d))) + M.swapaxes(1, 2) for d in (3, 1, 2, 3)]
    target = 3 * random.normal(size=4)

    def matrices(x):
        return [np.eye(F.shape[1]) + sum(x[i] * F[i] for i in range(4)) for F in stacks]

    result = nl.minimize(
        lambda x: anp.sum((x - target) ** 2), np.ones(4), eq=lambda x: anp.sum(x), psd=matrices
    )
    x = cp.Variable(4)
    constraints = [cp.sum(x) == 0, *(M >> 0 for M in matrices(x))]
    expected = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), constraints).solve(cp.CLARABEL)
    assert result.value == pytest.approx(expected, rel=1e-6)
    for dual, constraint in zip([result.eq_dual, *result.psd_dual], constraints, strict=True):
        assert_allclose(dual, constraint.dual_value, atol=2e-3)
    assert result.margins[2].constraint == "psd[1]"


def test_a_matrix_start_keeps_its_shape():
    M, seen = np.array([[2.0, 1.0], [0.0, 1.0], [1.0, 3.0]]), []
    result = nl.minimize(
        lambda X: anp.sum((X - M) ** 2),
        np.eye(3, 2),
        eq=lambda X: X.T @ X - np.eye(2),
        callback=lambda iteration: seen.append(iteration.x.shape),
    )
    U, _, Vt = np.linalg.svd(M, full_matrices=False)
    assert_allclose(result.x, U @ Vt, atol=1e-5)
    assert set(seen) == {(3, 2)} and result.eq_dual.shape == (2, 2)


@pytest.mark.parametrize("build", [list, np.array], ids=["list", "numpy"])
def test_a_matrix_built_without_autograd_is_still_differentiated(build):
    check(nl.minimize(cost, START, eq=cube, psd=lambda x: build([[x[0], x[2]], [x[2], x[1]]])))


@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
@pytest.mark.parametrize("raises", [None, np.linalg.LinAlgError, ValueError])
def test_nan_at_a_trial_point_shortens_the_step(hessian, raises):
    def f(x):
        if raises and x[0] <= 0:
            raise raises
        return 100 * x[0] - anp.log(x[0])

    result = nl.minimize(f, [5.0], hessian=hessian)
    assert result.status == "optimal"
    assert_allclose(result.x, [0.01], rtol=1e-4)


def test_lists_of_scalar_inequalities_and_of_unlike_equalities():
    result = nl.minimize(
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        [1, 5, 5, 1, 0, 0],
        eq=lambda x: [x[:4] @ x[:4] - 40, x[4:] - 2],
        psd=lambda x: [anp.prod(x[:4]) - 25, *(x[:4] - 1), *(5 - x[:4])],
    )
    assert result.value == pytest.approx(17.0140173, rel=1e-6)  # Hock and Schittkowski's 71st
    assert result.eq_dual.shape == (3,) and len(result.psd_dual) == 9


def test_rounding_in_a_vanishing_matrix_is_not_asymmetry():
    def matrix(x):
        return [[x[0] - 1, x[0] * 0.1 * 3 - 0.3 * x[1]], [0.3 * x[0] - x[1] * 0.1 * 3, x[1] - 1]]

    assert nl.minimize(anp.sum, [1.0, 1.0], psd=matrix).value == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("name", FIRST)
def test_only_a_wrong_derivative_is_blamed(name):
    given = FIRST | {name: lambda x: -FIRST[name](x)}
    result = nl.minimize(
        lambda x: cost(x) + x @ x,
        START,
        eq=cube,
        psd=hyperbola,
        **given | {"jac": lambda x: given["jac"](x) + 2 * x},
    )
    assert result.status != "optimal"
    assert [other for other in FIRST if f"Check {other}:" in result.message] == [name]


def test_several_starts_find_the_lower_well():
    def f(x):
        return (x[0] ** 2 - 1) ** 2 + x[0] / 4

    with ThreadPoolExecutor(1) as executor:
        result = nl.minimize(f, [1.0], best_of=12, executor=executor)
    assert result.x[0] < 0 and len(result.optima) == 2


def test_an_infeasible_problem_names_its_worst_constraint():
    result = nl.minimize(cost, START, psd=lambda x: [np.eye(2), -1 - x @ x], max_iters=300)
    assert not result.feasible and "psd[1]" in result.message


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"f": lambda x: x}, r"f must return a scalar.*\(3,\)"),
        ({"f": lambda x: None}, "f must return real numbers"),
        ({"f": lambda x: anp.log(x[1])}, "f is not finite at x0"),
        ({"f": lambda x: math.hypot(*x)}, "cannot differentiate the objective f.*jac"),
        ({"eq": lambda x: x[x > 0]}, "eq returned shapes"),
        ({"eq": lambda x: 1j * x}, "eq must return real numbers"),
        ({"psd": lambda x: x}, r"psd must return a square matrix.*\(3,\)"),
        ({"psd": lambda x: [np.eye(2), np.ones((2, 3))]}, r"psd\[1\] has shape \(2, 3\)"),
        ({"psd": lambda x: [[1, x[0]], [0, 1]]}, "psd returned a matrix that is not symmetric"),
        ({"psd": lambda x: [[1, x[0]], [3, 1]]}, "psd returned a matrix that is not symmetric"),
        ({"jac": lambda x: np.ones(2)}, r"jac must return shape \(3,\)"),
        ({"hess": lambda x: np.triu(np.ones((3, 3)))}, "hess returned a matrix that is not symm"),
        ({"eq_jac": lambda x: np.ones((2, 3))}, r"eq_jac must return shape \(1, 3\)"),
        ({"psd_jac": lambda x: np.ones((2, 2, 3))}, r"psd_jac must return shape \(3, 2, 2\)"),
        ({"x0": [1.0, np.nan, 0.0]}, "x0 must be"),
    ],
)
def test_a_bad_callback_is_named(changes, message):
    with pytest.raises(nl.ModelError, match=message):
        nl.minimize(**{"f": cost, "x0": START, "eq": cube, "psd": hyperbola} | changes)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"psd": np.eye(2)}, "psd must be a function"), ({"eq_jac": cube}, "without eq"),
     ({"tolerance": 1e-3}, "tol")],
)  # fmt: skip
def test_bad_arguments(given, message):
    with pytest.raises(TypeError, match=message):
        nl.minimize(cost, START, **given)
