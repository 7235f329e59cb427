"""Small models whose answer is known by construction, each under a random disguise.

A model is written in natural unknowns of size about 1. The disguise changes the units of the
unknowns, the rows and the objective, moves the origin, and adds a constant to the objective.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np


class Planted(NamedTuple):
    """Minimise `cost`. For the truth "optimal", `optima` holds every locally optimal value."""

    truth: str
    cost: cp.Expression
    constraints: list
    optima: tuple = ()


class Disguise:
    """Each of the five changes applies to about a third of the models."""

    def __init__(self, random):
        self.random = random
        self.units, self.rows, self.moved, priced, offset = random.uniform(size=5) < 1 / 3
        self.price = self.power(-6, 6) if priced else 1.0
        self.offset = offset * self.price * self.power(2, 9) * random.choice([-1, 1])

    def power(self, low, high, size=None):
        return 10.0 ** self.random.uniform(low, high, size)

    def margin(self):
        return self.power(-12, -6)

    def vector(self, n, movable=True):
        unit = self.power(-6, 6, n) if self.units else np.ones(n)
        z = cp.multiply(1 / unit, cp.Variable(n))
        if self.moved and movable:
            return z - self.power(1, 6) * self.random.uniform(0.5, 1, n)
        return z

    def symmetric(self, n):
        return cp.Variable((n, n), symmetric=True) / (self.power(-6, 6) if self.units else 1.0)

    def row(self, expression):
        return self.power(-6, 6) * expression if self.rows else expression

    def nonneg(self, *expressions):
        return [self.row(expression) >= 0 for expression in expressions]

    def zero(self, *expressions):
        return [self.row(expression) == 0 for expression in expressions]

    def psd(self, *expressions):
        return [self.row(expression) >> 0 for expression in expressions]


def _symmetric(random, *shape):
    half = random.normal(size=shape)
    return half + half.swapaxes(-1, -2)


def _pencil(matrices, z):
    return sum(z[i] * matrix for i, matrix in enumerate(matrices))


def _rotation(random, n):
    return np.linalg.qr(random.normal(size=(n, n)))[0]


def vertex(d, random):
    """A linear program whose first n rows are active, with positive multipliers."""
    n = random.integers(2, 6)
    A, best, z = random.normal(size=(2 * n, n)), random.normal(size=n), d.vector(n)
    b = A @ best - np.r_[np.zeros(n), random.uniform(0.5, 2, n)]
    c = random.uniform(0.5, 2, n) @ A[:n]
    return Planted("optimal", c @ z, d.nonneg(A @ z - b), (c @ best,))


def complementary_pair(d, random):
    """A linear semidefinite program built around X and Z with X Z = 0."""
    Q, F, best = _rotation(random, 4), _symmetric(random, 3, 4, 4), random.normal(size=3)
    X, Z, z = Q[:, :2] @ Q[:, :2].T, Q[:, 2:] @ Q[:, 2:].T, d.vector(3)
    c = np.einsum("kij,ij->k", F, Z)
    block = X - np.einsum("k,kij->ij", best, F) + _pencil(F, z)
    return Planted("optimal", c @ z, d.psd(block), (c @ best,))


def distant_ball(d, random):
    z, radius = d.vector(3, movable=False), d.power(0, 13)
    return Planted("optimal", -z[0], d.nonneg(z - d.margin(), radius - cp.norm(z)), (-radius,))


def distant_wall(d, random):
    z, wall, weights = d.vector(3), d.power(3, 13), random.uniform(0.5, 2, 3)
    constraints = d.nonneg(z - 1, wall - weights @ z)
    return Planted("optimal", -z[0], constraints, ((weights[1:].sum() - wall) / weights[0],))


def least_squares(d, random):
    """Columns of very different sizes, and a residual of length 1."""
    n = random.integers(2, 6)
    Q, z = _rotation(random, n + 1), d.vector(n)
    A = Q[:, :n] @ (np.eye(n) + 0.3 * random.normal(size=(n, n))) * d.power(-4, 4, n)
    b = Q[:, :n] @ random.normal(size=n) + Q[:, n]
    return Planted("optimal", cp.sum_squares(A @ z - b), [], (1.0,))


def stable_lyapunov(d, random):
    """A chain of strongly coupled stable states."""
    n = random.integers(2, 4)
    A = -np.diag(random.uniform(0.5, 2, n)) + d.power(0, 3) * np.eye(n, k=1)
    P, identity = d.symmetric(n), np.eye(n)
    operator = np.kron(A.T, identity) + np.kron(identity, A.T)
    least = np.trace(np.linalg.solve(operator, -identity.ravel()).reshape(n, n))
    constraints = d.psd(P - d.margin() * identity, -A.T @ P - P @ A - identity)
    return Planted("optimal", cp.trace(P), constraints, (least,))


def product_on_simplex(d, random):
    n = random.integers(2, 5)
    z = d.vector(n, movable=False)
    return Planted("optimal", -cp.prod(z), d.nonneg(z - d.margin(), n - cp.sum(z)), (-1.0,))


def product_on_ball(d, random):
    """The origin is a saddle at which the first two derivatives vanish."""
    n = random.integers(3, 5)
    z = d.vector(n)
    return Planted("optimal", -cp.prod(z), d.nonneg(n - cp.sum_squares(z)), (-1.0,))


def flat_valley(d, random):
    """A cubic or a negative quartic in one direction, and a parabola in the other."""
    z, degree = d.vector(2), random.integers(3, 5)
    flat = z[0] * z[0] * z[0] if degree == 3 else -cp.power(z[0], 4)
    return Planted("optimal", flat + cp.square(z[1]), d.nonneg(z[0] + 1, 1 - z[0]), (-1.0,))


def product_through_equality(d, random):
    z = d.vector(4)
    constraints = d.zero(z[3] - z[0] * z[1]) + d.nonneg(z[:3] + 1, 1 - z[:3])
    return Planted("optimal", z[2] * z[3], constraints, (-1.0,))


def concave_on_box(d, random):
    z, weights = d.vector(3), random.uniform(0.5, 2, 3)
    return Planted("optimal", -weights @ cp.square(z), d.nonneg(z + 1, 1 - z), (-weights.sum(),))


def least_eigenvalue(d, random):
    M, z = _symmetric(random, 3, 3), d.vector(3)
    cost = cp.sum(cp.multiply(z, M @ z))
    return Planted("optimal", cost, d.zero(cp.sum_squares(z) - 1), (np.linalg.eigvalsh(M)[0],))


def hyperbola_with_wall(d, random):
    z, wall = d.vector(2, movable=False), d.power(1, 13)
    constraints = d.zero(z[0] * z[1] - 1) + d.nonneg(z[0] - 1, wall - z[0])
    return Planted("optimal", -z[0], constraints, (-wall,))


def dependent_rows(d, random):
    """A positive combination of the rows reads 0 >= 1."""
    n = random.integers(2, 6)
    A, b, z = random.normal(size=(n, n)), random.normal(size=n), d.vector(n)
    weights = random.uniform(0.5, 2, n)
    constraints = d.nonneg(A @ z - b, weights @ b - 1 - weights @ A @ z, z[0] + 100)
    return Planted("infeasible", random.normal(size=n) @ z, constraints)


def crossed_equalities(d, random):
    A, b, z = random.normal(size=(2, 4)), random.normal(size=2), d.vector(4)
    constraints = d.zero(A @ z - b, A.sum(axis=0) @ z - b.sum() - 1)
    return Planted("infeasible", cp.sum_squares(z), constraints)


def separated_pencil(d, random):
    """Every matrix of the pencil has product -1 with a semidefinite Z of low rank."""
    root, F, z = random.normal(size=(4, 2)), _symmetric(random, 4, 4, 4), d.vector(3)
    Z = root @ root.T / np.linalg.norm(root @ root.T)
    F -= np.einsum("kij,ij->k", F, Z)[:, None, None] * Z
    return Planted("infeasible", cp.sum(z), d.psd(F[3] - Z + _pencil(F[:3], z)))


def disjoint_balls(d, random):
    z, apart = d.vector(3), _rotation(random, 3)[0] * random.uniform(2.1, 5)
    size = (cp.norm, cp.sum_squares)[random.integers(2)]
    cost = (z[0], z[0] * z[1])[random.integers(2)]
    return Planted("infeasible", cost, d.nonneg(1 - size(z), 1 - size(z - apart)))


def unstable_lyapunov(d, random):
    A, P, margin = random.normal(size=(3, 3)), d.symmetric(3), d.margin() * np.eye(3)
    A -= (np.linalg.eigvals(A).real.max() - random.uniform(0.1, 1)) * np.eye(3)
    return Planted("infeasible", cp.trace(P), d.psd(P - margin, -A.T @ P - P @ A - margin))


def hyperbola_beside_empty_box(d, random):
    """The convex constraints conflict by themselves."""
    z = d.vector(3)
    constraints = d.nonneg(z[0] * z[1] - 1, z - 1, 2.5 - cp.sum(z))
    return Planted("infeasible", z[2], constraints)


def open_cone(d, random):
    """Every row grows along a ray, or stays level, while the cost falls."""
    n = random.integers(2, 6)
    A, ray, z = random.normal(size=(2 * n, n)), _rotation(random, n)[0], d.vector(n)
    A[0] -= (A[0] @ ray) * ray
    A[1:] *= np.sign(A[1:] @ ray)[:, None]
    c = random.normal(size=n)
    return Planted("unbounded", (c - (c @ ray + 1) * ray) @ z, d.nonneg(A @ z + 1))


def open_pencil(d, random):
    F, root, z = _symmetric(random, 3, 4, 4), random.normal(size=(4, 4)), d.vector(3)
    F[2] = root @ root.T - F[0] - F[1]
    return Planted("unbounded", -cp.sum(z), d.psd(np.eye(4) + _pencil(F, z)))


def trough(d, random):
    """A singular quadratic with a slope along its null space."""
    Q, z = _rotation(random, 3), d.vector(3)
    return Planted("unbounded", cp.sum_squares(Q[:2] @ z) + Q[2] @ z, [])


def slow_fall(d, random):
    z, gain = d.vector(2), (cp.log, cp.sqrt)[random.integers(2)]
    return Planted("unbounded", -gain(z[0]), d.nonneg(z[0] - d.margin(), z[1] - z[0]))


def open_hyperbola(d, random):
    z = d.vector(2, movable=False)
    return Planted("unbounded", -z[0], d.zero(z[0] * z[1] - 1) + d.nonneg(z[1]))


def open_parabola(d, random):
    z = d.vector(2)
    side = (d.zero, d.nonneg)[random.integers(2)]
    return Planted("unbounded", -z[0], side(z[1] - cp.square(z[0])))


def open_saddle(d, random):
    z = d.vector(3)
    cost = (z[0] * z[1], z[0] * z[0] * z[0])[random.integers(2)]
    return Planted("unbounded", cost + cp.square(z[2]), [])


KINDS = [
    vertex, complementary_pair, distant_ball, distant_wall, least_squares, stable_lyapunov,
    product_on_simplex, product_on_ball, flat_valley, product_through_equality, concave_on_box,
    least_eigenvalue, hyperbola_with_wall,
    dependent_rows, crossed_equalities, separated_pencil, disjoint_balls, unstable_lyapunov,
    hyperbola_beside_empty_box,
    open_cone, open_pencil, trough, slow_fall, open_hyperbola, open_parabola, open_saddle,
]  # fmt: skip
