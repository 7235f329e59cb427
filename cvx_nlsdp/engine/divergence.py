"""Recognises an unbounded problem from the feasible points that a run passes through."""

import numpy as np

from ..matrices import entries
from ..program import Point, Program

STEEP = 1e9  # a fall of this many times f's first size is beyond what any multiplier could hold
STRIDE = 1e10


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
        steady = falls is not None and falls[1] >= 0.8 * falls[0] > 1e-3 * scales.f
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
