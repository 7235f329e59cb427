"""Convex models for comparison with Clarabel: atoms, argument forms, attributes, constraints."""

from functools import partial

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from rule_cases import IS_OLD

RANDOM = np.random.default_rng(5)
M = RANDOM.normal(size=(3, 3))
S, I3, WEIGHTS = M @ M.T + np.eye(3), np.eye(3), np.array([0.2, 0.3, 0.5])
SHAPES = [(), (1,), (3,), (1, 1), (3, 1), (1, 3), (2, 3), (2, 3, 2)]


def some(x):
    """Zeros and ones in turn."""
    return (np.arange(1.0, x.size + 1) % 2).reshape(x.shape)


# Of an array of any shape.
OF_ARRAYS = {
    "abs": cp.abs,
    "square": cp.square,
    "sqrt": cp.sqrt,
    "power 1.5": lambda x: cp.power(x, 1.5),
    "exact power": lambda x: cp.power(x, -0.7, approx=False),
    "inv_pos": cp.inv_pos,
    "exp": cp.exp,
    "log": cp.log,
    "log1p": cp.log1p,
    "entr": cp.entr,
    "xexp": lambda x: cp.xexp(cp.abs(x)),
    "logistic": cp.logistic,
    "loggamma": cp.loggamma,
    "log_normcdf": cp.log_normcdf,
    "huber": lambda x: cp.huber(x, 0.8),
    "pos": lambda x: cp.pos(x - 0.7),
    "neg": lambda x: cp.neg(x - 2),
    "scalene": lambda x: cp.scalene(x, 2, 3),
    "maximum": lambda x: cp.maximum(x, 2 * x - 1, 0.1),
    "minimum": lambda x: cp.minimum(x, 2 * x - 1),
    "kl_div": lambda x: cp.kl_div(x, 0.3),
    "rel_entr": lambda x: cp.rel_entr(2, x),
    "sum_squares": cp.sum_squares,
    "quad_over_lin": lambda x: cp.quad_over_lin(x, 9 - cp.mean(x)),
    "sum_largest": lambda x: cp.sum_largest(x, min(x.size, 2)),
    "sum_smallest": lambda x: cp.sum_smallest(x, min(x.size, 1.5)),
    "cvar": lambda x: cp.cvar(x, 0.4),
    "dotsort": lambda x: cp.dotsort(x, [2, 1]),
    "geo_mean": cp.geo_mean,
    "harmonic_mean": cp.harmonic_mean,
    "inv_prod": cp.inv_prod,
    "tv": cp.tv,
    "mixed_norm": lambda x: cp.mixed_norm(x, 2, 1),
    "frobenius": lambda x: cp.norm(x, "fro"),
    "norm 1": lambda x: cp.norm(x, 1),
    "norm 2": lambda x: cp.norm(x, 2),
    "norm inf": lambda x: cp.norm(x, "inf"),
    "norm nuc": lambda x: cp.norm(x, "nuc"),
    "sigma_max": cp.sigma_max,
    "transpose": cp.transpose,
    "conj": cp.conj,
    "vec by rows": lambda x: cp.vec(x, "C"),
    "vec by columns": lambda x: cp.vec(x, "F"),
    "reshape by rows": lambda x: cp.reshape(x, x.shape[::-1], "C"),
    "reshape by columns": lambda x: cp.reshape(x, x.shape[::-1], "F"),
    "squeeze": cp.squeeze,
    "hstack": lambda x: cp.hstack([x, 2 * x]),
    "vstack": lambda x: cp.vstack([x, 2 * x]),
    "diag": cp.diag,
    "off diag": lambda x: cp.diag(x, 1),
    "vec_to_upper_tri": cp.vec_to_upper_tri,
    "kron left": lambda x: cp.kron(M[:2], x),
    "kron right": lambda x: cp.kron(x, M[:2]),
    "convolve": lambda x: cp.convolve(WEIGHTS, x),
    "conv": lambda x: cp.conv(WEIGHTS, x),
    "outer": lambda x: cp.outer(x, WEIGHTS),
    "vdot": lambda x: cp.vdot(np.ones(x.shape), x),
    "broadcast": lambda x: x + np.ones((2, *x.shape)),
    "product": lambda x: x @ M[: x.shape[-1]],
    "sparse product": lambda x: sp.csr_array(S[:, : x.shape[0]]) @ x,
    "sparse mask": lambda x: cp.multiply(sp.csr_array(np.ones(x.shape)), x),
    "reversed": lambda x: x[::-1],
    "new axis": lambda x: x[None],
    "listed": lambda x: x[[0, -1]],
    "quad_form": lambda x: cp.quad_form(x, S),
    "matrix_frac": lambda x: cp.matrix_frac(x, S),
    "perspective": lambda x: cp.perspective(cp.sum_squares(x) + 1, cp.Variable(nonneg=True)),
    "perspective of exp": lambda x: cp.perspective(cp.sum(cp.exp(x)), cp.Variable(nonneg=True)),
    "einsum": lambda x: cp.einsum("ij,jk->ki", x, M[: x.shape[-1]]),
    "permute_dims": lambda x: cp.permute_dims(x, (2, 0, 1)),
    "Parameter factor": lambda x: cp.abs(cp.multiply(cp.Parameter(x.shape, value=some(x)), x) - 2),
    "Parameter under a root": lambda x: cp.sqrt(
        cp.multiply(cp.Parameter(x.shape, value=some(x)), x) + some(x)
    ),
    "Parameter threshold": lambda x: cp.huber(x, cp.Parameter(nonneg=True, value=0.4)),
}
# These take `axis`, and most take `keepdims`.
ALONG_AXES = {
    **{f.__name__: f for f in (cp.sum, cp.mean, cp.max, cp.min, cp.ptp, cp.std, cp.var)},
    **{f.__name__: f for f in (cp.cumsum, cp.cummax, cp.diff, cp.log_sum_exp, cp.sum_squares)},
    **{f.__name__: f for f in (cp.norm1, cp.norm_inf, cp.norm2, cp.geo_mean)},
    **{f"pnorm {p}": lambda x, p=p, **how: cp.pnorm(x, p, **how) for p in (2, 3, 0.5, -1)},
    "sum_largest": lambda x, **how: cp.sum_largest(x, min(*x.shape, 2), **how),
    "concatenate": lambda x, **how: cp.concatenate([x, 2 * x], **how),
    "stack": lambda x, **how: cp.stack([x, 2 * x], **how),
}
OF_SQUARES = {
    **{f.__name__: f for f in (cp.log_det, cp.tr_inv, cp.lambda_max, cp.lambda_min, cp.trace)},
    **{f.__name__: f for f in (cp.normNuc, cp.sigma_max, cp.von_neumann_entr, cp.upper_tri)},
    **{f.__name__: f for f in (cp.diag, cp.abs, cp.exp, cp.max, cp.sum_squares, cp.tv, cp.real)},
    "lambda_sum_largest": lambda X: cp.lambda_sum_largest(X, 2),
    "lambda_sum_smallest": lambda X: cp.lambda_sum_smallest(X, 2),
    "matrix_frac": lambda X: cp.matrix_frac(WEIGHTS, X),
    "quad_form": lambda X: cp.quad_form(WEIGHTS, X),
    "partial_trace": lambda X: cp.partial_trace(X, (3, 1), 1),
    "partial_transpose": lambda X: cp.partial_transpose(X, (3, 1), 0),
    "masked log_det": lambda X: cp.log_det(cp.multiply(sp.eye_array(3), X)),
    "bmat": lambda X: cp.lambda_max(cp.bmat([[X, I3], [I3, 2 * X]])),
    "kron": lambda X: cp.kron(M[:2], X),
    "rows": lambda X: cp.norm(X, 2, axis=1),
    "cumsum": lambda X: cp.cumsum(X, axis=1),
    "entry": lambda X: X[1, 1],
    "mask": lambda X: X[I3 > 0],
}
ATTRIBUTES = [
    {},
    *({name: True} for name in ("symmetric", "PSD", "NSD", "diag", "hermitian", "complex", "imag")),
    *({name: True} for name in ("nonneg", "nonpos", "pos")),
    {"bounds": [-1, 0.9]},
    {"bounds": [np.where(I3 > 0, 0.5, -np.inf), S]},
    {"sparsity": np.nonzero(I3 + I3[::-1])},
    {"symmetric": True, "nonneg": True},
    {"diag": True, "nonneg": True},
    {"PSD": True, "bounds": [-1, 2]},
]
CONES = {
    "SOC": lambda X: cp.SOC(X[0, 0], X[1]),
    "SOC of a scalar": lambda X: cp.SOC(X[0, 0] - 2, X[1, 1]),
    "SOC of a column": lambda X: cp.SOC(X[0, :1], X[:, 1:2] + 1),
    "SOC of columns": lambda X: cp.SOC(X[0], X[1:], axis=0),
    "SOC of rows": lambda X: cp.SOC(X[:2, 0], X[:2, 1:] + 1, axis=1),
    "ExpCone": lambda X: cp.ExpCone(X[0], X[1] + 2, X[2] + 2),
    "scalar ExpCone": lambda X: cp.ExpCone(X[0, 0], X[1, 0] + 2, X[2, 0]),
    "matrix ExpCone": lambda X: cp.ExpCone(X[:2], X[1:] + 2, X[::2] + 2),
    "PowCone3D": lambda X: cp.PowCone3D(X[0], X[1], X[2] + 3, WEIGHTS),
    "scalar PowCone3D": lambda X: cp.PowCone3D(X[0, 0], X[1, 0], X[2, 0] + 3, 0.3),
    "matrix PowCone3D": lambda X: cp.PowCone3D(X[:2], X[1:], X[::2] + 3, 0.3),
    "PowConeND": lambda X: cp.PowConeND(X[:, 0], X[1, 2] + 3, WEIGHTS),
    "PowConeND of columns": lambda X: cp.PowConeND(
        X[:, :2], X[:2, 2] + 3, np.column_stack([WEIGHTS, WEIGHTS[::-1]])
    ),
    "PowConeND of rows": lambda X: cp.PowConeND(
        X[:2], X[2, :2] + 3, np.vstack([WEIGHTS, WEIGHTS[::-1]]), axis=1
    ),
    "Zero": lambda X: cp.Zero(X[:2] - 1),
    "NonNeg": lambda X: cp.NonNeg(X[:2].T - 3),
    "NonPos": lambda X: cp.NonPos(X[:, :2] + 1),
    "symmetric": lambda X: X == X.T,
    "column": lambda X: cp.upper_tri(X) == WEIGHTS[:, None],
    "broadcast bound": lambda X: X[:, :1] <= -WEIGHTS,
    ">>": lambda X: X + X.T >> 9 * I3,
    "<< of one entry": lambda X: X[:1, :1] << -2,
    "infinite bound": lambda X: X[0] <= [np.inf, -1, np.inf],
    "Parameter bound": lambda X: X[0] <= cp.Parameter(3, value=[np.inf, -1, np.inf]),
}
if not IS_OLD:
    CONES["batched >>"] = lambda X: cp.stack([B + B.T for B in (X[:2, :2], X[1:, 1:])]) >> 9


