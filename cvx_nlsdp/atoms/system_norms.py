"""The H2 and H-infinity norms of a linear system whose matrices depend on variables."""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg as la

from .. import memory
from ..adapter.builder import Builder
from ..adapter.forms import Form, block
from ..adapter.kernels import Power
from ..adapter.registry import Site, rule
from ..program import Array
from .base import NonconvexAtom, expression, matrix, require_shape, square, start
from .energy import Energy
from .peak_gain import peak_gain
from .schur import Lyapunov, Schur, balancing, growth
from .sizing import SystemSizes
from .stability import is_stable, require_stable_constant, require_upper, stable_domain

START_ROOM = 0.02  # relative to the H-infinity norm, how far above it its bound starts


def h2_norm(A: Any, B: Any, C: Any, D: Any = None, *, discrete: bool = False) -> cp.Expression:
    """The H2 norm (not squared) of x' = A x + B w, z = C x + D w; infinite if A is not stable.

    It is smooth and may stand anywhere. Using it confines A to stable matrices.
    """
    return H2Norm(*_system("h2_norm", A, B, C, D), bool(discrete))


def hinf_norm(A: Any, B: Any, C: Any, D: Any = None, *, discrete: bool = False) -> cp.Expression:
    """The H-infinity norm of x' = A x + B w, z = C x + D w; infinite if A is not stable.

    Minimise it, or bound it above. Using it confines A to stable matrices.
    """
    return HinfNorm(*_system("hinf_norm", A, B, C, D), bool(discrete))


def _system(owner: str, A: Any, B: Any, C: Any, D: Any) -> tuple[Any, Any, Any, Any]:
    A, B, C = square(owner, "A", A), matrix(owner, "B", B), matrix(owner, "C", C, (1, -1))
    require_shape(owner, "B", B, (A.shape[0], B.shape[1]))
    require_shape(owner, "C", C, (C.shape[0], A.shape[0]))
    shape = (C.shape[0], B.shape[1])
    D = expression(np.zeros(shape) if D is None or (np.isscalar(D) and D == 0) else D)
    D = matrix(owner, "D", D, (1, -1) if shape[0] == 1 else (-1, 1))
    require_shape(owner, "D", D, shape)
    return A, B, C, D


class SystemNorm(NonconvexAtom):
    def __init__(self, A: Any, B: Any, C: Any, D: Any, discrete: bool) -> None:
        self.discrete = discrete
        super().__init__(A, B, C, D)

    def get_data(self) -> list[Any]:
        return [self.discrete]

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False


class H2Norm(SystemNorm):
    function_name = "h2_norm"

    def compute(self, *values: Array) -> float:
        A, B, C, D = values
        energy = Energy(self.discrete).evaluate(A, B, C, np.array(float(self.discrete)))[0]
        if np.isnan(energy) or (D.any() and not self.discrete):
            return np.inf
        return np.sqrt(max(float(energy), 0.0) + np.vdot(D, D))


class HinfNorm(SystemNorm):
    function_name = "hinf_norm"

    def compute(self, *values: Array) -> float:
        A, B, C, D = values
        return peak_gain(A, B, C, D, self.discrete)


@rule(H2Norm)
def _h2_norm(site: Site, A: Form, B: Form, C: Form, D: Form) -> Form:
    builder, discrete, feedthrough = site.builder, site.atom.discrete, site.atom.args[3]
    if not discrete and (
        D.tidy().nonzero().any()
        if site.lowering.has_variables(feedthrough)
        else site.lowering.read(feedthrough, np.any)
    ):
        site.refuse(
            "in continuous time the H2 norm is infinite unless D is zero. Leave D out, and if it "
            "depends on variables, add the constraint D == 0."
        )
    directions = min(builder.unknown_count, sum(len(np.unique(M.slots)) for M in (A, B, C)))
    memory.require(64.0 * directions * A.size, builder.memory_limit, "the Hessian of h2_norm")
    energy, sizes = Energy(discrete), SystemSizes(site.lowering, A, discrete)
    unit = _typical_norm(energy, sizes, B, C)
    A, B, C = map(sizes.hidden, (A, B, C / unit))
    domain = stable_domain(site, energy, A, sizes)
    total = builder.apply(energy, A, B, C, Form.constant(float(discrete)), domain=domain)
    if discrete:
        total += builder.abs_squared(D / unit).sum()
    return unit * builder.apply(Power(0.5), total)


