"""Runs the examples of the global search, and checks their answers by other means."""

import itertools

import numpy as np
import pytest
import scipy.linalg as la
import scipy.optimize


def test_proved_gain(run):
    names = run("proved_gain")
    A, B, C, result = (names[k] for k in ("A", "B", "C", "result"))

    def cost(k):
        F, G = A + B @ k[None] @ C, k[None] @ C
        if la.eigvals(F).real.max() > -1e-6:
            return 1e9
        return np.trace(la.solve_continuous_lyapunov(F.T, -np.eye(3) - G.T @ G))

    best = cost(scipy.optimize.brute(cost, [(-5, 5)] * 2))
    assert result.status == "optimal" and 0.999 * best <= result.bound <= best
    assert cost(names["K"].value[0]) == pytest.approx(best, 1e-5)


def test_sensor_selection(run):
    names = run("sensor_selection")
    choices = map(np.array, itertools.combinations(names["rows"], names["CHOSEN"]))
    best = max(np.linalg.eigvalsh(rows.T @ rows)[0] for rows in choices)
    assert names["problem"].status == "optimal" and names["rounded"] < best
    assert names["problem"].value == pytest.approx(best, 1e-5)


def test_no_stabilising_gain(run):
    names = run("no_stabilising_gain")
    gains = np.array(list(itertools.product(np.linspace(-10, 10, 41), repeat=2)))[:, None]
    poles = np.linalg.eigvals(names["A"] + names["B"] @ gains @ names["C"])
    assert names["proof"].status == "infeasible" and poles.real.max(axis=1).min() > -0.1
