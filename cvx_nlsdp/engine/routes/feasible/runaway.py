"""Recognises a run that heads for infinity for next to nothing, or leaves its equalities behind."""

from collections import deque

import numpy as np

from ....core.program import Array, Point, Program

# A run is running away when, over SPAN steps, unknowns that are already FAR times their typical
# size grow by GROWTH, and f falls by less than the share LITTLE.
SPAN, FAR, GROWTH, LITTLE = 30, 30, 1.1, 2e-3
UNMET, PATIENCE = 0.1, 80  # a violation in typical sizes, and the steps in which it must halve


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


class Drift:
    """Watches curved equalities, whose penalty an objective may outgrow."""

    def __init__(self, program: Program, step: int) -> None:
        self.sizes = None if program.structure.affine_equalities else program.scales.g
        self._least, self._since = np.inf, step

    def is_evident(self, point: Point, step: int) -> bool:
        if self.sizes is None:
            return False
        violation = float(np.abs(point.g / self.sizes).max(initial=0.0))
        if violation < max(UNMET, self._least / 2):
            self._least, self._since = violation, step
        return step - self._since > PATIENCE
