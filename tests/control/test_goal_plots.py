"""The curves that the plots draw, against closed forms."""

import cvxpy as cp
import numpy as np
import pytest

import cvx_nlsdp as nl
from cvx_nlsdp.control import Plant, feedback, plot_goals, plot_step, ss, synthesize, tf


@pytest.fixture(autouse=True)
def pyplot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    yield
    pyplot.close("all")


def test_each_goal_is_drawn_against_its_bound():
    k = cp.Variable(value=2.0)
    S, T = feedback(1, tf([k], [1, 0])), feedback(tf([k], [1, 0]))
    worst = cp.maximum(nl.hinf_norm(S, weight=tf([1], [1, 0])), 0.1 * nl.hinf_norm(T))
    limits = [k >= 0, 2 * nl.hinf_norm(T, band=(10, 100)) + k <= 3]
    objective, band = plot_goals(cp.Problem(cp.Minimize(worst), limits)).axes
    (w, gain), _, (_, bound), (_, other) = (line.get_data() for line in objective.lines)
    assert np.allclose(gain, abs(1j * w / (1j * w + 2)))
    assert np.allclose(bound, w / 2) and np.allclose(other, 5)
    w, bound = band.lines[1].get_data()
    assert band.get_title() == "constraints[1]"
    assert np.allclose(bound, np.where((w >= 10) & (w <= 100), 0.5, np.nan), equal_nan=True)


def test_a_matrix_weight_stays_with_the_gain():
    G = ss(0.5 * np.eye(2), np.eye(2), np.eye(2), dt=0.1) * cp.Variable(value=1.0)
    problem = cp.Problem(cp.Minimize(0), [nl.hinf_norm(G, weight=np.diag([1, 3])) <= 7])
    (w, gain), (_, bound) = (line.get_data() for line in plot_goals(problem).axes[0].lines)
    assert np.allclose(gain, 3 / abs(np.exp(0.1j * w) - 0.5)) and np.allclose(bound, 7)


def test_step_responses_are_exact_and_end_soon_after_settling():
    dipole = tf([1, 1e-3], [1, 1e-3])
    figure = plot_step({r"$\broken$": tf([2], [1, 1]) * dipole, "_b": tf([0.5], [1, -0.5], dt=0.1)})
    figure.canvas.draw()
    (t, lag), (samples, sampled) = (line.get_data() for line in figure.axes[0].lines)
    assert np.allclose(lag, 2 * (1 - np.exp(-t))) and 5 < t[-1] < 10
    assert np.allclose(sampled, 1 - 0.5 ** np.round(samples / 0.1))
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [r"$\broken$", "_b"]


@pytest.mark.parametrize("system", [2.0, tf([1], [1, 0]), tf([1], [1, -1]), tf([1], [1, 0], True)])
def test_responses_that_do_not_settle_are_drawn_too(system):
    times, outputs = plot_step(system).axes[0].lines[0].get_data()
    assert 0 < times[-1] < 100 and np.isfinite(outputs).all()


def test_a_design_draws_its_step_response_and_its_norm():
    design = synthesize(Plant(A=1, B=1), "hinf", bounds=3)
    times, state = design.plot_step(duration=2).axes[0].lines[0].get_data()
    pole = 1 + design.K.item()
    assert times[-1] == pytest.approx(2) and np.allclose(state, np.expm1(pole * times) / pole)
    assert design.plot_singular_values().axes[0].lines[-1].get_ydata()[0] == design.cost


def test_what_cannot_be_drawn_is_named():
    unsolved = tf([cp.Variable()], [1, 1])
    for draw, message in [
        (lambda: plot_step(unsolved), "Solve the problem first"),
        (lambda: plot_step([1, np.eye(2)]), "same shape"),
        (lambda: plot_step(1, duration=-1), "positive time"),
        (lambda: plot_goals(cp.Problem(cp.Minimize(nl.hinf_norm(unsolved)))), "Solve"),
        (lambda: plot_goals(cp.Problem(cp.Minimize(0))), "this problem has 0"),
    ]:
        with pytest.raises(nl.ModelError, match=message):
            draw()
