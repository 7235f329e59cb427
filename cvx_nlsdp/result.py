"""What a solve reports."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .program import Array


class Residuals(NamedTuple):
    """The three parts of the scaled KKT residual; docs/options.md defines them."""

    feasibility: float
    stationarity: float
    gap: float


@dataclass(frozen=True)
class Iteration:
    """One iterate, as the history holds it and a callback sees it."""

    start: int  # which starting point it descends from
    step: int  # Newton systems solved so far from that start
    phase: str  # "feasibility" or "optimality"
    objective: float
    infeasibility: float  # scaled; 0 at a strictly feasible point
    mu: float
    step_length: float
    seconds: float
    x: Array | None = field(default=None, repr=False, compare=False)  # set for callbacks only


@dataclass(frozen=True)
class LocalOptimum:
    """One of the distinct values that the starts converged to."""

    value: float
    status: str
    count: int  # how many starts reached it
    x: Array = field(repr=False)
    variables: dict[str, Array] = field(default_factory=dict, repr=False)  # by CVXPY name


@dataclass(frozen=True)
class Margin:
    """How far inside one constraint the answer lies; negative if it is violated."""

    constraint: Any  # the CVXPY constraint, or the name of a callback
    margin: float


@dataclass
class Result:
    """The outcome of a solve. In CVXPY it is `problem.solver_stats.extra_stats`."""

    status: str
    message: str
    value: float
    x: Array
    feasible: bool
    residuals: Residuals
    iterations: int
    starts: int
    times: dict[str, float]
    history: list[Iteration]
    optima: list[LocalOptimum]
    margins: list[Margin] = field(default_factory=list)
    eq_dual: Array | None = None
    psd_dual: list[Array] = field(default_factory=list)

    # The modules that show a Result import this one, so they are imported on use.
    def __repr__(self) -> str:
        from .display import report

        return report(self).text()

    def _repr_html_(self) -> str:
        from .display import report

        return report(self).html()

    def plot(self) -> Any:
        """A matplotlib Figure of how the best start converged. Needs the `plot` extra."""
        from .convergence import plot_convergence

        return plot_convergence(self)
