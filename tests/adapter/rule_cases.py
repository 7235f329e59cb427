"""An expression for each rule of CVXPY's atoms. `new` comes from `variable_maker`."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine import wraps

M = np.array([[2.0, -1.0, 0.5], [0.3, 1.0, -2.0], [0.0, 1.5, 1.0]])
S, I3 = M + M.T, np.eye(3)
TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "tanh", "asinh", "atanh", "normcdf")
IS_OLD = tuple(map(int, cp.__version__.split(".")[:2])) < (1, 9)


def signed(new, shape):
    """A product whose entries have both signs."""
    return cp.multiply(new(shape), new(shape)) - 1


def definite(new):
    """A nonlinear matrix that is symmetric in value, though not term by term."""
    B = new((3, 3))
    return B.T @ (new((3, 3), symmetric=True) @ B) / 9 + I3


def density(new):
    """CVXPY 1.8 evaluates quantum_rel_entr rightly only at unit trace."""
    state = new((2, 2), symmetric=True)
    state.value = state.value / np.trace(state.value)
    return state


def parameter(value, **attributes):
    return cp.Parameter(np.shape(value), value=value, **attributes)


def perspective(new, function):
    return cp.perspective(function(new(3) - 1), new(nonneg=True))


# These may stand anywhere, so their values and derivatives are exact.
SMOOTH = {
    "index": lambda new: signed(new, (4, 3))[3:0:-2, 1:] + new((3, 3))[1, 2],
    "index by arrays": lambda new: signed(new, (3, 3))[[0, 2, 2], [1, 1, 0]] + new(4)[[3, 0, 0]],
    "index by a mask": lambda new: signed(new, (3, 3))[M > 0],
    "reshape by rows": lambda new: cp.reshape(signed(new, (2, 6)), (4, 3), order="C"),
    "reshape by columns": lambda new: cp.reshape(signed(new, (2, 6)), (2, 3, 2), order="F"),
    "transpose": lambda new: signed(new, (2, 3)).T,
    "permuted axes": lambda new: cp.transpose(signed(new, (2, 3, 4)), (1, 2, 0)),
    "reversed axes": lambda new: signed(new, (2, 3, 4)).T,
    "broadcasting": lambda new: cp.multiply(new((2, 1, 3)), new((4, 1))) + new() - new(3),
    "broadcast_to": lambda new: cp.broadcast_to(signed(new, (3, 1)), (2, 3, 4)),
    "bmat": lambda new: cp.bmat([[signed(new, (2, 3)), new((2, 1))], [M[:1], I3[:1, :1]]]),
    "hstack": lambda new: cp.hstack([new(), signed(new, 2), 3.0]),
    "vstack": lambda new: cp.vstack([new(3), signed(new, (2, 3))]),
    "concatenate": lambda new: cp.concatenate([new((2, 1, 2)), signed(new, (2, 3, 2))], axis=1),
    "diag": lambda new: cp.diag(signed(new, 2), 1) + cp.diag(cp.diag(new((4, 4)), -1)),
    "upper_tri": lambda new: cp.upper_tri(signed(new, (4, 4))),
    "vec_to_upper_tri": lambda new: cp.vec_to_upper_tri(signed(new, 6)),
    "sum": lambda new: cp.sum(signed(new, (2, 3, 4)), axis=(0, 2), keepdims=True),
    "mean": lambda new: cp.mean(signed(new, (2, 3)), axis=1),
    "trace": lambda new: cp.trace(signed(new, (3, 3))) + cp.trace(new((2, 3)) @ new((3, 2))),
    "cumsum": lambda new: cp.cumsum(signed(new, (3, 4)), axis=1),
    "diff": lambda new: cp.diff(signed(new, (4, 2)), 2),
    "partial_trace": lambda new: cp.partial_trace(signed(new, (4, 4)), (2, 2), 1),
    "partial_transpose": lambda new: cp.partial_transpose(signed(new, (4, 4)), (2, 2), 0),
    "wraps": lambda new: sum(wrap(new((2, 2))) for wrap in wraps.Wrap.__subclasses__()),
    "complex parts": lambda new: cp.real(z := new() * (new() + 2j)) + cp.imag(z) + cp.conj(z),
    "small product": lambda new: M @ new((3, 2)) @ new((2, 3)) @ M,
    "large product": lambda new: new((6, 7)) @ signed(new, (7, 5)) @ new((5, 6)),
    "one level of products": lambda new: (
        (new((6, 7)) + 1) @ new((7, 5)) + cp.rel_entr(new((6, 5)), new()) + new((6, 5))
    ),
    "Lyapunov form": lambda new: (F := new((6, 6))) @ (P := new((6, 6), symmetric=True)) + P @ F.T,
    "vector products": lambda new: new(3) @ new((3, 2)) @ new(2),
    "batched product": lambda new: new((2, 3, 4)) @ new((4, 2)),
    "complex product": lambda new: new((2, 3), complex=True) @ new((3, 3), hermitian=True) * 1j,
    "sparse constants": lambda new: sp.csr_array(M) @ signed(new, (3, 3)) @ sp.eye_array(3, k=1),
    "scalar times matrix": lambda new: new() * (new() * M + new() * S),
    "parameters": lambda new: parameter(M) @ new(3) / parameter(2.0) + cp.exp(parameter(M[0])),
    "complex parameter": lambda new: parameter(M + 1j * S, complex=True) @ signed(new, 3),
    "outer": lambda new: cp.outer(new(2), new(3)),
    "einsum": lambda new: cp.einsum("ij,jk,k->i", new((2, 3)), new((3, 4)), new(4)),
    "division": lambda new: signed(new, 3) / (new(3) - 2) + 1 / new(nonneg=True),
    "complex division": lambda new: new(2, complex=True) / new(2, complex=True),
    "kron": lambda new: cp.kron(M[:2], signed(new, (3, 2))) + cp.kron(new((2, 2)), M),
    "convolve": lambda new: cp.convolve(M[0], signed(new, 4)) + cp.conv(M[1], new(4)),
    "quad_form": lambda new: cp.quad_form(signed(new, 3), S) + cp.quad_form(M[0], definite(new)),
    "complex quad_form": lambda new: cp.quad_form(new(3, complex=True), S + 1j * (M - M.T)),
    "sum_squares": lambda new: cp.sum_squares(new((2, 3)) @ new((3, 2))),
    "complex sum_squares": lambda new: cp.sum_squares(cp.abs(new(3, complex=True))),
    "quad_over_lin": lambda new: cp.quad_over_lin(signed(new, 3), new() * new()),
    "var and std": lambda new: cp.var(signed(new, 4)) + cp.std(new(4)),
    "whole powers": lambda new: sum(signed(new, 3) ** p for p in range(6)),
    "odd power of known sign": lambda new: (-new(2, nonneg=True)) ** 3,
    "other powers": lambda new: cp.sqrt(new(2)) + cp.inv_pos(new(2) ** 2) + new(2) ** 1.5,
    "exact power": lambda new: cp.power(new(2), -np.pi, approx=False),
    "power with a constant zero": lambda new: cp.sqrt(cp.hstack([new(), 0])),
    "parameter exponent": lambda new: cp.power(new(2), parameter(2.5)),
    "squared modulus": lambda new: cp.abs(new(2, complex=True)) ** 2 + cp.abs(signed(new, 2)) ** 4,
    "squared norm": lambda new: cp.norm(signed(new, (2, 3)), axis=0) ** 2,
    "root of squares": lambda new: cp.sqrt(cp.sum(new(2) ** 2) + cp.sum_squares(new(2))),
    "root of an inner product": lambda new: cp.sqrt((x := new(3)) @ x + new() ** 2),
    "roots of squares": lambda new: cp.sqrt(new((2, 3)) ** 2 + signed(new, (2, 3)) ** 2),
    "roots along an axis": lambda new: cp.sqrt(cp.sum(cp.square(new((2, 3))), axis=1)),
    "root of quad_form": lambda new: cp.sqrt(cp.quad_form(new(3), M[:2].T @ M[:2])),
    "exp": lambda new: cp.exp(signed(new, 3)) + cp.xexp(new(3)) + cp.logistic(signed(new, 3)),
    "log": lambda new: cp.log(new(3) ** 2) + cp.log1p(signed(new, 3)) + cp.entr(new(3)),
    "rel_entr": lambda new: cp.rel_entr(new(3), new() ** 2) + cp.kl_div(new(3) ** 2, new(3)),
    "log_sum_exp": lambda new: cp.log_sum_exp(signed(new, (2, 3)), axis=0),
    "prod": lambda new: cp.prod(signed(new, (5, 2)), axis=0) + cp.prod(new(3)),
    "cumprod": lambda new: cp.cumprod(signed(new, (5, 2)), axis=0),
    "geo_mean": lambda new: cp.geo_mean(new(3) ** 2, [1, 0, 3]) + cp.geo_mean(new(2), approx=False),
    "geo_mean with many weights": lambda new: cp.geo_mean(new(20), list(range(1, 21))),
    "harmonic_mean": lambda new: cp.harmonic_mean(new(3)) + cp.inv_prod(new(3)),
    "pnorm below 1": lambda new: cp.pnorm(new(3), 0.5) + cp.pnorm(new(3), -2, approx=False),
    "gmatmul": lambda new: cp.gmatmul(M, new((3, 2), pos=True)),
    "one_minus_pos": lambda new: cp.one_minus_pos(new(2) / 2),
    "eye_minus_inv": lambda new: cp.eye_minus_inv(new((3, 3)) / 9),
    "log_det": lambda new: cp.log_det(definite(new)) + cp.log_det(new((2, 2), hermitian=True)),
    "tr_inv": lambda new: cp.tr_inv(definite(new)),
    "matrix_frac": lambda new: cp.matrix_frac(signed(new, (3, 2)), definite(new)),
    "complex matrix_frac": lambda new: cp.matrix_frac(
        new(2, complex=True), new((2, 2), hermitian=True)
    ),
    "von_neumann_entr": lambda new: cp.von_neumann_entr(new((3, 3), symmetric=True)),
    "quantum_rel_entr": lambda new: cp.quantum_rel_entr(density(new), density(new)),
    "perspective": lambda new: perspective(new, cp.log_sum_exp),
    "abs": lambda new: cp.abs(signed(new, 3)) + cp.abs(new(3, complex=True)),
    "norms": lambda new: sum(cp.norm(signed(new, 4), p) for p in (1, 2, 3)),
    "norms in a loop": lambda new: cp.hstack([cp.norm(signed(new, n)) for n in (2, 3, 2, 3)]),
    "complex norms": lambda new: sum(cp.norm(new(3, complex=True), p) for p in (1, 2, 3)),
    "huber": lambda new: cp.huber(signed(new, 6), 0.3),
    "dist_ratio": lambda new: cp.dist_ratio(new(3), M[0], M[1]),
    "sigma_max of a vector": lambda new: cp.sigma_max(signed(new, (3, 1))),
}
if not IS_OLD:
    SMOOTH["trigonometric"] = lambda new: sum(
        getattr(cp.nlp, name)(signed(new, 2) / 2) for name in TRIGONOMETRIC
    )

# These are replaced by an upper bound where one will do. That bound must be tight.
BOUNDED = {
    "abs": lambda new: cp.abs(signed(new, 3)) + cp.abs(new(3, complex=True)),
    "norm1": lambda new: cp.norm(signed(new, (2, 3)), 1, axis=0),
    "norm_inf": lambda new: cp.norm(signed(new, (2, 3)), "inf", axis=1),
    "complex norm_inf": lambda new: cp.norm(new(3, complex=True), "inf"),
    "norm": lambda new: cp.norm(signed(new, (2, 3)), axis=0),
    "long norm": lambda new: cp.norm(new(70) - 1),
    "norm of convex entries": lambda new: cp.norm(cp.exp(new(3))),
    "pnorm": lambda new: cp.pnorm(signed(new, 3), 3) + cp.pnorm(new(2, complex=True), 1.5),
    "mixed_norm": lambda new: cp.mixed_norm(signed(new, (2, 3)), 2, 1) + cp.tv(new((3, 3))),
    "huber": lambda new: cp.huber(signed(new, 4), 0.3) + cp.huber(cp.abs(new(4) - 1), 0.2),
    "max": lambda new: cp.max(signed(new, (2, 3, 2)), axis=1) - cp.min(new(3)),
    "maximum": lambda new: cp.maximum(signed(new, 3), new() - 1, 0) - cp.minimum(new(3), 1),
    "pos and neg": lambda new: cp.scalene(signed(new, 4), 2, 3) + cp.ptp(new(3)),
    "cummax": lambda new: cp.cummax(signed(new, (4, 2)), axis=0),
    "sum_largest": lambda new: cp.sum_largest(signed(new, 5), 2) - cp.sum_smallest(new(4), 3),
    "cvar": lambda new: cp.cvar(signed(new, 5), 0.7),
    "dotsort": lambda new: cp.dotsort(signed(new, 4), [1, -2, 3]),
    "lambda_max": lambda new: cp.lambda_max(definite(new)) - cp.lambda_min(definite(new)),
    "complex lambda_max": lambda new: cp.lambda_max(new((3, 3), hermitian=True)),
    "lambda_sum_largest": lambda new: cp.lambda_sum_largest(definite(new), 2),
    "gen_lambda_max": lambda new: cp.gen_lambda_max(new() * S, new((3, 3), symmetric=True)),
    "condition_number": lambda new: cp.condition_number(new((3, 3), symmetric=True)),
    "matrix_frac": lambda new: cp.matrix_frac(new((3, 2)), new((3, 3), symmetric=True)),
    "complex matrix_frac": SMOOTH["complex matrix_frac"],
    "sigma_max": lambda new: cp.sigma_max(signed(new, (2, 3))),
    "normNuc": lambda new: cp.normNuc(signed(new, (2, 3))),
    "complex normNuc": lambda new: cp.normNuc(new((2, 2), complex=True)),
    "dist_ratio": lambda new: cp.dist_ratio(new(3), M[0], M[1]),
    "perspective": lambda new: perspective(new, cp.norm1),
    "under increasing atoms": lambda new: cp.exp(cp.max(new(3))) + cp.norm1(signed(new, 2)) ** 3,
    "under a decreasing atom": lambda new: -cp.log(cp.min(new(3))),
    "times a nonnegative variable": lambda new: new(nonneg=True) * cp.max(signed(new, 3)),
}
