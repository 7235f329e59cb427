"""Seeded property tests of derivatives, of convex solutions, and of declared convexity."""

import cvxpy as cp
import numpy as np
import pytest
from program_checks import assert_close, assert_derivatives, assert_value, compiled, variable_maker

from cvx_nlsdp import ModelError
from cvx_nlsdp.core.matrices import dense

N = 3


def pick(rng, options):
    return options[rng.integers(len(options))]


def smooth_tree(rng, pool):
    """Grows N x N expressions from earlier ones, so that the tree shares its branches."""
    C = rng.normal(size=(N, N))
    steps = [
        lambda a, b: a + b,
        lambda a, b: a @ b,
        lambda a, b: C @ a.T - b,
        lambda a, b: cp.multiply(a, b),
        lambda a, b: a / (1 + b**2),
        lambda a, b: a**3 - cp.trace(b),
        lambda a, b: a[0, 1] * b,
        lambda a, b: cp.exp(a) + cp.entr(1 + b**2),
        lambda a, b: cp.log(cp.logistic(a) + 1),
        lambda a, b: cp.outer(cp.sum(a, axis=0), cp.log_sum_exp(b, axis=1)),
        lambda a, b: cp.bmat([[a[:2, :1], b[1:, 1:]], [C[:1, :1], a[2:, :2]]]),
        lambda a, b: cp.diag(cp.prod(a, axis=1)) + cp.cumsum(b, axis=1),
        lambda a, b: cp.log_det(a @ a.T + np.eye(N)) * b,
        lambda a, b: cp.matrix_frac(b[0], a.T @ a + np.eye(N)) * C,
        lambda a, b: cp.reshape(cp.vec(a, order="C"), (N, N), order="F") * cp.norm(b + C, "fro"),
    ]
    for _ in range(6):
        grown = pick(rng, steps)(pool[-1], pick(rng, pool))
        pool.append(grown / max(1, np.abs(grown.value).max()))
    return pool[-1]


@pytest.mark.parametrize("seed", range(20))
def test_random_trees_have_exact_values_and_derivatives(seed, tangents):
    rng = np.random.default_rng(seed)
    new, parameter = variable_maker(rng), cp.Parameter((N, N), value=rng.normal(size=(N, N)))
    pool = [parameter, new((N, N), symmetric=True), new() * np.eye(N), new((N, N)) - 1]
    assert_derivatives(*assert_value(smooth_tree(rng, pool)), rng)


def convex_term(rng, x, X):
    """A convex scalar that is finite near x = 0, X = I."""
    u = rng.normal(size=(3, x.size)) @ x + rng.normal(size=3)
    positive, C = rng.normal(size=(3, x.size)) @ x + 2, rng.normal(size=(N, N))
    matrix = X + x[0] * (C + C.T)
    terms = [
        *(lambda p=p: cp.norm(u, p) for p in (1, 2, 3, "inf")),
        lambda: cp.sum_squares(u),
        lambda: cp.max(u),
        lambda: cp.sum(cp.huber(u)),
        lambda: cp.sum_largest(cp.abs(u), 2),
        lambda: cp.log_sum_exp(u),
        lambda: cp.sum(cp.logistic(u)),
        lambda: cp.exp(cp.max(u) / 2),
        lambda: cp.square(cp.norm1(u)),
        lambda: cp.quad_over_lin(u, cp.min(positive)),
        lambda: cp.sum(cp.inv_pos(cp.sqrt(positive))),
        lambda: -cp.sum(cp.entr(positive)),
        lambda: -cp.geo_mean(positive),
        lambda: -cp.log(cp.min(positive)),
        lambda: cp.sum(cp.kl_div(positive, 1)),
        lambda: cp.lambda_max(matrix),
        lambda: cp.lambda_sum_largest(matrix, 2),
        lambda: cp.sigma_max(X @ C),
        lambda: cp.normNuc(X + C),
        lambda: -cp.log_det(matrix),
        lambda: cp.tr_inv(matrix),
        lambda: cp.matrix_frac(u, X),
    ]
    return pick(rng, terms)()


