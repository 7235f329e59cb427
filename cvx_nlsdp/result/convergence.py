"""The plots of a Result: how a start converged, or how a search closed its gap."""

from itertools import groupby
from typing import Any

import numpy as np

from ..core.extras import import_extra
from .records import Iteration


def plot_convergence(history: list[Iteration], title: str) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure, (top, bottom) = pyplot.subplots(2, sharex=True, layout="constrained", figsize=(7, 5.5))
    steps = [iteration.step for iteration in history]
    objective = np.array([iteration.objective for iteration in history])
    objective[~np.isfinite(objective)] = np.nan
    top.plot(steps, objective, ".-")
    top.set(title=title, ylabel="objective")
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


def plot_search(history: list[Iteration], title: str) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure, (top, bottom) = pyplot.subplots(2, sharex=True, layout="constrained", figsize=(7, 5.5))
    nodes = [record.nodes for record in history]
    values = np.array([[record.objective, record.bound] for record in history]).reshape(-1, 2)
    values[~np.isfinite(values)] = np.nan
    for curve, label in zip(values.T, ("best point", "proved bound")):
        top.plot(nodes, curve, ".-", drawstyle="steps-post", label=label)
    top.set(title=title, ylabel="objective")
    top.legend(fontsize="small")
    gaps = np.abs(values[:, 0] - values[:, 1])
    bottom.plot(nodes, np.where(gaps > 0, gaps, np.nan), ".-", drawstyle="steps-post", color="C2")
    bottom.set(xlabel="nodes", ylabel="gap", yscale="log" if (gaps > 0).any() else "linear")
    bottom.xaxis.get_major_locator().set_params(integer=True)
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
    return figure


def _shade_feasibility(axes: Any, history: list[Iteration]) -> None:
    label, begin = "search for a feasible point", 0
    for phase, iterations in groupby(history, lambda iteration: iteration.phase):
        end = max(iteration.step for iteration in iterations)
        if phase == "feasibility":
            axes.axvspan(begin, end, color="0.9", label=label)
            label = ""  # one legend entry serves every stretch
        begin = end
