"""Recognises runs that head for infinity: with an unbounded objective, or for next to nothing."""

from collections import deque

import numpy as np

from ..matrices import entries
from ..program import Array, Point, Program

STEEP = 1e9  # a fall of this many times f's first size is beyond what any multiplier could hold
STRIDE = 1e10
# A run is running away when, over SPAN steps, unknowns that are already FAR times their typical
# size grow by GROWTH, and f falls by less than the share LITTLE.
SPAN, FAR, GROWTH, LITTLE = 30, 30, 1.1, 2e-3


class Divergence:
    def __init__(self, program: Program) -> None:
        self.program = program
        self._depth = np.inf
        self._milestones: list[float] = []  # f, each time x has grown by another STRIDE

    def is_evident(self, feasible: Point) -> bool:
        scales, f = self.program.scales, feasible.f
        size = np.abs(feasible.x / scales.x).max(initial=0.0)
        if size < 1e3 or self._depth == np.inf:
            first = abs(f) if size < 1e3 and self._depth == np.inf else 0.0
            self._depth = min(self._depth, STEEP * max(scales.f, first))
        if size > STRIDE ** (len(self._milestones) + 1):
            self._milestones.append(f)
        falls = -np.diff(self._milestones[-3:]) if len(self._milestones) >= 3 else None
        # -log x falls slowly, but by as much in each stride; a bounded f falls by less and less.
        steady = falls is not None and falls[1] >= 0.8 * falls[0] > 3 * self._depth / STEEP
        steep = size > 1e6 and f < -self._depth * (1e-3 if size > 1e12 else 1.0)
        return bool(((steady or steep) and self._is_open(feasible)) or f < -1e21 * self._depth)

    def _is_open(self, feasible: Point) -> bool:
        """Whether no distant bound awaits the unknowns that are growing."""
        program = self.program
        if program.structure.convex and program.structure.linear_objective:
            return True
        sizes, scalars = np.abs(feasible.x / program.scales.x), program.layout.scalars
        far = program.at(np.where(sizes > 1e-3 * sizes.max(), 1e9, 1.0) * feasible.x)
        alone = np.bincount(entries(feasible.derivatives.A[:scalars])[0], minlength=scalars) == 1
        return bool((far.X[:scalars][alone] >= 0).all())


class Runaway:
    """Watches the few unknowns for an infimum that lies at infinity, such as at infinite gain.

    A small program can afford to follow it.
    """

    def __init__(self, program: Program, few: Array) -> None:
        self.few = few[:0] if program.is_small else few
        self.sizes = program.scales.x[self.few]
        self._seen: deque[tuple[int, float, float]] = deque()

    def is_evident(self, point: Point, step: int) -> bool:
        size = float(np.abs(point.x[self.few] / self.sizes).max(initial=0.0))
        self._seen.append((step, size, point.f))
        while len(self._seen) > 1 and self._seen[1][0] <= step - SPAN:
            self._seen.popleft()
        first, old_size, old_f = self._seen[0]
        growing = size > max(FAR, GROWTH * old_size)
        return step - first >= SPAN and growing and 0 <= old_f - point.f < LITTLE * abs(point.f)
