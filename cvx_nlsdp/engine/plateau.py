"""Leaves stationary points that second derivatives cannot judge, such as that of x^3 at 0."""

import numpy as np

from .merit import Iterate, interior_iterate
from .optimality import objective_scale
from .reduced import ReducedModel

FLAT = 1e-3  # a curvature, relative to the size of f
PROBES = 3
WORTHWHILE = 1e-5  # a fall in f, relative to its size


def off_plateau(w: Iterate, model: ReducedModel) -> Iterate | None:
    """An iterate of clearly lower merit, from random steps along the flat directions in the few."""
    if not model.has_few:
        return None
    program, merit, region = model.system.workspace.program, model.merit, model.region
    scale = max(objective_scale(program, w.point.f), program.scales.f)
    flat = region.vectors[:, region.values <= FLAT * scale]
    goal, random = merit.primal(w) - WORTHWHILE * scale, np.random.default_rng(0)
    for _ in range(PROBES if flat.size else 0):
        mixed = flat @ random.normal(size=flat.shape[1])
        dx = model.response.dx @ (region.sizes * mixed / np.abs(mixed).max())
        for length in (0.5, -0.5, 0.1, -0.1):
            trial = interior_iterate(merit.layout, program.at(w.point.x + length * dx), w.y, w.Z)
            if trial is not None and merit.primal(trial) < goal:
                return trial
    return None
