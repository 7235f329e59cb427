"""Algorithms 1 and 2 of Yamakawa and Yamashita, with the constants of their section 5."""

from collections.abc import Iterator

import numpy as np

from .linesearch import armijo
from .merit import Iterate, Merit, interior_iterate, rho
from .monitor import Monitor
from .newton import Breakdown, Direction, NewtonSystem, Workspace

FIRST_MU = 0.1
MU_RATIO = 10
SIGMA = 3.5
NU = 1.0
TAU = 0.95
BETA = 0.95
EPSILON_0 = 0.5
MOST_STEPS = 1000  # for one value of mu; the paper sets no limit


def algorithm_1(workspace: Workspace, monitor: Monitor, v: Iterate) -> Iterate:
    """Follows the shifted perturbed KKT points until rho(v; 0) <= tol."""
    layout, mu = workspace.program.layout, FIRST_MU
    while True:
        merit = Merit(layout, mu, np.full(len(v.y), mu), nu=NU)
        for v, alpha in algorithm_2(workspace, monitor, v, merit):  # noqa: B020
            monitor.observe(v, mu, alpha)
        if rho(layout, v, 0) <= workspace.options.tol:
            return v
        mu /= MU_RATIO


def algorithm_2(
    workspace: Workspace, monitor: Monitor, w: Iterate, merit: Merit
) -> Iterator[tuple[Iterate, float]]:
    """Newton steps on F, with their lengths, until rho(w; mu) <= sigma mu."""
    for _ in range(MOST_STEPS):
        if rho(merit.layout, w, merit.mu) <= SIGMA * merit.mu:
            return
        monitor.count_step()
        system = NewtonSystem(workspace, w, merit)
        step = newton_step(system, merit, system.direction(merit), BETA, EPSILON_0)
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


def newton_step(
    system: NewtonSystem, merit: Merit, d: Direction, beta: float, sufficient: float
) -> tuple[Iterate, float] | None:
    """Step 3 of Algorithm 2: from the step to the boundary (4.36), backtracks on F."""
    program, w, scaling = system.workspace.program, system.w, system.scaling

    def trial(alpha: float) -> tuple[Iterate | None, float]:
        point = program.at(w.point.x + alpha * d.dx)
        new = interior_iterate(merit.layout, point, *system.dual_step(d, alpha))
        return new, np.inf if new is None else merit(new)

    alpha = min(1.0, TAU * scaling.primal_reach(d.dS), TAU * scaling.dual_reach(d.dZ))
    value = merit(w)
    rounding = 1e-15 * abs(value)
    return armijo(trial, value + rounding, merit_slope(system, merit, d), alpha, beta, sufficient)
