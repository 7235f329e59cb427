"""Every atom, argument form, attribute and kind of constraint gives Clarabel's value and duals.

By default each function is tried in one of its forms. Set ALL_CASES=1 to try some 3,000.
"""

import os
import re
from collections import defaultdict
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
from convex_cases import CONES, cases, model
from rule_cases import IS_OLD

pytestmark = pytest.mark.filterwarnings("ignore")
EVERY_FORM = bool(os.environ.get("ALL_CASES"))
FORMS = defaultdict(list)
for (function, form), case in cases().items():
    FORMS[function].append((form, case))

# CVXPY's reductions change the meaning of these. They are tested against closed forms below.
MISREAD_BY_CVXPY = [r"(sum_squares|var|norm1|norm_inf) along .*complex"]
if IS_OLD:
    MISREAD_BY_CVXPY.append(r"concatenate along .*'axis': None")
# The only feasible points lie on the edge of a domain, which iterates can only approach.
ON_AN_EDGE = {("scalar ExpCone", "nonpos 9")}


def duals(problem):
    return [dual.value for c in problem.constraints for dual in c.dual_variables]


def reference(case, in_objective):
    """The model as Clarabel solves it, or None if CVXPY or Clarabel cannot."""
    with suppress(Exception):
        problem = model(*case, in_objective)
        problem.solve(cp.CLARABEL, chordal_decomposition_enable=False)
        if problem.status == cp.INFEASIBLE:
            return problem
        # Huge multipliers mark a model without an interior, whose value Clarabel only approaches.
        if problem.status == cp.OPTIMAL and all(np.abs(d).max() < 50 for d in duals(problem)):
            return problem
    return None


def dual_value(problem):
    """The least value of the Lagrangian at the problem's duals."""
    total = problem.objective.expr
    for c in problem.constraints:
        is_cone = len(c.dual_variables) > 1
        sign = -1 if is_cone or isinstance(c, cp.PSD | cp.NonNeg) else 1
        for side, dual in zip(c.args if is_cone else [c.expr], c.dual_variables):
            weights = np.conj(dual.value)
            term = cp.sum(cp.multiply(weights if side.is_affine() else weights.real.clip(0), side))
            total = total + sign * (cp.real(term) if term.is_complex() else term)
    relaxed = cp.Problem(cp.Minimize(total))
    # In steps, since `solve` ends by evaluating the objective, which fails on a diagonal variable.
    data, chain, inverse = relaxed.get_problem_data(cp.CLARABEL, solver_opts={})
    return chain.invert(chain.solve_via_data(relaxed, data), inverse).opt_val


def compare(ours, theirs, status):
    ours.solve(method="shifted_kkt")
    if theirs.status == cp.INFEASIBLE:
        assert ours.status.startswith(cp.INFEASIBLE)
        return
    value = pytest.approx(theirs.solution.opt_val, rel=1e-4, abs=1e-5)
    assert ours.status in (cp.OPTIMAL, status) and ours.value == value
    for c in ours.constraints:
        sides = c.args if len(c.dual_variables) > 1 else [c.expr]
        assert [np.shape(dual.value) for dual in c.dual_variables] == [s.shape for s in sides]
    pairs = list(zip(duals(ours), duals(theirs), strict=True))
    assert all(np.size(a) == np.size(b) for a, b in pairs)
    agree = all(np.allclose(np.squeeze(a), np.squeeze(b), 1e-2, 2e-3) for a, b in pairs)
    if ours.status == cp.OPTIMAL and not agree:
        assert dual_value(ours) == value  # the duals are not unique


@pytest.mark.parametrize("function", FORMS)
def test_values_and_duals(function):
    forms, tried, faults = FORMS[function], 0, []
    trials = [(*form, use) for form in forms for use in [False, True][: 2 - (function in CONES)]]
    for k in np.random.default_rng(list(function.encode())).permutation(len(trials)):
        form, case, in_objective = trials[k]
        if any(re.match(pattern, f"{function} {form}") for pattern in MISREAD_BY_CVXPY):
            continue
        if (theirs := reference(case, in_objective)) is None:
            continue
        status = cp.OPTIMAL_INACCURATE if (function, form) in ON_AN_EDGE else cp.OPTIMAL
        try:
            compare(model(*case, in_objective), theirs, status)
        except AssertionError as error:
            faults.append(f"{form}, {in_objective=}: {str(error).splitlines()[0]}")
        tried += 1
        if not EVERY_FORM:
            break
    assert not faults, "\n".join(faults)
    if not tried:
        pytest.skip("this version of CVXPY cannot solve it")


Z = np.array([[1 + 2j, -2, 0.5j], [3, 1 - 1j, 2j]])


@pytest.mark.parametrize(
    ("atom", "expected"),
    [
        (lambda z: cp.sum_squares(z, axis=0), (np.abs(Z) ** 2).sum(axis=0)),
        (lambda z: cp.var(z, axis=1), Z.var(axis=1)),
        (lambda z: cp.norm1(z, axis=1, keepdims=True), np.abs(Z).sum(axis=1, keepdims=True)),
        (lambda z: cp.norm_inf(z, axis=0, keepdims=True), np.abs(Z).max(axis=0, keepdims=True)),
        (lambda z: cp.sum_largest(cp.real(z), 7), Z.real.sum()),
        (lambda z: cp.cummax(cp.real(z), axis=None), np.maximum.accumulate(Z.real.ravel())),
        (lambda z: cp.concatenate([cp.real(z), cp.imag(z)], axis=None), [Z.real, Z.imag]),
    ],
)
def test_forms_that_cvxpy_misreads(atom, expected):
    z = cp.Variable(Z.shape, complex=True)
    try:
        item = atom(z)
    except (TypeError, ValueError, NotImplementedError):
        pytest.skip("this version of CVXPY cannot build it")
    bound = cp.Variable(item.shape)
    cp.Problem(cp.Minimize(cp.sum(bound)), [item <= bound, z == Z]).solve(method="shifted_kkt")
    np.testing.assert_allclose(bound.value.ravel(), np.ravel(expected), atol=1e-5)


def test_an_entry_of_the_upper_triangle_is_compared_with_its_own_number():
    X = cp.Variable((3, 3), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.trace(X)), [X >> 0, cp.upper_tri(X) == [[1, 2, 3]]])
    assert problem.solve(method="shifted_kkt") == pytest.approx(8, abs=1e-5)


@pytest.mark.parametrize("atom", [cp.log_det, cp.lambda_max, cp.tr_inv, cp.normNuc])
def test_a_diagonal_variable_in_a_spectral_constraint(atom):
    def nearest(matrix):
        limit = atom(matrix) >= 2 if atom is cp.log_det else atom(matrix) <= 1
        return cp.Problem(cp.Minimize(cp.sum_squares(cp.diag(matrix) - [1, 2])), [limit])

    ours = nearest(cp.Variable((2, 2), diag=True))
    expected = nearest(cp.diag(cp.Variable(2))).solve(cp.CLARABEL)
    assert ours.solve(method="shifted_kkt") == pytest.approx(expected, abs=1e-5)
    assert ours.status == cp.OPTIMAL
