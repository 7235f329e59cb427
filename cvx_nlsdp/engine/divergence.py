"""Recognises an unbounded problem from the feasible points that a run passes through."""

import numpy as np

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
        # Without convexity, a distant bound may still turn up, so more is asked.
        margin = 1.0 if self.program.structure.convex else 1e6
        return bool(steady or (size > 1e6 and f < -margin * self._depth) or f < -1e21 * self._depth)
