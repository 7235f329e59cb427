"""Controllers from Riccati equations, as starting points for a design."""

import warnings

import numpy as np
import scipy.linalg as la

from .loop import shifted
from .plant import Array, Plant

_REGULARISATION = 1e-6


def regulator_start(plant: Plant, order: int) -> Array | None:
    """The linear quadratic Gaussian controller, cut down or padded to this order, if it exists."""
    try:
        with warnings.catch_warnings(action="ignore"):
            X, F = _regulator(plant.A, plant.B, plant.C1, plant.D12, plant.dt)
            Y, L = _regulator(plant.A.T, plant.C.T, plant.B1.T, plant.D21.T, plant.dt)
            if not order:
                return shifted(_fitted_gain(plant, F), -plant.D22)
            left, right = _dominant_states(X, Y, order)
    except (la.LinAlgError, ValueError):  # no stabilising solution, or a pencil too ill-conditioned
        return None
    A = plant.A + plant.B @ F + L.T @ (plant.C + plant.D22 @ F)
    packed = np.block([[left @ A @ right, -left @ L.T], [F @ right, np.zeros(plant.D22.T.shape)]])
    return with_weak_states(plant, packed, order - len(left))


def _regulator(A: Array, B: Array, C: Array, D: Array, dt: float) -> tuple[Array, Array]:
    """The Riccati solution and the gain F of u = F x, with singular weights made definite."""
    units = la.matrix_balance(A, permute=False, separate=True)[1][0]
    A, B, C = A * units / units[:, None], B / units[:, None], C * units
    Q, R, S = C.T @ C, D.T @ D, C.T @ D
    size = la.norm(Q, 2) or 1.0
    speed = 1.0 if dt else la.norm(A, 2) or 1.0
    effort = np.where(R.diagonal() > 0, R.diagonal(), 100 * size * (B**2).sum(0) / speed**2)
    Q = Q + _REGULARISATION * size * np.eye(len(A))
    R = R + _REGULARISATION * np.diag(np.where(effort > 0, effort, 1.0))
    if dt:
        X = la.solve_discrete_are(A, B, Q, R, s=S)
        F = -la.solve(R + B.T @ X @ B, B.T @ X @ A + S.T)
    else:
        X = la.solve_continuous_are(A, B, Q, R, s=S)
        F = -la.solve(R, B.T @ X + S.T)
    return X / np.outer(units, units), F / units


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
    weak = 0.03 * speed
    wider = la.block_diag(np.diag(poles), packed)
    wider[:count, count + order :] = weak * random.normal(size=(count, ny)) / (sense + (sense == 0))
    wider[count + order :, :count] = (weak * random.normal(size=(count, nu)) / (drive + (drive == 0))).T
    return wider
