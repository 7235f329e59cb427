"""Controllers from Riccati equations, as starting points for a design."""

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .loop import augmented, closed, norm, shifted
from .plant import Array, Plant

_REGULARISATION = 1e-6
# No stabilising solution, or a pencil too ill-conditioned to tell.
_NO_SOLUTION = (la.LinAlgError, ValueError)


class _Observer(NamedTuple):
    """v' = A v - L (y - D22 u) with u = F v, and the Riccati solutions that it comes from."""

    A: Array
    L: Array
    F: Array
    X: Array
    Y: Array

    def packed(self) -> Array:
        return np.block([[self.A, -self.L], [self.F, np.zeros((len(self.F), self.L.shape[1]))]])


def regulator_start(plant: Plant, order: int, worst_case: bool = False) -> Array | None:
    """The full-order H2 or H-infinity controller, cut down or padded to this order, if any."""
    with suppress(*_NO_SOLUTION), warnings.catch_warnings(action="ignore"):
        observer = _worst_case_observer(plant) if worst_case else _observer(plant, np.inf)
        if not order:
            return shifted(_fitted_gain(plant, observer.F), -plant.D22)
        left, right = _dominant_states(observer.X, observer.Y, order)
        A, L, F = observer[:3]
        A = A + L @ plant.D22 @ F
        packed = observer._replace(A=left @ A @ right, L=left @ L, F=F @ right).packed()
        return with_weak_states(plant, packed, order - len(left))
    return None


def _worst_case_observer(plant: Plant) -> _Observer:
    """Bisects on the level. The true norm decides, since the formulas leave D11 out."""
    wider = augmented(plant, len(plant.A))

    def peak(observer: _Observer) -> float:
        return float(norm("hinf", closed(wider, observer.packed())).value)

    best = _observer(plant, np.inf)
    lowest = high = peak(best)
    low = 1e-3 * high
    # Closer than this to the least level, the controller has a needlessly fast pole.
    while high > 1.02 * low:
        level, reached = np.sqrt(low * high), np.inf
        with suppress(*_NO_SOLUTION):
            observer = _observer(plant, level)
            reached = peak(observer)
        if reached < lowest:
            best, lowest, high = observer, reached, level
        else:
            low = level
    return best


def _observer(plant: Plant, level: float) -> _Observer:
    """The central controller for an H-infinity level; the H2 controller if that is infinite.

    A first game gives the state feedback F x and the worst disturbance W x. A second one estimates
    F x, with that disturbance acting.
    """
    p = plant
    X, F, W, root = _game(p.A, p.B, p.C1, p.D12, p.B1 / level, p.dt)
    A, C = p.A + p.B1 @ W / level, p.C + p.D21 @ W / level
    Y, L, _, _ = _game(A.T, C.T, p.B1.T, p.D21.T, (root @ F).T / level, p.dt)
    return _Observer(A + p.B @ F + L.T @ C, L.T, F, X, Y)


def _game(A: Array, B: Array, C: Array, D: Array, E: Array, dt: float) -> tuple[Array, ...]:
    """The saddle point of |C x + D u|^2 - |w|^2 over time, for x' = A x + B u + E w.

    Returns the Riccati solution, the gains of u and of w, and a root of the weight on an error in
    u. Singular weights are made definite.
    """
    units, nu = la.matrix_balance(A, permute=False, separate=True)[1][0], B.shape[1]
    A, B, C, E = A * units / units[:, None], B / units[:, None], C * units, E / units[:, None]
    Q, R = C.T @ C, D.T @ D
    size = la.norm(Q, 2) or 1.0
    speed = 1.0 if dt else la.norm(A, 2) or 1.0
    effort = np.where(R.diagonal() > 0, R.diagonal(), 100 * size * (B**2).sum(0) / speed**2)
    Q = Q + _REGULARISATION * size * np.eye(len(A))
    R = R + _REGULARISATION * np.diag(np.where(effort > 0, effort, 1.0))
    # Controls of unit weight, so that their units cannot make the equation look singular.
    scales = np.append(1 / np.sqrt(R.diagonal()), np.ones(E.shape[1]))
    R = la.block_diag(R, -np.eye(E.shape[1])) * np.outer(scales, scales)
    B, S = np.hstack([B, E]) * scales, np.hstack([C.T @ D, 0 * E]) * scales
    if dt:
        X = la.solve_discrete_are(A, B, Q, R, s=S)
        R, pull = R + B.T @ X @ B, B.T @ X @ A
    else:
        X = la.solve_continuous_are(A, B, Q, R, s=S)
        pull = B.T @ X
    gains = -la.solve(R, pull + S.T) * scales[:, None] / units
    root = la.cholesky(R[:nu, :nu]) / scales[:nu]
    return X / np.outer(units, units), gains[:nu], gains[nu:], root


def _fitted_gain(plant: Plant, F: Array) -> Array:
    """The K for which K y is nearest to F x, on the motions that the regulator leaves."""
    A, noise = plant.A + plant.B @ F, plant.B1 @ plant.B1.T
    noise = noise + _REGULARISATION * (la.norm(noise) or 1.0) * np.eye(len(A))
    if plant.dt:
        covariance = la.solve_discrete_lyapunov(A, noise)
    else:
        covariance = la.solve_continuous_lyapunov(A, -noise)
    return la.lstsq(plant.C @ covariance @ plant.C.T, plant.C @ covariance @ F.T)[0].T


def _dominant_states(X: Array, Y: Array, order: int) -> tuple[Array, Array]:
    """Projections onto the states that are hardest both to regulate and to estimate."""
    R, S = (vectors * np.sqrt(np.abs(values)) for values, vectors in map(la.eigh, (X, Y)))
    U, sizes, Vt = la.svd(R.T @ S)
    kept = min(order, int((sizes > 1e-12 * sizes[0]).sum()))
    root = np.sqrt(sizes[:kept])
    return (R @ U[:, :kept] / root).T, S @ Vt[:kept].T / root


def with_weak_states(plant: Plant, packed: Array, count: int) -> Array:
    """Adds stable states that barely change a packed controller.

    With no coupling at all, the cost would be stationary in them and they would stay unused.
    """
    if not count:
        return packed
    (ny, nu), random = plant.D22.shape, np.random.default_rng(0)
    order = len(packed) - nu
    speed = 1.0 if plant.dt else np.abs(la.eigvals(plant.A)).mean() or 1.0
    poles = np.linspace(0.6, 0.2, count) if plant.dt else -speed * np.geomspace(1, 3, count)
    drive, sense = la.norm(plant.B, axis=0), la.norm(plant.C, axis=1)
    into, out = (0.03 * speed * random.normal(size=shape) for shape in ((count, ny), (nu, count)))
    wider = la.block_diag(np.diag(poles), packed)
    wider[:count, count + order :] = into / np.where(sense > 0, sense, 1)
    wider[count + order :, :count] = out / np.where(drive > 0, drive, 1)[:, None]
    return wider
