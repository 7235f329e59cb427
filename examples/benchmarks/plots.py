"""Performance profiles and growth curves."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter, StrMethodFormatter

from .designs import QUOTED
from .measure import Race
from .report import solve_times
from .solvers import OURS

# Colours that stay apart for colour-blind readers, and line styles that do in grey.
STYLES = {
    OURS: {"color": "#0072b2", "linestyle": "-", "linewidth": 2.4},
    "Clarabel": {"color": "#d55e00", "linestyle": "--"},
    "SCS": {"color": "#009e73", "linestyle": "-."},
    "CVXOPT": {"color": "#cc79a7", "linestyle": ":", "linewidth": 2},
    "IPOPT": {"color": "#d55e00", "linestyle": "--"},
    "SCIP": {"color": "#d55e00", "linestyle": "--"},
    QUOTED: {"color": "#d55e00", "linestyle": "--"},
    "CCP tuned": {"color": "#d55e00", "linestyle": "--"},
    "CCP plain": {"color": "#009e73", "linestyle": "-."},
    "CCP recompiled": {"color": "#cc79a7", "linestyle": ":"},
}
PLAIN_NUMBERS = "{x:,g}"


def performance_profile(races: list[Race], title: str) -> Figure:
    """For each factor, the share of problems solved within that factor of the fastest time."""
    times = solve_times(races)
    fastest = np.min(list(times.values()), axis=0)
    ratios = {s: np.sort(t[np.isfinite(t)] / fastest[np.isfinite(t)]) for s, t in times.items()}
    right = 1.5 * max(r.max(initial=2) for r in ratios.values())

    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for solver, r in ratios.items():
        factors = np.r_[1, r, right]
        shares = np.searchsorted(r, factors, side="right") / len(races)
        label = _label(solver, len(r), len(races))
        axes.step(factors, shares, where="post", label=label, **STYLES[solver])
    axes.set_xscale("log", base=2)
    axes.set(title=title, xlim=(1, right), ylim=(0, 1.03))
    axes.set(xlabel="Time, as a multiple of the fastest solver's", ylabel="Problems solved")
    axes.xaxis.set_major_formatter(StrMethodFormatter(PLAIN_NUMBERS))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right")
    return figure


def growth_curves(races: list[Race], title: str) -> Figure:
    """Time and memory against the size n, which is each race's name. Failures are left out."""
    sizes = [int(name) for name, _ in races]
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    figure.suptitle(title)
    time_axes, memory_axes = figure.subplots(1, 2)
    for axes, field in ((time_axes, "seconds"), (memory_axes, "peak_mb")):
        for solver in races[0][1]:
            runs = [by_solver[solver] for _, by_solver in races]
            figures = [getattr(run, field) if run.solved else np.nan for run in runs]
            label = _label(solver, sum(run.solved for run in runs), len(races))
            axes.plot(sizes, figures, marker="o", markersize=4, label=label, **STYLES[solver])
        axes.set(xscale="log", xlabel="n", xticks=sizes)
        axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_formatter(StrMethodFormatter(PLAIN_NUMBERS))
        axes.grid(alpha=0.25)
    time_axes.set(ylabel="Seconds, with compilation", yscale="log")
    time_axes.yaxis.set_major_formatter(StrMethodFormatter(PLAIN_NUMBERS))
    time_axes.legend(loc="lower right", fontsize="small")
    memory_axes.set(ylabel="Peak memory of the process (MB)", ylim=(0, None))
    return figure


def _label(solver: str, solved: int, problems: int) -> str:
    return f"{solver} (solves {solved} of {problems})"
