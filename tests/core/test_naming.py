"""Messages show a model as it was typed, and suggest only names that are near."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvx_nlsdp as nl
from cvx_nlsdp.core.naming import describe, name_constraint
from cvx_nlsdp.core.spelling import did_you_mean
from cvx_nlsdp.options import parse_options

NAMES = {name: cp.Variable((3, 3), name=name) for name in "PQ"} | {"I": np.eye(3)}
NAMES |= {"x": cp.Variable(3, name="x"), "t": cp.Variable(name="t")}
NAMES |= {"Z": cp.Variable((3, 3), name="Z", complex=True), "k": cp.Parameter(name="k")}
NAMES |= {"det": nl.det, "rank_at_most": nl.rank_at_most}


@pytest.mark.parametrize(
    "typed",
    [
        "(P + Q).T @ P",
        "P @ (Q @ P) - (Q - P)",
        "-(x + 1) * t / (2 * k)",
        "(-x)**2 - t**-1 + (t**2)**3",
        "(Z @ P).H + det(P - I)",
        "(x + t)[1:] + P[0, ::2] + x[[0, 2]]",
        "norm(x) + norm(x, 3) + sum_squares(x) + sqrt(t)",
        "sum(multiply(P, Q), axis=0) + pos(x) + geo_mean(x)",
        "bmat([[P, Q], [Q.T, I]])",
        "vstack([x, [1, 2, 3]])",
        "x >= 1",
        "trace(P) == k",
        "P + Q >> 1e-06 * I",
        "P.T @ Q << 0",
        "SOC(t, x)",
        "rank_at_most(P, 1)",
        "Maximize(sum_largest(x, 2))",
    ],
)
def test_a_formula_reads_as_it_was_typed(typed):
    assert describe(eval(typed, dict(vars(cp)), NAMES)) == typed


def test_a_constraint_is_named_by_position_label_and_variables():
    P, K = (cp.Variable((25, 25), name=name) for name in "PK")
    constraint = (np.ones((25, 25)) + sp.eye_array(25, k=1) @ K) @ P << 0
    constraint.label = "stable"
    assert name_constraint(constraint, 2) == (
        'constraints[2] "stable" in K, P ((<25x25 array> + <25x25 array> @ K) @ P << 0)'
    )


def test_a_huge_expression_gets_a_short_name():
    total = NAMES["t"]
    for _ in range(18):
        total = cp.exp(total) + cp.log(total)
    assert len(name_constraint(total <= 1, 0)) < 90


def test_an_error_names_the_constraint():
    x = cp.Variable(2, name="x")
    problem = cp.Problem(cp.Minimize(0), [x >= 0, cp.ceil(x) <= 1])
    with pytest.raises(nl.ModelError, match=r"See constraints\[1\] in x \(ceil\(x\) <= 1\)"):
        problem.solve(method="shifted_kkt")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("max_time", "time_limit"),
        ("TimeLimit", "time_limit"),
        ("n_starts", "best_of"),
        ("maxiter", "max_iters"),
        ("eps_abs", "tol"),
        ("verbos", "verbose"),
        ("rho", None),
        ("alpha", None),
        ("linear_solver", None),
    ],
)
def test_only_a_near_option_is_offered(typed, meant):
    with pytest.raises(TypeError, match="Unknown option") as caught:
        parse_options({typed: 1})
    assert (f"Did you mean {meant!r}?" if meant else f"{typed!r}. The options") in str(caught.value)


def test_a_synonym_of_a_name_that_is_not_accepted_is_not_offered():
    assert did_you_mean("oder", ["order", "bounds"]) == " Did you mean 'order'?"
    assert did_you_mean("max_time", ["order", "bounds"]) == ""


def test_the_switches_of_cvxpy_may_be_off():
    assert parse_options({"gp": False, "qcp": False, "nlp": False}) == parse_options({})
    with pytest.raises(ValueError, match="Drop gp=True"):
        parse_options({"gp": True})
