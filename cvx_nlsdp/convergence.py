"""The convergence plot of a Result."""

from itertools import groupby
from typing import Any

import numpy as np

from .extras import import_extra
from .result import Iteration, Result


def plot_convergence(result: Result) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure, (top, bottom) = pyplot.subplots(2, sharex=True, layout="constrained", figsize=(7, 5.5))
    history = result.history
    steps = [iteration.step for iteration in history]
    objective = np.array([iteration.objective for iteration in history])
    objective[~np.isfinite(objective)] = np.nan
    top.plot(steps, objective, ".-")
    top.set(title=f"{result.status}, value {result.value:.8g}", ylabel="objective")
    sizes = np.abs(objective[np.abs(objective) > 0])
    if len(sizes) and sizes.max() > 100 * sizes[-1]:
        if np.nanmin(objective) > 0:
            top.set_yscale("log")
        else:
            top.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(sizes[-1])))

    curves = {
        "distance to the final objective": np.abs(objective - objective[-1:]),
        "barrier parameter μ": np.array([iteration.mu for iteration in history]),
        "constraint violation": np.array([iteration.infeasibility for iteration in history]),
    }
    for label, values in curves.items():
        if (shown := np.isfinite(values) & (values > 0)).any():
            bottom.semilogy(steps, np.where(shown, values, np.nan), ".-", label=label)
    bottom.set(xlabel="Newton step", ylabel="size")
    bottom.xaxis.get_major_locator().set_params(integer=True)
    for axes in (top, bottom):
        _shade_feasibility(axes, history)
        axes.grid(alpha=0.3)
    if bottom.get_legend_handles_labels()[0]:
        bottom.legend(fontsize="small")
    return figure


def _shade_feasibility(axes: Any, history: list[Iteration]) -> None:
    label, begin = "search for a feasible point", 0
    for phase, iterations in groupby(history, lambda iteration: iteration.phase):
        end = max(iteration.step for iteration in iterations)
        if phase == "feasibility":
            axes.axvspan(begin, end, color="0.9", label=label)
            label = ""  # one legend entry serves every stretch
        begin = end
