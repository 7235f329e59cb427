"""AC optimal power flow in polar form, beside IPOPT. Neither solver is given a start.

A network is an .npz file with MATPOWER's tables `bus`, `gen`, `branch` and `cost` (quadratic), the
base power `base`, and its published `optimum`.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy import sparse

from .measure import Limits, Race, measure
from .solvers import installed, timed_solve

ACCURACY = 1e-4  # the optima are published to five digits


def power_flow(files: dict[str, Path], limits: Limits) -> Iterator[Race]:
    solvers = installed("IPOPT")
    for name, file in files.items():
        with np.load(file) as stored:
            tables = dict(stored)
        optimum, build = tables.pop("optimum"), partial(dispatch, **tables)
        runs = {solver: measure(partial(timed_solve, build, solver), limits) for solver in solvers}
        errors = {solver: abs(run.value / optimum - 1) for solver, run in runs.items()}
        yield name, {s: replace(run, solved=bool(errors[s] <= ACCURACY)) for s, run in runs.items()}


def dispatch(
    base: float, bus: np.ndarray, gen: np.ndarray, branch: np.ndarray, cost: np.ndarray
) -> cp.Problem:
    """The cheapest generation, with each line as a pi circuit behind a transformer."""
    cost, gen, branch = cost[gen[:, 7] > 0], gen[gen[:, 7] > 0], branch[branch[:, 10] > 0]
    order = np.argsort(bus[:, 0])
    sender, receiver, site = (
        order[np.searchsorted(bus[:, 0], numbers, sorter=order)]
        for numbers in (branch[:, 0], branch[:, 1], gen[:, 0])
    )
    buses = sparse.eye_array(len(bus), format="csc")
    size, phase = cp.Variable(len(bus)), cp.Variable(len(bus))
    active, reactive = cp.Variable(len(gen)), cp.Variable(len(gen))
    spare_p = buses[:, site] @ active - (bus[:, 2] + cp.multiply(bus[:, 4], size**2)) / base
    spare_q = buses[:, site] @ reactive - (bus[:, 3] - cp.multiply(bus[:, 5], size**2)) / base

    series = 1 / (branch[:, 2] + 1j * branch[:, 3])
    g, b, charging = series.real, series.imag, branch[:, 4] / 2
    behind = cp.multiply(1 / np.where(branch[:, 8], branch[:, 8], 1), size[sender])
    angle = phase[sender] - phase[receiver]
    product, turn = cp.multiply(behind, size[receiver]), angle - np.radians(branch[:, 9])
    along, across = cp.multiply(product, cp.nlp.cos(turn)), cp.multiply(product, cp.nlp.sin(turn))
    constraints = []
    for end, own, ahead in ((sender, behind, across), (receiver, size[receiver], -across)):
        p = cp.multiply(g, own**2 - along) - cp.multiply(b, ahead)
        q = cp.multiply(b, along) - cp.multiply(b + charging, own**2) - cp.multiply(g, ahead)
        spare_p, spare_q = spare_p - buses[:, end] @ p, spare_q - buses[:, end] @ q
        constraints.append(p**2 + q**2 <= (branch[:, 5] / base) ** 2)
    for quantity, low, high in (
        (size, bus[:, 12], bus[:, 11]),
        (angle, np.radians(branch[:, 11]), np.radians(branch[:, 12])),
        (active, gen[:, 9] / base, gen[:, 8] / base),
        (reactive, gen[:, 4] / base, gen[:, 3] / base),
    ):
        constraints += [low <= quantity, quantity <= high]
    constraints += [spare_p == 0, spare_q == 0, phase[np.flatnonzero(bus[:, 1] == 3)[0]] == 0]
    bill = base**2 * cost[:, 4] @ active**2 + base * cost[:, 5] @ active + cost[:, 6].sum()
    return cp.Problem(cp.Minimize(bill), constraints)
