"""Algorithms 1 and 2 of Yamakawa and Yamashita, with the constants of their section 5."""

from collections.abc import Callable, Iterator

import numpy as np

from ...core.program import Layout
from ..maths.linesearch import armijo
from ..maths.merit import Iterate, Merit, interior_iterate, rho
from ..maths.newton import Breakdown, Direction, NewtonSystem, Workspace
from .feasible import first_iterate
from .route import Route, Start

FIRST_MU = 0.1
MU_RATIO = 10
SIGMA = 3.5
NU = 1.0
TAU = 0.95
BETA = 0.95
EPSILON_0 = 0.5
MOST_STEPS = 1000  # for one value of mu; the paper sets no limit

Step = tuple[Iterate, float]  # the new iterate, and the step length


class PaperRoute(Route):
    """The methods that the paper compares itself with keep its loops, and replace its hooks."""

    name = "paper"

    def propose(self, start: Start) -> Iterate:
        v = first_iterate(self.run, start)
        with self.monitor.phase("optimality"):
            return self._algorithm_1(self.run.workspace(v.point.x, split=False), v)

    def shift(self, mu: float) -> float:
        """The equalities are g + shift y = 0."""
        return mu

    def residual(self, layout: Layout, w: Iterate, mu: float) -> float:
        return rho(layout, w, mu)

    def step(self, system: NewtonSystem, merit: Merit) -> Step | None:
        return newton_step(system, merit)

    def _algorithm_1(self, workspace: Workspace, v: Iterate) -> Iterate:
        """Follows the shifted perturbed KKT points until rho(v; 0) <= tol."""
        layout, mu = self.program.layout, FIRST_MU
        while True:
            merit = Merit(layout, mu, np.full(len(v.y), self.shift(mu)), nu=NU)
            for v, alpha in algorithm_2(workspace, v, merit, self.step, self.residual):  # noqa: B020
                self.monitor.observe(v, mu, alpha)
            if rho(layout, v, 0) <= self.options.tol:
                return v
            mu /= MU_RATIO


def newton_step(system: NewtonSystem, merit: Merit) -> Step | None:
    """Steps 2 and 3 of Algorithm 2."""
    d = system.direction(merit)
    return line_search(system, d, merit, merit_slope(system, merit, d))


def algorithm_2(
    workspace: Workspace,
    w: Iterate,
    merit: Merit,
    take_step: Callable[[NewtonSystem, Merit], Step | None] = newton_step,
    residual: Callable[[Layout, Iterate, float], float] = rho,
) -> Iterator[Step]:
    """Newton steps on F, with their lengths, until rho(w; mu) <= sigma mu."""
    for _ in range(MOST_STEPS):
        if residual(merit.layout, w, merit.mu) <= SIGMA * merit.mu:
            return
        step = take_step(NewtonSystem(workspace, w, merit), merit)
        if step is None:
            raise Breakdown("the line search found no decrease in F")
        w = step[0]
        yield step
    raise Breakdown(f"{MOST_STEPS} steps did not reach the path at mu = {merit.mu:.0e}")


def merit_slope(system: NewtonSystem, merit: Merit, d: Direction) -> float:
    """<grad F, dw> for the Newton direction (Theorem 6)."""
    w, products = system.w, system.scaling.products
    shifted = w.point.g + merit.shift * w.y
    off_centre = shifted @ (shifted / merit.shift) + ((merit.mu - products) ** 2 / products).sum()
    return system.primal_slope(merit, d) - merit.nu * float(off_centre)


def line_search(
    system: NewtonSystem, d: Direction, merit: Callable[[Iterate], float], slope: float
) -> Step | None:
    """From the step to the boundary (4.36), backtracks on a merit function with this slope."""
    program, w, scaling = system.workspace.program, system.w, system.scaling

    def trial(alpha: float) -> tuple[Iterate | None, float]:
        point = program.at(w.point.x + alpha * d.dx)
        new = interior_iterate(system.layout, point, *system.dual_step(d, alpha))
        return new, np.inf if new is None else merit(new)

    alpha = min(1.0, TAU * scaling.primal_reach(d.dS), TAU * scaling.dual_reach(d.dZ))
    value = merit(w)
    return armijo(trial, value + 1e-15 * abs(value), slope, alpha, BETA, EPSILON_0)
