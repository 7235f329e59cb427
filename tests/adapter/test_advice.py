"""Follows each piece of advice: the refused wording, then the advised one and its known value."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.elementwise import logic
from cvxpy.transforms.partial_optimize import partial_optimize

import cvx_nlsdp as nl

I2, W = np.eye(2), np.array([[2.0, 1.0], [1.0, 2.0]])


def exact_value(follows):
    x, t = cp.Variable(2), cp.Variable()
    largest = cp.max(x) if not follows else t
    return cp.Minimize(x[1] - x[0]), [largest * I2 << W, cp.max(x) <= t, x >= -1], -2


def unsigned_factor(follows):
    x, t = cp.Variable(2), cp.Variable(nonneg=follows)
    return cp.Minimize(t * cp.max(x)), [cp.sum(x) == 2, t + x[0] + x[1] == 5], 3


def jump(follows):
    x, whole = cp.Variable(), cp.Variable(integer=True)
    return cp.Minimize(whole if follows else cp.ceil(x)), [x >= 1.2, whole >= x], 2


def finite_set(follows):
    x, pick = cp.Variable(), cp.Variable(3, boolean=True)
    values = np.array([1.0, 2.5, 7.0])
    advised = [x == values @ pick, cp.sum(pick) == 1]
    return cp.Minimize((x - 4) ** 2), advised if follows else [cp.FiniteSet(x, values)], 2.25


def logical(follows):
    p, q, r = (cp.Variable(boolean=True) for _ in range(3))
    if follows:
        truths = cp.minimum(p, 1 - q), cp.maximum(q, r), cp.abs(p - r)
    else:
        truths = logic.And(p, logic.Not(q)), logic.Or(q, r), logic.Xor(p, r)
    return cp.Maximize(4 * truths[0] + 2 * truths[1] + truths[2]), [], 6


def perron_root(follows):
    X = cp.Variable((2, 2), pos=True)
    return cp.Minimize((nl.spectral_radius if follows else cp.pf_eigenvalue)(X)), [X >= W], 3


def indicator(follows):
    x = cp.Variable()
    if follows:
        return cp.Minimize(x), [x >= 1], 1
    return cp.Minimize(x + cp.transforms.indicator([x >= 1])), [], 1


def inner_problem(follows):
    x, y = cp.Variable(), cp.Variable()
    inner = cp.Problem(cp.Minimize((x - y) ** 2 + y**2))
    return (
        cp.Minimize(inner.objective.expr if follows else partial_optimize(inner, [y])),
        [x >= 2],
        2,
    )


def support_function(follows):
    x, y = cp.Variable(2), cp.Variable(2)
    if follows:
        return cp.Maximize(y @ x), [cp.norm(x) <= 1, y == [3, 4]], 5
    return cp.Maximize(cp.suppfunc(x, [cp.norm(x) <= 1])(y)), [y == [3, 4]], 5


def quadrature(follows):
    x, z = cp.Variable(1), cp.Variable(1)
    cone = cp.rel_entr(x, 1) <= z if follows else cp.RelEntrConeQuad(x, np.ones(1), z, 3, 3)
    return cp.Minimize(cp.sum(z)), [cone], -1 / np.e


def indefinite_fraction(follows):
    x, M = cp.Variable(2), np.diag([2.0, -2.0])
    form = cp.quad_form(x, np.linalg.inv(M)) if follows else cp.matrix_frac(x, cp.Constant(M))
    return cp.Minimize(form), [x >= 1, x <= 2], -1.5


def feedthrough(follows):
    d, one = cp.Variable((1, 1)), np.eye(1)
    if follows:
        return cp.Minimize(nl.h2_norm(-2 * one, 2 + d, one)), [d == 0], 1
    return cp.Minimize(nl.h2_norm(-2 * one, 2 + d, one, d)), [], 1


def norm_from_below(follows):
    b, one = cp.Variable((1, 1), bounds=[1, 2]), np.eye(1)
    return cp.Maximize((nl.h2_norm if follows else nl.hinf_norm)(-2 * one, b, one)), [], 1


class unknown(cp.exp):
    pass


def own_atom(follows):
    x = cp.Variable()
    return cp.Minimize(nl.function(lambda v: v * v, x) if follows else unknown(x)), [x >= 2], 4


ADVICE = {
    exact_value: "put a new variable t in its place",
    unsigned_factor: "nonneg=True",
    jump: "integer=True",
    finite_set: "boolean variable pick",
    logical: r"cp.minimum\(p, q\) for And",
    perron_root: "spectral_radius",
    indicator: "list its constraints",
    inner_problem: "all the variables in one problem",
    support_function: "write y @ x",
    quadrature: "cp.rel_entr",
    indefinite_fraction: "inverse to cp.quad_form",
    feedthrough: "add the constraint D == 0",
    norm_from_below: "h2_norm is smooth",
    own_atom: "cvx_nlsdp.function",
}


@pytest.mark.parametrize("model", ADVICE)
def test_advice_works_when_followed(model):
    with pytest.raises(nl.ModelError, match=ADVICE[model]):
        cp.Problem(*model(False)[:2]).solve(method="shifted_kkt")
    objective, constraints, value = model(True)
    assert cp.Problem(objective, constraints).solve(method="shifted_kkt") == pytest.approx(
        value, 1e-5
    )


def test_a_maximised_pos_needs_no_advice():
    w = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.pos(w))), [w >= -1, w <= [2, 3]])
    assert problem.solve(method="shifted_kkt") == pytest.approx(5, 1e-6)
