"""SDPIP and Kato's merit function, against their printed formulas and the KKT conditions."""

import cvxpy as cp
import numpy as np
import pytest
from quadratic import Quadratic
from scipy.linalg import sqrtm
from test_theory import MU, full, setting, slope

from cvx_nlsdp.engine.maths.merit import Merit
from cvx_nlsdp.engine.maths.newton import NewtonSystem
from cvx_nlsdp.engine.routes import kato, sdpip
from cvx_nlsdp.engine.routes.monitor import Monitor
from cvx_nlsdp.engine.routes.route import Start
from cvx_nlsdp.engine.search.run import run
from cvx_nlsdp.options import Options

pytestmark = pytest.mark.filterwarnings("ignore:invalid value")  # a solve silences NumPy itself
each_seed = pytest.mark.parametrize("seed", range(3))
each_preset = pytest.mark.parametrize("preset", ["sdpip", "kato"])


@each_seed
def test_katos_merit_function_is_that_of_remark_1(seed):
    program, w, merit, _ = setting(seed)
    X, Z = (full(program.layout, flat) for flat in (w.point.X, w.Z))
    d, g, root = len(X), w.point.g, sqrtm(Z)
    above = np.trace(X @ Z) / d + np.linalg.norm(root @ X @ root - MU * np.eye(d)) ** 2
    primal = w.point.f + g @ g / (2 * MU) - MU * np.log(np.linalg.det(X))
    rest = np.linalg.norm(g + MU * w.y) ** 2 / 2 + np.log(above / np.linalg.det(X @ Z) ** (1 / d))
    assert kato.kato_merit(merit, w) == pytest.approx(primal + merit.nu * rest)


@each_seed
@pytest.mark.parametrize("scaling", ["hkm", "nt"])
@pytest.mark.parametrize(
    ("value", "derivative", "shift"),
    [(kato.kato_merit, kato.kato_slope, MU), (sdpip.smooth_part, sdpip.smooth_slope, 0.0)],
)
def test_slopes_match_finite_differences(seed, scaling, value, derivative, shift):
    program, w, _, workspace = setting(seed, scaling)
    merit = Merit(program.layout, MU, np.full(len(w.y), shift), nu=1.7)
    system = NewtonSystem(workspace, w, merit)
    d = system.direction(merit)
    y, Z = system.dual_step(d, 1.0)
    assert np.allclose(w.point.g + w.point.derivatives.J @ d.dx + shift * y, 0, atol=1e-9)
    expected = slope(program, lambda v: value(merit, v), w, d.dx, y - w.y, Z - w.Z, h=1e-7)
    assert derivative(system, merit, d) == pytest.approx(expected, rel=1e-5)


@each_seed
@each_preset
def test_a_nonconvex_program_ends_at_a_kkt_point(seed, preset):
    program = Quadratic(seed)
    start = Start(np.zeros(program.unknowns), np.zeros(program.unknowns, bool))
    end = run(program, start, Options(tol=1e-5, scaling="hkm", preset=preset), Monitor(program))
    assert end.status == "optimal" and {step.route for step in end.history} == {preset}
    point = program.at(end.x)
    gradient, J, A = point.derivatives
    assert np.abs(gradient - end.y @ J - end.Z @ A).max() < 1e-5
    assert np.abs(point.g).max() < 1e-5 and point.X @ end.Z < 1e-4
    assert min(np.linalg.eigvalsh(full(program.layout, M))[0] for M in (point.X, end.Z)) > 0


@each_preset
def test_equalities_alone_and_repeated(preset):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 2, 2 * cp.sum(x) == 4])
    assert problem.solve(method="shifted_kkt", preset=preset) == pytest.approx(2, rel=1e-6)
    assert problem.status == "optimal"


def test_only_sdpip_stays_on_affine_equalities():
    worst = {}
    for preset in ("paper", "kato", "sdpip"):
        x = cp.Variable(2, nonneg=True)
        problem = cp.Problem(cp.Minimize(x[0] + 2 * x[1]), [cp.sum(x) == 1])
        problem.solve(method="shifted_kkt", preset=preset)
        assert problem.value == pytest.approx(1, abs=1e-5)
        worst[preset] = max(step.infeasibility for step in problem.solver_stats.extra_stats.history)
    assert worst["sdpip"] < 1e-12 and min(worst["paper"], worst["kato"]) > 1e-2
