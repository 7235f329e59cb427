"""The largest disc that a quadratic Lyapunov function proves to be attracted to the origin.

The system is Van der Pol's oscillator in reversed time: x' = -y, y' = x - y + x^2 y. A polynomial
is a sum of squares when some coefficients agree. V multiplies an unknown one, so that is bilinear.
"""

from collections import defaultdict

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers method="shifted_kkt")

# A polynomial is a list of terms: (power of x, power of y, coefficient).
DX, DY = [(0, 1, -1)], [(1, 0, 1), (0, 1, -1), (2, 1, 1)]
LINEAR, QUADRATIC = [(1, 0), (0, 1)], [(2, 0), (1, 1), (0, 2)]


def times(p, q):
    return [(i + k, j + m, a * b) for i, j, a in p for k, m, b in q]


def square_form(G, monomials):
    rows = list(enumerate(monomials))
    return [(i + k, j + m, G[r, c]) for r, (i, j) in rows for c, (k, m) in rows]


def sum_of_squares(monomials):
    return square_form(cp.Variable((len(monomials),) * 2, PSD=True), monomials)


def vanishes(p):
    totals = defaultdict(int)
    for i, j, coefficient in p:
        totals[i, j] += coefficient
    return [total == 0 for total in totals.values()]


P, squared_radius = cp.Variable((2, 2), PSD=True), cp.Variable()
V = square_form(P, LINEAR)
slope = times([(i - 1, j, i * a) for i, j, a in V if i], DX)
slope += times([(i, j - 1, j * a) for i, j, a in V if j], DY)
inside = [(0, 0, 1), *times([(0, 0, -1)], V)]  # 1 - V
margin = square_form(1e-6 * np.eye(2), LINEAR)

# V falls wherever V <= 1, and that ellipse holds the disc.
falls = slope + margin + times(sum_of_squares(LINEAR), inside) + sum_of_squares(LINEAR + QUADRATIC)
problem = cp.Problem(
    cp.Maximize(squared_radius), [*vanishes(falls), squared_radius * P << np.eye(2)]
)
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}")
print(f"every start within {problem.value**0.5:.4f} of the origin goes there")
print(f"V has the matrix {P.value.round(4).tolist()}")