def _typical_norm(energy: Energy, sizes: SystemSizes, B: Form, C: Form) -> float:
    """The norm of the open loop, once discounted enough to decay at its typical speed."""
    rate = growth(np.linalg.eigvals(sizes.fixed), energy.discrete)
    rate = max(rate, energy.discrete) + sizes.speed / 2
    total = energy.evaluate(sizes.fixed, sizes.typical(B), sizes.typical(C), np.array(rate))[0]
    return float(np.sqrt(total)) if 0 < total < np.inf else 1.0


@rule(HinfNorm, directed=True)
def _hinf_norm(site: Site, A: Form, B: Form, C: Form, D: Form) -> Form:
    """The bounded real lemma."""
    require_upper(site, "h2_norm is smooth and may stand anywhere.")
    builder, discrete = site.builder, site.atom.discrete
    require_stable_constant(site, A, discrete)
    if A.degree == 0 and C.degree == 0:  # the transposed system then gives a linear inequality
        A, B, C, D = A.T, C.T, B.T, D.T
    first = start(builder, partial(_certificate, discrete=discrete), [A, B, C, D], (A.size + 1,))
    P = builder.auxiliary(A.shape, first[:-1].reshape(*A.shape), symmetric=True)
    bound = builder.auxiliary((), first[-1])
    builder.psd(P)
    builder.psd(_bounded_real(builder, A, B, C, D, P, bound, discrete))
    return bound


def _bounded_real(
    builder: Builder, A: Form, B: Form, C: Form, D: Form, P: Form, bound: Form, discrete: bool
) -> Form:
    """With P, this matrix is definite exactly when A is stable and the norm is below `bound`."""
    (p, m), n = D.shape, A.shape[0]
    PA, PB = builder.matmul(P, A), builder.matmul(P, B)
    inputs, outputs = bound * np.eye(m), bound * np.eye(p)
    if not discrete:
        return block([[-PA - PA.T, -PB, -C.T], [-PB.T, inputs, -D.T], [-C, -D, outputs]])
    no_input, no_output = Form.constant(np.zeros((n, m))), Form.constant(np.zeros((n, p)))
    return block([
        [P, no_input, PA.T, C.T],
        [no_input.T, inputs, PB.T, D.T],
        [PA, PB, P, no_output],
        [C, D, no_output.T, outputs],
    ])  # fmt: skip


def _certificate(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> Array | float:
    """The entries of a P, and then a bound, that satisfy the lemma strictly if A is stable."""
    if not is_stable(A, discrete):
        return np.nan
    d = balancing(A)
    A, B, C = A * d / d[:, None], B / d[:, None], C * d
    try:
        P, bound = _riccati_certificate(A, B, C, D, discrete)
    except (np.linalg.LinAlgError, ValueError):
        P, bound = _lyapunov_certificate(A, B, C, D, discrete)
    return np.append(P / np.outer(d, d), bound)


def _riccati_certificate(
    A: Array, B: Array, C: Array, D: Array, discrete: bool
) -> tuple[Array, float]:
    """A bound just above the norm, so that a good start is not forgotten."""
    identity, norm = np.eye(len(A)), peak_gain(A, B, C, D, discrete)
    of_states = peak_gain(A, B, identity, np.zeros(B.shape), discrete)
    if not 0 < norm * of_states < np.inf:
        raise ValueError("the norm leaves no room")
    # Half of the room goes to a weight on the states, which makes the inequality strict.
    weight = C.T @ C + START_ROOM * (norm / of_states) ** 2 * identity
    bound = norm * np.sqrt(1 + 2 * START_ROOM)
    inputs = D.T @ D - (1 + 1.5 * START_ROOM) * norm**2 * np.eye(B.shape[1])
    riccati = la.solve_discrete_are if discrete else la.solve_continuous_are
    P = riccati(A, B, weight, inputs, s=C.T @ D) / bound
    np.linalg.cholesky(P)
    return P, bound


def _lyapunov_certificate(
    A: Array, B: Array, C: Array, D: Array, discrete: bool
) -> tuple[Array, float]:
    """A loose bound, which exists however ill-conditioned the system is."""
    P = Lyapunov(Schur(A), float(discrete), discrete).solve_dual(np.eye(len(A)))
    # With c P, a Schur complement leaves bound > c inputs + outputs / c + |D|, or less.
    coupling = A.T @ P @ B if discrete else P @ B
    inputs = np.linalg.norm(coupling.T @ coupling + discrete * B.T @ P @ B, 2)
    outputs = np.linalg.norm(C, 2) ** 2
    c = np.sqrt(outputs / inputs) if inputs and outputs else 1.0
    bound = 1.5 * (c * inputs + outputs / c + np.linalg.norm(D, 2))
    return c * P, float(bound)
