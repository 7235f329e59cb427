"""Errors name the cause and the fix; warnings fire on real slips and on nothing else."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from program_checks import assert_close, compiled, solved

import cvx_nlsdp as nl

A, I2 = np.array([[-1.0, 2.0], [0.0, -3.0]]), np.eye(2)


class Custom(cp.exp):
    """A user's atom, whose meaning need not be that of its base."""


# Each gives a constraint, and words that the error must hold.
REFUSED = {
    "lambda_min in an equality": (lambda x, X: cp.lambda_min(X) == 1, "lambda_min.*exact value"),
    "hinf_norm from below": (lambda x, X: nl.hinf_norm(X, I2, I2) >= 1, "only be minimised"),
    "max in an equality": (lambda x, X: cp.max(x) == 1, "exact value.*new variable t"),
    "max in a matrix": (lambda x, X: X >> cp.max(x) * I2, "matrix inequality"),
    "max times an unsigned factor": (lambda x, X: x[0] * cp.max(x) <= 1, "nonneg=True"),
    "max under a square": (lambda x, X: cp.max(x) ** 2 <= 1, r"max\(x"),
    "max under a logarithm": (lambda x, X: cp.log(cp.max(x)) <= 1, r"max\(x"),
    "ceil": (lambda x, X: cp.ceil(x) <= 1, r"ceil\(x\).*jumps"),
    "unknown atom": (lambda x, X: Custom(x) <= 1, "Custom.*cvx_nlsdp.function"),
    "indicator": (lambda x, X: cp.transforms.indicator([x >= 0]) <= 1, "list its constraints"),
    "FiniteSet": (lambda x, X: cp.FiniteSet(x, [1, 2]), "FiniteSet.*discrete"),
    "NaN": (lambda x, X: x <= np.array([1, np.nan]), r"shape \(2,\) contains NaN"),
    "sparse NaN": (lambda x, X: sp.csr_array(A * np.nan) @ x <= 1, "contains NaN"),
    "infinite factor": (lambda x, X: np.inf * x[0] <= 1, r"infinite coefficient.*x\[0\]"),
    "infinite equality": (lambda x, X: x == np.inf, "infinite coefficient"),
    "unset Parameter": (lambda x, X: x <= 2 * cp.Parameter(name="cap"), "cap has no value"),
    "unset exponent": (lambda x, X: x ** cp.Parameter(name="p") <= 1, "p has no value"),
    "overflow": (lambda x, X: x * cp.exp(cp.Parameter(name="k", value=1e3)) <= 1, r"exp\(k"),
    "zero divisor": (lambda x, X: x / np.array([1, 0]) <= 1, "divides by zero"),
    "indefinite matrix_frac": (lambda x, X: cp.matrix_frac(x, cp.Constant(-I2)) <= 1, "definite"),
    "constant outside a domain": (lambda x, X: cp.log(cp.hstack([x, -1])) >= 0, "log.*domain"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_an_error_names_the_cause_and_leaves_the_problem_alone(name):
    x, X = cp.Variable(2, name="x", value=[3, 4]), cp.Variable((2, 2), symmetric=True, name="X")
    build, words = REFUSED[name]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [build(x, X)])
    with pytest.raises(nl.ModelError, match=words):
        problem.solve(method="shifted_kkt")
    assert problem.status is None and X.value is None
    assert list(x.value) == [3, 4]


def test_a_hessian_that_would_not_fit_is_refused_before_it_is_built():
    X = cp.Variable((60, 60), symmetric=True)
    with pytest.raises(MemoryError, match="function of a matrix.*memory_limit"):
        cp.Problem(cp.Maximize(cp.log_det(X))).solve(method="shifted_kkt", memory_limit=0.01)


def symmetric():
    return cp.Variable((2, 2), symmetric=True)


def general():
    return cp.Variable((2, 2))


def corner(x):
    return cp.bmat([[x[0], 1], [1, x[1]]])


SLIPS = {
    "missing transpose": (lambda: [A @ (P := symmetric()) + P @ A << 0], "not symmetric"),
    "bilinear": (lambda: [general() @ symmetric() >> 0], "not symmetric"),
    "undeclared variable": (lambda: [general() >> 0], "symmetric=True"),
    "constant": (lambda: [symmetric() >> A], "not symmetric"),
    "parameter": (lambda: [symmetric() >> cp.Parameter((2, 2), value=A)], "not symmetric"),
    "missing conjugate": (lambda: [symmetric() >> 1j * np.ones((2, 2))], "not symmetric"),
    "small units": (lambda: [1e-9 * A @ symmetric() >> 0], "not symmetric"),
    "log_det": (lambda: [cp.log_det(I2 + A @ symmetric()) >= 0], "log_det.*symmetric part"),
    "lambda_max": (lambda: [cp.lambda_max(A + general()) <= 0], "spectral_abscissa"),
    ">= for >>": (lambda: [corner(cp.Variable(2)) >= 0], "write >> or <<"),
    "<= for <<": (
        lambda: [cp.bmat([[A.T @ (P := symmetric()) + P @ A, P], [P, -I2]]) <= 0, P >> 0],
        "write >> or <<",
    ),
}
SOUND = {
    "Lyapunov": lambda: [(F := A + general()).T @ (P := symmetric()) + P @ F << 0],
    "congruence": lambda: [(F := general()).T @ symmetric() @ F << I2],
    "rounding": lambda: [(A.T / 3) @ symmetric() @ (A / 7) >> np.array([[1, 1e-17], [0, 1]])],
    "tied by an equality": lambda: [(X := general()) >> 0, X == X.T],
    "equal to a symmetric matrix": lambda: [(X := general()) >> 0, symmetric() == X],
    "sym": lambda: [nl.sym(A @ general()) >> 0],
    "inverse": lambda: [nl.inv(symmetric()) << I2],
    "Hermitian": lambda: [(G := cp.Variable((2, 2), complex=True)).H @ G << I2],
    "symmetric parameter": lambda: [symmetric() >> cp.Parameter((2, 2), value=A + A.T)],
    "nonnegative matrix": lambda: [symmetric() >= 0],
    "doubly nonnegative": lambda: [(M := corner(cp.Variable(2))) >= 0, M >> 0],
    "block matrix of variables": lambda: [cp.bmat([[P := symmetric(), P], [P, P]]) >= 0],
    "asymmetric block matrix": lambda: [cp.bmat([[general(), I2], [I2, I2]]) >= 0],
    "lambda_max of a plain variable": lambda: [cp.lambda_max(general()) <= 1],
}


@pytest.mark.parametrize("name", SLIPS)
def test_a_likely_slip_gets_one_warning(name):
    build, words = SLIPS[name]
    with pytest.warns(nl.ModelWarning, match=words) as caught:
        compiled(cp.Problem(cp.Minimize(0), build()))
    assert len(caught) == 1


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_model_gets_no_warning(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        compiled(cp.Problem(cp.Minimize(0), SOUND[name]()))
    assert not caught


def test_a_warning_points_at_the_call_and_the_symmetric_part_is_constrained():
    X = general()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - A)), [X >> 0])
    with pytest.warns(nl.ModelWarning) as caught:
        problem.solve(method="shifted_kkt")
    assert caught[0].filename == __file__
    assert_close(X.value, (A - A.T) / 2, 1e-5)


def test_an_eigenvalue_atom_makes_its_argument_symmetric_as_in_cvxpy():
    X = general()
    objective = cp.Minimize(cp.lambda_max(X) + cp.sum_squares(X - A))
    assert_close(solved(objective).value, cp.Problem(objective).solve(solver=cp.CLARABEL), 1e-6)
