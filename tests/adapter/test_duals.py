"""Dual variables against Clarabel's, for every kind of constraint."""

import cvxpy as cp
import numpy as np
import pytest
from program_checks import assert_close, solved
from rule_cases import IS_OLD

from cvx_nlsdp.adapter.trees.constraints import CONSTRAINT_RULES

C = np.array([[1.0, -2.0, 0.5], [3.0, -1.0, 2.0], [-0.5, 1.5, -2.0]])
KINDS = {
    "==": lambda X: [X[0] + 2 * X[1] == [1, 2, 3], X[2, 2] == 1],
    "matrix ==": lambda X: [C[:, 1:] == X[:2].T],
    "Zero": lambda X: [cp.Zero(X[0] - 1)],
    "<= and >=": lambda X: [X[:2] <= 0.7, X[1:] >= -0.3 * np.arange(3)],
    "NonNeg": lambda X: [cp.NonNeg(X.T - 0.1)],
    "NonPos": lambda X: [cp.NonPos(X[:, :2])],
    "smooth <=": lambda X: [cp.exp(X[1]) <= 2, cp.log(X[0]) >= 0.2],
    "epigraph <=": lambda X: [cp.norm(X[:2], axis=0) <= 1, cp.min(X[2]) >= -1],
    ">>": lambda X: [X + X.T >> np.eye(3)],
    "<<": lambda X: [X[1:, 1:] + X[1:, 1:].T << -np.eye(2), X[:1, :1] << 0],
    "SOC": lambda X: [cp.SOC(X[0, 0], X[1])],
    "SOC of columns": lambda X: [cp.SOC(X[0], X[1:], axis=0)],
    "SOC of rows": lambda X: [cp.SOC(X[:2, 0], X[:2, 1:] + 1, axis=1)],
    "long SOC": lambda X: [cp.SOC(X[0, 0], cp.hstack([X[1], X[2], X[1] - 1, X[1] + X[2]]))],
    "ExpCone": lambda X: [cp.ExpCone(X[0], X[1] + 2, X[2] + 2)],
    "PowCone3D": lambda X: [cp.PowCone3D(X[0], X[1], X[2] + 3, [0.2, 0.5, 0.7])],
    "PowConeND": lambda X: [cp.PowConeND(X[:, 0], X[1, 2] + 3, np.array([0.2, 0.3, 0.5]))],
}
if not IS_OLD:
    KINDS["batched >>"] = lambda X: [
        cp.stack([block + block.T for block in (X[:2, :2], X[1:, 1:])]) >> 0
    ]
COMPLEX_KINDS = {
    "==": lambda H: [H[0, 1] == 1 - 2j, cp.real(cp.trace(H)) == 1],
    "abs <=": lambda H: [cp.abs(H[0, 1:]) <= 0.5],
}
pytestmark = pytest.mark.filterwarnings("ignore:(?s).*NonPos")


def assert_same_duals(cost, constraints, sense=cp.Minimize):
    def duals():
        return [np.ravel(dual.value) for c in constraints for dual in c.dual_variables]

    objective = sense(cost if sense is cp.Minimize else -cost)
    value, ours = solved(objective, constraints).value, duals()
    assert_close(value, cp.Problem(objective, constraints).solve(solver=cp.CLARABEL), 1e-6)
    assert max(np.abs(dual).max() for dual in ours) > 0.1
    for mine, theirs in zip(ours, duals(), strict=True):
        assert_close(mine, theirs, 5e-4)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("kind", KINDS)
def test_real_constraints(kind, sense):
    X = cp.Variable((3, 3))
    assert_same_duals(cp.sum_squares(X - C), KINDS[kind](X), sense)


@pytest.mark.parametrize("kind", COMPLEX_KINDS)
def test_complex_constraints(kind):
    H = cp.Variable((3, 3), hermitian=True)
    assert_same_duals(cp.sum_squares(H - C - 1j * C), COMPLEX_KINDS[kind](H))


def test_a_complex_matrix_inequality():
    # Against stationarity, since CVXPY 1.8 reports half of this dual for its own solvers.
    H, target = cp.Variable((3, 3), hermitian=True), C + C.T + 1j * (C - C.T)
    constraint = H >> np.eye(3)
    solved(cp.Minimize(cp.sum_squares(H - target)), [constraint])
    values, basis = np.linalg.eigh(np.eye(3) - target)
    assert_close(constraint.dual_value, 2 * basis * values.clip(0) @ basis.conj().T, 1e-4)


def test_every_kind_of_constraint_is_covered():
    met = {type(c) for build in KINDS.values() for c in build(cp.Variable((3, 3)))}
    ours = {kind for kind in CONSTRAINT_RULES if kind.__module__.startswith("cvxpy")}
    assert all(issubclass(kind, tuple(met)) for kind in ours)


def test_duals_have_the_shapes_of_their_constraints():
    X = cp.Variable((2, 3, 2))
    constraints = [X >= 1, X[0, 0, 0] == 2]
    solved(cp.Minimize(cp.sum_squares(X)), constraints)
    expected = np.full(X.shape, 2.0)
    expected[0, 0, 0] = 0
    assert_close(constraints[0].dual_value, expected, 1e-5)
    assert np.shape(constraints[1].dual_value) == ()
    assert_close(constraints[1].dual_value, -4, 1e-5)


def test_rows_that_cannot_bind_have_zero_duals():
    x = cp.Variable(3)
    constraints = [x <= [np.inf, 1, np.inf], cp.hstack([0, x[2]]) <= 0]
    solved(cp.Minimize(cp.sum_squares(x - 3)), constraints)
    assert_close(constraints[0].dual_value, [0, 4, 0], 1e-5)
    assert_close(constraints[1].dual_value, [0, 6], 1e-5)


def test_the_dual_of_a_nonconvex_constraint_is_the_slope_of_the_optimal_value():
    x = cp.Variable(2, nonneg=True)
    area = x[0] * x[1] >= 4  # the least perimeter is 2 sqrt(area)
    solved(cp.Minimize(cp.sum(x)), [area])
    assert_close(area.dual_value, 0.5, 1e-5)
