"""Random programs with quadratic f, g and X, written without the adapter."""

import numpy as np

from cvx_nlsdp.core.program import Derivatives, Layout, Point, Program, Scales, Structure
from cvx_nlsdp.engine.maths.merit import interior_iterate


class Quadratic(Program):
    """Nonconvex in f, g and X, bounded below, and strictly feasible at x = 0."""

    def __init__(self, seed, repeat_equalities=False):
        random, n = np.random.default_rng(seed), 5
        self.layout = layout = Layout(2, [(2, 2), (1, 3)])
        self.rows = [0, 1, 0, 1, 1] if repeat_equalities else [0, 1]
        count = 3 + layout.length
        self.constant = np.concatenate([np.zeros(3), layout.diag(1.0)])
        self.linear = random.normal(size=(count, n))
        curved = 0.2 * random.normal(size=(count, n, n))
        self.curved = curved + curved.swapaxes(1, 2)
        for part in (self.linear, self.curved):
            part[3:] = (part[3:] + part[3:][layout.transposed]) / 2
        self.linear[3], self.curved[3] = 0, -np.eye(n)  # a ball
        blocks = np.zeros(len(layout.sizes), bool)
        self.structure = Structure(blocks, blocks, blocks.astype(int))
        self.scales = Scales(np.ones(n), 1.0, np.ones(len(self.rows)), np.ones(layout.order))

    def at(self, x):
        return _Point(self, x)

    def iterate(self, seed):
        """A random interior point."""
        random, layout = np.random.default_rng(seed), self.layout
        noise = 0.1 * random.uniform(-1, 1, layout.length)
        Z = layout.diag(random.uniform(0.5, 2, layout.order)) + noise + noise[layout.transposed]
        point = self.at(0.05 * random.uniform(-1, 1, self.unknowns))
        return interior_iterate(layout, point, random.normal(size=self.equalities), Z)


class _Point(Point):
    def __init__(self, program, x):
        self.program, self.x = program, x
        values = program.constant + program.linear @ x + program.curved @ x @ x / 2
        self.f, self.g, self.X = values[0], values[1:3][program.rows], values[3:]

    def differentiate(self):
        slopes = self.program.linear + self.program.curved @ self.x
        return Derivatives(slopes[0], slopes[1:3][self.program.rows], slopes[3:])

    def hessian(self, weight, y, Z):
        weights = np.concatenate([[weight], -np.bincount(self.program.rows, y), -Z])
        return np.tensordot(weights, self.program.curved, 1)
