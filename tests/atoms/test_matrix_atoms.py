"""Products and matrix functions: values against SciPy, and solved problems with closed forms."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

import cvx_nlsdp as nl

RANDOM = np.random.default_rng(0)
M, N = RANDOM.normal(size=(2, 3, 3))
S = M @ M.T + np.eye(3)
VALUES = {
    "sym": (lambda A, B: nl.sym(A), lambda A, B: (A + A.conj().T) / 2),
    "lyapunov": (nl.lyapunov, lambda A, P: A.conj().T @ P + P @ A),
    "discrete lyapunov": (
        lambda A, P: nl.lyapunov(A, P, discrete=True),
        lambda A, P: A.conj().T @ P @ A - P,
    ),
    "congruence": (
        lambda A, P: nl.congruence(A[:, :2], P),
        lambda A, P: A[:, :2].conj().T @ P @ A[:, :2],
    ),
    "quad_form": (lambda A, P: nl.quad_form(A[0], P), lambda A, P: (A[0].conj() @ P @ A[0]).real),
    "kron": (lambda A, B: nl.kron(A[:2], B[:, :2]), lambda A, B: np.kron(A[:2], B[:, :2])),
    "kron of vectors": (lambda A, B: nl.kron(A[0], B[1]), lambda A, B: np.kron(A[0], B[1])),
    "inv": (lambda A, B: nl.inv(A), lambda A, B: la.inv(A)),
    "solve": (nl.solve, la.solve),
    "solve for a vector": (lambda A, B: nl.solve(A, B[0]), lambda A, B: la.solve(A, B[0])),
    "expm": (lambda A, B: nl.expm(A), lambda A, B: la.expm(A)),
    **{
        f"power {k}": (
            lambda A, B, k=k: nl.matrix_power(A, k),
            lambda A, B, k=k: np.linalg.matrix_power(A, k),
        )
        for k in (-3, 0, 1, 6)
    },
}


def solved(objective, *constraints, **options):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(method="shifted_kkt", **options)
    assert problem.status == "optimal"
    return problem.value


@pytest.mark.parametrize("name", VALUES)
@pytest.mark.parametrize("imaginary", [0, 1j], ids=["real", "complex"])
def test_values(name, imaginary):
    atom, reference = VALUES[name]
    values = M + imaginary * S, N + imaginary * M
    variables = [cp.Variable((3, 3), complex=bool(imaginary)) for _ in values]
    expression = atom(*variables)
    assert expression.value is None or expression.is_constant()
    for variable, value in zip(variables, values):
        variable.value = value
    assert expression.shape == np.shape(reference(*values))
    assert_allclose(expression.value, reference(*values), atol=1e-10)


def test_nested_lists_are_read_by_rows():
    t = cp.Variable(value=3.0)
    assert_allclose(nl.expm([[0, 1], [0, 0]]).value, [[1, 1], [0, 1]])
    assert_allclose(nl.expm([[0, t], [0, 0]]).value, [[1, 3], [0, 1]])


def test_what_is_convex_stays_convex_for_other_solvers():
    P, x = cp.Variable((3, 3), symmetric=True), cp.Variable(3)
    A = M - 4 * np.eye(3)
    problem = cp.Problem(
        cp.Minimize(cp.trace(P) + nl.quad_form(x, S)),
        [nl.lyapunov(A, P) << -np.eye(3), nl.solve(S, x) == 1],
    )
    expected = np.trace(la.solve_continuous_lyapunov(A.T, -np.eye(3))) + (S @ S @ S).sum()
    assert problem.solve(cp.CLARABEL) == pytest.approx(expected, rel=1e-6)
    assert nl.lyapunov(A, P).is_symmetric() and nl.inv(P).is_symmetric()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda X: nl.sym(X), r"sym, M must be square.*\(2, 3\)"),
        (lambda X: nl.lyapunov(M, X[:, :2]), r"P must have shape \(3, 3\)"),
        (lambda X: nl.congruence(X, M), r"A must have shape \(3, 3\)"),
        (lambda X: nl.quad_form(X, M), "x must be a vector of length 3"),
        (lambda X: nl.kron(X, np.ones((2, 2, 2))), "B must be a matrix"),
        (lambda X: nl.solve(M, X), r"B must have shape \(3, 3\)"),
        (lambda X: nl.inv(X[0]), r"inv, A must be square.*\(3,\)"),
        (lambda X: nl.det(1j * X[:, :2]), "det takes real arguments"),
        (lambda X: nl.matrix_power(X[:, :2], 0.5), "k must be an integer"),
        (lambda X: nl.function(X, anp.sin), "takes a Python function"),
        (lambda X: nl.function(lambda X: "text", X), "must return real numbers"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(nl.ModelError, match=message):
        build(cp.Variable((2, 3)))


def test_a_singular_matrix_has_no_inverse():
    X = cp.Variable((3, 3), value=np.arange(9.0).reshape(3, 3) / 7)
    assert np.isnan(nl.inv(X).value).all()


@pytest.mark.parametrize("atom", [nl.inv, lambda X: nl.solve(X, np.eye(2))], ids=["inv", "solve"])
def test_an_inverse_needs_no_start(atom):
    X, target = cp.Variable((2, 2)), np.array([[2.0, 1.0], [0.0, 1.0]])
    solved(cp.Minimize(cp.sum_squares(atom(X) - target)))
    assert_allclose(X.value, la.inv(target), atol=1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_inverses_and_determinants_in_other_units(unit):
    X, P = cp.Variable((3, 3)), cp.Variable((3, 3), PSD=True)
    solved(cp.Minimize(cp.sum_squares(nl.inv(X) - unit * S)))
    assert_allclose(X.value * unit, la.inv(S), atol=1e-4)
    value = solved(cp.Minimize(cp.trace(P)), nl.det(P) >= unit**3)
    assert value == pytest.approx(3 * unit, rel=1e-5)


def test_trace_of_an_inverse():
    X = cp.Variable((3, 3), PSD=True)
    value = solved(cp.Minimize(cp.trace(S @ nl.inv(X) + X)))
    assert value == pytest.approx(2 * np.trace(la.sqrtm(S)), rel=1e-6)


def test_largest_determinant_in_a_ball():
    X = cp.Variable((3, 3))
    assert solved(cp.Maximize(nl.det(X)), cp.sum_squares(X) <= 12) == pytest.approx(8, rel=1e-6)


def test_matrix_logarithm_and_cube_root():
    X, Y = cp.Variable((3, 3)), cp.Variable((3, 3), symmetric=True)
    solved(cp.Minimize(cp.sum_squares(nl.expm(X) - S)))
    assert_allclose(X.value, la.logm(S), atol=1e-4)
    solved(cp.Minimize(0), nl.matrix_power(Y, 3) == S)
    assert_allclose(Y.value, la.fractional_matrix_power(S, 1 / 3), atol=1e-4)


def test_nearest_kronecker_product():
    target = RANDOM.normal(size=(4, 6))
    A, B = cp.Variable((2, 2)), cp.Variable((2, 3))
    rearranged = target.reshape(2, 2, 2, 3).swapaxes(1, 2).reshape(4, 6)
    value = solved(cp.Minimize(cp.sum_squares(nl.kron(A, B) - target)))
    assert value == pytest.approx((la.svdvals(rearranged)[1:] ** 2).sum(), rel=1e-6)


def test_function_with_a_domain_and_a_parameter():
    X, C = cp.Variable((3, 3), symmetric=True), cp.Parameter((3, 3))

    def likelihood(X, C):
        return anp.sum(X * C) - 2 * anp.sum(anp.log(anp.diag(anp.linalg.cholesky(X))))

    problem = cp.Problem(cp.Minimize(nl.function(likelihood, X, C)))
    for C.value in (S, 5 * S):
        problem.solve(method="shifted_kkt")
        assert_allclose(X.value, la.inv(C.value), atol=1e-5)


def test_matrix_valued_function_in_a_matrix_inequality():
    t = cp.Variable(value=0.1)
    pencil = nl.function(lambda t: [[anp.cos(t), anp.sin(t)], [anp.sin(t), anp.cos(t)]], t)
    assert solved(cp.Maximize(t), pencil >> 0) == pytest.approx(np.pi / 4, rel=1e-6)


def test_a_function_that_autograd_cannot_trace_is_named():
    def lost(x):
        return float(x[0]) ** 2

    x = cp.Variable(2)
    with pytest.raises(nl.ModelError, match="cannot differentiate the function lost"):
        solved(cp.Minimize(nl.function(lost, x)))
    assert x.value is None


def test_atoms_survive_a_copy():
    X = cp.Variable((3, 3), value=M / 9)
    for atom in (
        nl.inv(X),
        nl.function(anp.tanh, X),
        nl.spectral_radius(X),
        nl.h2_norm(X, N, S, M, discrete=True),
    ):
        assert_allclose(atom.copy().value, atom.value)
        assert X.name() in str(atom) and not atom.is_dcp()
