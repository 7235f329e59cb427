"""Variable attributes, alone and combined: the nearest allowed matrix has a closed form."""

import cvxpy as cp
import numpy as np
import pytest
from program_checks import assert_close, compiled, dense_value, solved
from rule_cases import IS_OLD

T = np.array([[1.0, -2.0, 0.5], [3.0, -1.0, 2.0], [-1.5, 1.5, 2.5]])
Z, S = T + 1j * T[::-1], (T + T.T) / 2
H = (Z + Z.conj().T) / 2
LISTED = ([0, 1, 2], [1, 0, 2])
MASK = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]])
LOWER = np.where(MASK, 0, -np.inf)


def definite_part(matrix):
    values, basis = np.linalg.eigh(matrix)
    return basis * values.clip(0) @ basis.conj().T


# The attributes, the target, the nearest value that they allow, and the number of unknowns.
CASES = [
    ({"nonneg": True}, T, T.clip(0), 9),
    ({"pos": True}, T, T.clip(0), 9),
    ({"nonpos": True}, T, T.clip(None, 0), 9),
    ({"neg": True}, T, T.clip(None, 0), 9),
    ({"bounds": [-0.7, 1.2]}, T, T.clip(-0.7, 1.2), 9),
    ({"bounds": [LOWER, None]}, T, T.clip(LOWER), 9),
    ({"symmetric": True}, T, S, 6),
    ({"PSD": True}, T, definite_part(S), 6),
    ({"NSD": True}, T, -definite_part(-S), 6),
    ({"diag": True}, T, T * np.eye(3), 3),
    ({"sparsity": LISTED}, T, T * MASK, 3),
    ({"complex": True}, Z, Z, 18),
    ({"imag": True}, Z, 1j * Z.imag, 9),
    ({"hermitian": True}, Z, H, 9),
    ({"symmetric": True, "nonneg": True}, T, S.clip(0), 6),
    ({"symmetric": True, "bounds": [-0.2, 1.2]}, T, S.clip(-0.2, 1.2), 6),
    ({"diag": True, "nonneg": True}, T, T.clip(0) * np.eye(3), 3),
    ({"sparsity": LISTED, "nonneg": True}, T, T.clip(0) * MASK, 3),
    ({"nonneg": True, "bounds": [-1, 2.2]}, T, T.clip(0, 2.2), 9),
    ({"PSD": True, "bounds": [-9, 2]}, np.diag([3.0, 1, -1]), np.diag([2.0, 1, 0]), 6),
    ({"PSD": True, "complex": True}, Z, definite_part(H), 9),
]


@pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression")
@pytest.mark.parametrize(
    "attributes, target, nearest, count", CASES, ids=["+".join(case[0]) for case in CASES]
)
def test_nearest_allowed_matrix(attributes, target, nearest, count):
    X = cp.Variable((3, 3), **attributes)
    problem = solved(cp.Minimize(cp.sum_squares(X - target)))
    assert_close(dense_value(X), nearest, 1e-4)
    assert compiled(problem)[0].unknowns == count
    problem.solve(method="shifted_kkt")  # from the value just stored
    assert_close(problem.value, np.linalg.norm(target - nearest) ** 2, 1e-6)


@pytest.mark.skipif(IS_OLD, reason="needs a CVXPY with batches of matrices")
def test_a_batch_of_semidefinite_variables():
    X, target = cp.Variable((2, 3, 3), PSD=True), np.array([S, -S])
    solved(cp.Minimize(cp.sum_squares(X - target)))
    assert_close(X.value, [definite_part(S), definite_part(-S)], 1e-5)


@pytest.mark.skipif(IS_OLD, reason="needs a CVXPY with Parameters as bounds")
def test_a_parameter_as_a_bound():
    cap = cp.Parameter(value=1.0)
    x = cp.Variable(bounds=[-5, cap])
    problem = solved(cp.Maximize(x))
    cap.value = 2.5
    assert_close(problem.solve(method="shifted_kkt"), 2.5, 1e-6)
