"""The route itself: a first iterate, then stages of mu, with restoration when they stall."""

from contextlib import suppress

import numpy as np

from ....core.program import Array, Point
from ...maths.cones import cholesky, inverse
from ...maths.merit import Iterate
from ...maths.newton import Breakdown
from ...maths.scaling import central_pair
from ..feasible.warm import priced_change, warm_mu, warm_units
from ..route import Route, Start
from .restoration import distance, restore
from .stages import Stages
from .start import ROOM, first_slack, off_saddle, off_singularity
from .subproblem import Rows, violation

FIRST_GAP = 10  # relative to the size of f
CEILING = 100  # times the first violation, or the rows' typical size
MOST_RESTORATIONS = 3


class SlackRoute(Route):
    name = "slack"

    def propose(self, start: Start) -> Iterate | None:
        """None if it never came near a solution."""
        rows, workspace = Rows(self.program), self.run.workspace(start.x, split=False)
        w, mu = self._first_iterate(start, workspace.generic, rows)
        ceiling = CEILING * max(1.0, rows.largest(violation(w)))
        stages = Stages(workspace, rows, self.monitor, ceiling)
        with suppress(Breakdown, np.linalg.LinAlgError):
            for left in range(MOST_RESTORATIONS, -1, -1):
                with self.monitor.phase("optimality"):
                    if not (stages.follow(w, mu) and left):
                        break
                with self.monitor.phase("feasibility"):
                    point = restore(workspace, rows, stages.state.w, self.monitor)
                if point is None:
                    break
                mu = max(stages.mu, 1e-2 * stages.force(stages.mu) / stages.order)
                w = self._centred(point, mu, np.clip(distance(rows, point), 1e-4, ROOM))
        return stages.best

    def _first_iterate(self, start: Start, generic: Point, rows: Rows) -> tuple[Iterate, float]:
        program, layout = self.program, self.program.layout
        point = program.at(start.x)
        if start.duals and (warm := self._warm(point, *start.duals)):
            return warm
        unchosen = ~start.given & (not start.drawn)
        point = off_saddle(program, off_singularity(program, point, generic, unchosen))
        size = max(abs(point.f), program.scales.f) / max(layout.order, 1)
        mu, room = start.caution * FIRST_GAP * size, ROOM
        if start.given.any() and not start.drawn:  # a large mu would forget the values
            away = distance(rows, point)
            mu = min(mu, max(10 * warm_mu(program, point), size * away))
            room = np.clip(away, 1e-3, ROOM)
        return self._centred(point, mu, room), mu

    def _centred(self, point: Point, mu: float, room: float) -> Iterate:
        slack = first_slack(self.program, point, room)
        Z = mu * inverse(self.program.layout, slack.matrix)
        return Iterate(point, np.zeros(len(point.g)), Z, slack)

    def _warm(self, point: Point, y: Array, Z: Array) -> tuple[Iterate, float] | None:
        """The central pair nearest to an earlier solution, with a gap that absorbs what changed."""
        program, layout = self.program, self.program.layout
        change = priced_change(layout, point, y, Z)
        mu = max(warm_mu(program, point), change / max(layout.order, 1))
        _, slack, Z = central_pair(layout, point.X, Z, mu, warm_units(program, point, Z))
        S = np.where(program.structure.depth[layout.block] > 0, point.X, slack.matrix)
        factored = cholesky(layout, S)
        return None if factored is None else (Iterate(point, y, Z, factored), mu)
