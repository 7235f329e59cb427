import sys
from dataclasses import replace
from xml.etree import ElementTree

import cvxpy as cp
import numpy as np
import pytest

from cvx_nlsdp.result import LocalOptimum, Margin


@pytest.fixture(scope="module")
def result():
    x, X = cp.Variable(name="x"), cp.Variable((3, 3), symmetric=True, name="X")
    constraints = [x >= 2, x <= 5, x * np.eye(3) << X]
    problem = cp.Problem(cp.Minimize(x * cp.trace(X)), constraints)
    problem.solve(method="shifted_kkt")
    return problem.solver_stats.extra_stats


def test_text_shows_the_verdict_and_each_margin(result):
    text = str(result)
    assert text == repr(result)
    assert text.startswith(f"Result: {result.status}")
    rows = {line.split()[0]: line.split()[1:] for line in text.splitlines() if line.strip()}
    assert float(rows["value"][0]) == pytest.approx(12, rel=1e-5)
    margins = [float(rows[number][0]) for number in "012"]
    assert margins == pytest.approx([0, 3, 0], abs=1e-4)
    assert "X >> x * I" in " ".join(rows["2"])
    assert max(map(len, text.splitlines())) <= 100


def test_printed_data_are_left_out_one_array_at_a_time(result):
    K = cp.Variable((2, 2), name="K")
    margins = [Margin(np.eye(2) + np.ones((2, 2)) @ K == 0, 0.0)]
    assert "I + <2x2 array> @ K == 0" in str(replace(result, margins=margins))


def test_html_is_well_formed_and_escaped(result):
    cells = [cell.text for cell in ElementTree.fromstring(result._repr_html_()).iter("td")]
    assert any("x <= 5" in cell for cell in cells)


def test_many_constraints_show_the_tightest(result):
    margins = [Margin(f"row{k}", 1.0 if k != 777 else -3.0) for k in range(1000)]
    text = str(replace(result, margins=margins))
    assert "row777" in text and "of 1000" in text
    assert len(text.splitlines()) < 40


def test_several_optima_are_listed(result):
    optima = [LocalOptimum(value, "optimal", 2, result.x) for value in (1.25, 7.5)]
    assert "7.5" in str(replace(result, optima=optima))


def test_the_plot_draws_the_history(result):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = result.plot()
    drawn = figure.axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, [iteration.objective for iteration in result.history])
    figure.canvas.draw()
    assert len(replace(result, history=[]).plot().axes[0].lines[0].get_ydata()) == 0
    pyplot.close("all")


def test_a_missing_extra_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"cvx_nlsdp\[plot\]"):
        result.plot()