def convex_problem(seed):
    """Strongly convex and strictly feasible, so that the point and the duals are unique."""
    rng = np.random.default_rng(seed)
    x, X = cp.Variable(4, value=np.zeros(4)), cp.Variable((N, N), symmetric=True, value=np.eye(N))
    C, terms = rng.normal(size=(N, N)), [convex_term(rng, x, X) for _ in range(4)]
    constraints = [term <= term.value + 0.3 for term in terms[:2]] + [
        rng.normal(size=4) @ x + cp.trace(X) == N,
        X + x[1] * C @ C.T >> 0.5 * np.eye(N),
        x >= -0.7,
    ]
    distance = cp.sum_squares(x - 2 * rng.normal(size=4)) + cp.sum_squares(X - C - C.T)
    x.value = X.value = None
    cost = distance + terms[2] + terms[3]
    return cp.Problem(cp.Minimize(cost) if seed % 2 else cp.Maximize(-cost), constraints)


@pytest.mark.parametrize("seed", range(40))
def test_random_convex_problems_agree_with_clarabel(seed):
    ours, theirs = convex_problem(seed), convex_problem(seed)
    assert compiled(ours)[0].structure.convex
    ours.solve(method="shifted_kkt")
    theirs.solve(solver=cp.CLARABEL)
    assert ours.status == cp.OPTIMAL
    assert_close(ours.value, theirs.value, 1e-6)
    for mine, other in zip(ours.variables(), theirs.variables()):
        assert_close(mine.value, other.value, 1e-3)
    for mine, other in zip(ours.constraints, theirs.constraints):
        assert_close(mine.dual_value, other.dual_value, 2e-3)


def any_tree(rng, leaves):
    """A vector composed with no regard for curvature."""
    steps = [
        *(cp.exp, cp.log, cp.sqrt, cp.square, cp.abs, cp.inv_pos, cp.entr, cp.pos, cp.huber),
        lambda a: -a,
        lambda a: a**3,
        lambda a: 2 - a,
        lambda a: 1 / a,
        lambda a: a + pick(rng, leaves),
        lambda a: cp.multiply(a, a),
        lambda a: cp.multiply(a, pick(rng, leaves)),
        lambda a: cp.minimum(a, pick(rng, leaves)),
        lambda a: cp.rel_entr(pick(rng, leaves), a),
        lambda a: cp.hstack([cp.norm(a), cp.norm(a, 3)]),
        lambda a: cp.hstack([cp.geo_mean(a), cp.pnorm(a, -1)]),
        lambda a: cp.hstack([cp.log_sum_exp(a), cp.quad_over_lin(a, a[0])]),
    ]
    tree = pick(rng, leaves)
    for _ in range(rng.integers(1, 4)):
        tree = pick(rng, steps)(tree)
    return tree


def test_a_program_that_is_declared_convex_is_convex_throughout_its_domain(rng):
    checked = 0
    for trial in range(200):
        tree = cp.sum(any_tree(rng, [cp.Variable(2), cp.Variable(2, nonneg=True)]))
        parts = (cp.Minimize(tree), []) if trial % 2 else (cp.Minimize(0), [tree >= 1])
        problem = cp.Problem(*parts)
        try:
            program, _ = compiled(problem)
        except ModelError:
            continue
        layout, structure = program.layout, program.structure
        for x in rng.normal(0.7, 1, (8 * structure.convex, program.unknowns)):
            with np.errstate(all="ignore"):
                point = program.at(x)
                in_domain = (point.X[(structure.depth > 0)[layout.block]] > 0).all()
                Z = layout.diag(rng.exponential(size=layout.order) ** 4)
                hessian = point.hessian(1.0, np.zeros(0), Z)
            if in_domain and hessian is not None and np.isfinite(dense(hessian)).all():
                eigenvalues = np.linalg.eigvalsh(dense(hessian))
                assert eigenvalues[0] >= -1e-9 * (1 + eigenvalues[-1]), str(problem)
                checked += 1
    assert checked > 100
