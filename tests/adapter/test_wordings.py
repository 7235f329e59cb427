"""Models as people first type them, solved from no start, against closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from program_checks import assert_close, solved

c, I3 = np.array([1.0, -2.0, 2.0]), np.eye(3)
S = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, 0.5], [0.0, 0.5, 1.0]])
EIGENVALUES, RISK = np.linalg.eigvalsh(S), 1 / np.sqrt(np.linalg.inv(S).sum())
low, high = cp.Minimize, cp.Maximize

# x is a vector, t a scalar and X a symmetric matrix. Each gives (objective, constraints, value).
WORDINGS = {
    "outside an interval": lambda x, t, X: (low(t**2), [cp.abs(t) >= 1], 1),
    "outside a box": lambda x, t, X: (low(cp.sum_squares(x)), [cp.abs(x) >= 1], 3),
    "outside a ball": lambda x, t, X: (low(x @ S @ x), [cp.norm(x) >= 1], EIGENVALUES[0]),
    "on a sphere": lambda x, t, X: (high(c @ x), [cp.norm(x) == 1], 3),
    "squared radius": lambda x, t, X: (high(x @ S @ x), [cp.norm(x) ** 2 == 1], EIGENVALUES[2]),
    "on a 1-norm sphere": lambda x, t, X: (low(cp.sum_squares(x)), [cp.norm1(x) == 3], 3),
    "largest norm": lambda x, t, X: (high(cp.norm(x)), [cp.abs(x) <= 1], np.sqrt(3)),
    "signs": lambda x, t, X: (low(cp.sum_squares(x)), [cp.multiply(x, x) == 1], 3),
    "Rayleigh quotient": lambda x, t, X: (low(x @ S @ x / (x @ x)), [], EIGENVALUES[0]),
    "root at zero": lambda x, t, X: (low(cp.sqrt(cp.sum_squares(x - c))), [], 0),
    "hypotenuse": lambda x, t, X: (low(cp.sqrt(x[0] ** 2 + x[1] ** 2)), [x[0] + x[1] == 2], 2**0.5),
    "least risk": lambda x, t, X: (low(cp.sqrt(x @ S @ x)), [cp.sum(x) == 1], RISK),
    "Sharpe ratio": lambda x, t, X: (high(cp.sum(x) / cp.sqrt(x @ S @ x)), [x >= 0], 1 / RISK),
    "linear fraction": lambda x, t, X: (low((t + 3) / (t + 1)), [t >= 0, t <= 3], 1.5),
    "reciprocal": lambda x, t, X: (low(t + 4 / t), [t >= 0], 4),
    "box volume": lambda x, t, X: (high(cp.prod(x)), [x >= 0, cp.sum(x) <= 6], 8),
    "box surface": lambda x, t, X: (low(x @ x[[1, 2, 0]]), [cp.prod(x) >= 8, x >= 0], 12),
    "entropy by hand": lambda x, t, X: (high(-x @ cp.log(x)), [cp.sum(x) == 1], np.log(3)),
    "nested domains": lambda x, t, X: (high(cp.log(cp.log(t - 5)) - t / np.e), [], -5 / np.e - 1),
    "nonlinear domain": lambda x, t, X: (high(cp.log(t**2 - 3) - t**2), [], -4),
    "cube below zero": lambda x, t, X: (low(t**3 + t), [t >= -2], -10),
    "exponential equality": lambda x, t, X: (low(t), [cp.exp(t) == 5], np.log(5)),
    "power of a constant": lambda x, t, X: (low(cp.exp(t * np.log(2))), [t >= 3], 8),
    "Rosenbrock": lambda x, t, X: (low(100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2), [], 0),
    "minimax of products": lambda x, t, X: (high(cp.minimum(t * (2 - t), t + 1)), [], 1),
    "robust bilinear fit": lambda x, t, X: (low(cp.norm1(t * x - c) + (t - 1) ** 2), [], 0),
    "least volume": lambda x, t, X: (low(cp.log_det(X)), [X >> S], np.log(EIGENVALUES).sum()),
    "singular optimum": lambda x, t, X: (low(cp.matrix_frac(c, X) + cp.trace(X)), [], 6),
    "likelihood": lambda x, t, X: (
        low(cp.log_det(X) + cp.matrix_frac(np.linalg.cholesky(S), X)),
        [],
        np.log(EIGENVALUES).sum() + 3,
    ),
    "matrix square root": lambda x, t, X: (
        high(cp.trace(X)),
        [X @ X == S, X >> 0],
        np.sqrt(EIGENVALUES).sum(),
    ),
    "inverse": lambda x, t, X: (low(cp.trace(X)), [X @ S == I3], (1 / EIGENVALUES).sum()),
    "Riccati inequality": lambda x, t, X: (
        high(cp.trace(X)),
        [S - 2 * X - X @ X >> 0],
        (np.sqrt(1 + EIGENVALUES) - 1).sum(),
    ),
    "lifted rank one": lambda x, t, X: (
        high(cp.trace(S @ X)),
        [cp.outer(x, x) == X, cp.trace(X) == 1],
        EIGENVALUES[2],
    ),
    "condition number": lambda x, t, X: (low(cp.condition_number(X)), [X[0, 0] == 4 * X[1, 1]], 4),
    "ratio of eigenvalues": lambda x, t, X: (
        low(cp.lambda_max(X) / cp.lambda_min(X)),
        [X >> I3, X[0, 0] == 8, X[1, 1] == 2],
        4,
    ),
    "signed entry times a kink": lambda x, t, X: (low(x[0] * cp.abs(t) + x[0]), [x[0] >= 1], 1),
    "feasibility": lambda x, t, X: (low(0), [x[0] * x[1] == 2, x[0] - x[1] == 1], 0),
}


@pytest.mark.parametrize("name", WORDINGS)
def test_a_natural_wording_solves_as_typed(name):
    variables = cp.Variable(3), cp.Variable(), cp.Variable((3, 3), symmetric=True)
    objective, constraints, value = WORDINGS[name](*variables)
    assert_close(solved(objective, constraints).value, value, 1e-5)


def test_unit_modulus_entries():
    z, h = cp.Variable(3, complex=True), np.array([1 + 1j, -2, 0.5j])
    assert_close(solved(high(cp.abs(h @ z)), [cp.abs(z) == 1]).value, np.abs(h).sum(), 1e-5)


def test_points_spread_out_in_a_square():
    points, gap = cp.Variable((4, 2), bounds=[0, 1]), cp.Variable()
    apart = [cp.norm(points[i] - points[j]) >= gap for i in range(4) for j in range(i)]
    assert_close(solved(high(gap), apart).value, 1, 1e-5)


@pytest.mark.parametrize("start", [-50.0, 0.0, 1.0, 1e4])
def test_domains_are_entered_from_any_start_and_never_left(start):
    x, X = cp.Variable(2, value=[start, -start]), cp.Variable((2, 2), symmetric=True)
    X.value = np.array([[start, 2 * start], [2 * start, 0]])
    seen = []

    def watch(iteration):
        if iteration.phase == "optimality":
            seen.append(min(x.value[0] - 1, x.value[1], *np.linalg.eigvalsh(X.value)))

    gain = cp.log(x[0] - 1) + 2 * cp.sqrt(x[1]) + cp.log_det(X) - cp.sum(x) - cp.trace(X)
    assert_close(solved(high(gain), callback=watch).value, -3, 1e-6)
    assert min(seen) > 0
