"""Where a solution has no derivative, the error says why."""

import cvxpy as cp
import numpy as np
import pytest

import cvx_nlsdp as nl

BOTH = pytest.mark.parametrize("mode", [nl.derivative, nl.backward])


def solved(objective, constraints=(), **options):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(method="shifted_kkt", **{"requires_grad": True} | options)
    for parameter in problem.parameters():
        parameter.delta = np.arange(1.0, parameter.size + 1).reshape(parameter.shape)
    return problem


@BOTH
@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.parametrize("tol", [1e-7, 1e-9])
def test_a_bound_with_a_zero_multiplier(mode, unit, tol):
    p, x = cp.Parameter(value=unit), cp.Variable(name="x")
    problem = solved(cp.square(x - p), [x <= 5 * unit, x >= unit], tol=tol)
    with pytest.raises(nl.ModelError, match=r"strict complementarity fails in constraints\[1\]"):
        mode(problem)


@BOTH
def test_an_eigenvalue_with_a_zero_multiplier(mode):
    M, X = cp.Parameter((3, 3), value=np.diag([1.0, 0, -1])), cp.Variable((3, 3), PSD=True)
    with pytest.raises(nl.ModelError, match="strict complementarity"):
        mode(solved(cp.sum_squares(X - M)))


@pytest.mark.parametrize(("offset", "slope"), [(3e-3, 1), (-3e-3, 0)])
def test_a_bound_that_is_nearly_so_has_a_derivative(offset, slope):
    p, x = cp.Parameter(value=1 + offset), cp.Variable()
    nl.derivative(solved(cp.square(x - p), [x >= 1]))
    assert x.delta == pytest.approx(slope, abs=1e-6)


def test_a_kink_in_another_variable_does_not_spoil_a_gradient():
    p, x, y = cp.Parameter(value=0.0), cp.Variable(nonneg=True), cp.Variable()
    problem = solved(cp.square(x - p) + cp.square(y - 2 * p))
    x.gradient = 0
    nl.backward(problem)
    assert p.gradient == pytest.approx(2)


@BOTH
def test_a_line_of_solutions(mode):
    p, x = cp.Parameter(value=1.0), cp.Variable(2, name="x")
    x.gradient = [1, 0]
    with pytest.raises(nl.ModelError, match="not isolated, since other values of x"):
        mode(solved(cp.square(cp.sum(x) - p)))


@BOTH
def test_a_circle_of_solutions(mode):
    p, x = cp.Parameter(value=2.0), cp.Variable(2, value=[1, 0.2])
    with pytest.raises(nl.ModelError, match="not isolated"):
        mode(solved(cp.sum_squares(x), [cp.sum_squares(x) >= p]))


def test_a_loss_that_is_the_same_at_every_solution_has_a_gradient():
    p, x = cp.Parameter(value=1.0), cp.Variable(2)
    nl.backward(solved(cp.square(cp.sum(x) - 3 * p)))
    assert p.gradient == pytest.approx(3)


@BOTH
def test_a_tie_that_a_parameter_breaks(mode):
    c, x, t = cp.Parameter(2, value=[1.0, 1]), cp.Variable(2, nonneg=True), cp.Variable()
    x.gradient = 0
    with pytest.raises(nl.ModelError, match="not isolated.*jump"):
        mode(solved(t, [c @ x <= t, cp.sum(x) == 1]))


@BOTH
def test_two_bounds_that_meet(mode):
    p, x = cp.Parameter(2, value=[1.0, 1]), cp.Variable()
    with pytest.raises(nl.ModelError, match="active constraints depend on one another"):
        mode(solved(-x, [x <= p]))


def test_a_bound_that_is_only_repeated_does_no_harm():
    p, x = cp.Parameter(value=1.0), cp.Variable()
    problem = solved(-x, [x <= p, 2 * x <= 2 * p])
    nl.derivative(problem)
    nl.backward(problem)
    assert (x.delta, p.gradient) == pytest.approx((1, 1))


@BOTH
def test_a_flat_minimum(mode):
    p, x = cp.Parameter(value=0.0), cp.Variable(value=2.0)
    with pytest.raises(nl.ModelError, match="curvature.*vanishes|not isolated"):
        mode(solved(cp.power(x - 1, 4) - p * x))


@BOTH
def test_a_root_of_zero(mode):
    p, x = cp.Parameter(value=0.0), cp.Variable()
    with pytest.raises(nl.ModelError, match="not differentiable in a Parameter"):
        mode(solved(cp.square(x - 1 - cp.sqrt(p))))


@BOTH
def test_what_must_come_first(mode):
    p, x = cp.Parameter(value=1.0), cp.Variable()
    with pytest.raises(nl.ModelError, match="the status is infeasible"):
        mode(solved(x, [x >= p, x <= 0]))
    with pytest.raises(nl.ModelError, match="integer"):
        mode(cp.Problem(cp.Minimize(cp.square(cp.Variable(integer=True) - p))))
    with pytest.raises(nl.ModelError, match="requires_grad=True"):
        mode(solved(x, [x >= p], requires_grad=False))
    problem = solved(x, [x >= p])
    p.value = 2.0
    with pytest.raises(nl.ModelError, match="changed since"):
        mode(problem)
    problem.solve(solver="CLARABEL")
    with pytest.raises(nl.ModelError, match="requires_grad=True"):
        mode(problem)


@pytest.mark.parametrize(
    ("delta", "message"), [([1, 2, 3], "shape"), (np.nan, "finite"), (1j, "complex"), ("a", "num")]
)
def test_a_bad_delta_is_named(delta, message):
    p, x = cp.Parameter(2, value=[1.0, 2], name="p"), cp.Variable(2)
    problem = solved(cp.sum_squares(x - p))
    p.delta = delta
    with pytest.raises(nl.ModelError, match=f"p.delta.*{message}"):
        nl.derivative(problem)
    assert x.delta is None