def cases():
    """By function and form: the shape and attributes of a variable, and a function of it."""
    found = {}
    for shape in SHAPES:
        for kind in ({}, {"complex": True}):
            tag = f"{shape}{' complex' * bool(kind)}"
            found |= {(name, tag): (shape, kind, f) for name, f in OF_ARRAYS.items()}
            for axis in [None, *range(len(shape)), -1, (0, 2)][: 2 * len(shape) + 1]:
                for how in ({"axis": axis}, {"axis": axis, "keepdims": True}):
                    for name, f in ALONG_AXES.items():
                        found[f"{name} along axes", f"{tag} {how}"] = shape, kind, partial(f, **how)
    for number, kind in enumerate(ATTRIBUTES):
        for name, f in (OF_SQUARES | CONES).items():
            found[name, f"{'+'.join(kind)} {number}"] = (3, 3), kind, f
    return found


def model(shape, attributes, function, in_objective):
    """A projection whose answer the function shapes. Raises where CVXPY cannot build it."""
    random, x = np.random.default_rng(1), cp.Variable(shape, **attributes)
    target = S / 3 if shape == (3, 3) else random.uniform(0.5, 1.5, shape)
    target = target + 0.3j * random.normal(size=shape) if x.is_complex() else target
    cost, item = cp.sum_squares(x - target), function(x)
    if isinstance(item, cp.Constraint):
        return cp.Problem(cp.Minimize(cost), [item])
    sign = 1 if item.is_convex() else -1
    if in_objective:
        term = cp.sum(cp.multiply(random.uniform(0.2, 0.4, item.shape), item))
        return cp.Problem(cp.Minimize(cost + sign * (cp.real(term) if term.is_complex() else term)))
    # The limit is the function's value at another point, so it can be met.
    x.value = x.project(0.5 * target if sign > 0 else 1.3 * target)
    for other in item.variables():
        other.value = 1.0 if other is not x else x.value
    dense = cp.Constant(x.value.toarray() if sp.issparse(x.value) else x.value)
    limit = item.value if len(item.variables()) > 1 else function(dense).value
    limit = np.reshape(limit.toarray() if sp.issparse(limit) else limit, item.shape)
    if not np.isfinite(limit).all():
        raise ValueError("The attributes keep the variable outside the function's domain.")
    x.value = None
    if item.is_affine() and (item.is_complex() or item.size % 2):
        return cp.Problem(cp.Minimize(cost), [item == limit])
    limit = limit.real + 0.02 * sign
    return cp.Problem(cp.Minimize(cost), [item <= limit if sign > 0 else item >= limit])
