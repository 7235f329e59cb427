"""The default method: Algorithms 1 and 2 on strictly feasible iterates."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ....core.program import Array, Point, Program
from ...maths.merit import Iterate, Merit
from ...maths.newton import Breakdown, Workspace
from ...maths.optimality import equality_shift, infeasibility
from ...maths.reduced import ReducedModel
from ..route import Run
from .anchor import anchor
from .finish import Finish
from .runaway import Drift, Runaway
from .stepper import Stepper

MU_RATIO = 0.2
LEAST_RATIO = 1e-3
# An affine equality cannot bend a step, so its shift can be slight.
AFFINE_SHIFT, CURVED_SHIFT = 1e-6, 1e-2
PENALTY = 30  # the first penalty on the equalities, in duality gaps
JAMMED = 0.1  # a step length
WINDOW = 10  # a stage is stuck when this many steps together gain less than mu
HUGGING = 10  # and it hugs the boundary when they gain this many times mu
LONGEST_STAGE = 200
WIDE_GAP, VAST_GAP = 1e-4, 0.1  # relative to f
MOST_STEPS = 5000  # Newton systems, unless max_iters allows more
OFF_PATH = 3  # a step that gains this many duality gaps shows that mu fell too early
LOOKAHEAD = 0.2  # the least radius within which a centred point has nothing to gain

Done = Callable[[Iterate, float, bool], bool]


def damped_merit(
    workspace: Workspace, point: Point, y: Array, mu: float, least_shift: Array | float = 0.0
) -> Merit:
    """F for this mu. The damping stops -log det X from rewarding growth without bound."""
    program, layout = workspace.program, workspace.program.layout
    weight = AFFINE_SHIFT if program.structure.affine_equalities else CURVED_SHIFT
    shift = equality_shift(program, point.f, y, mu, workspace.options.tol, weight)
    sizes = np.maximum(program.scales.X, point.X[layout.diagonal])
    shift = np.maximum(shift, least_shift)
    return Merit(layout, mu, shift, layout.diag(1 / sizes), anchor=anchor(workspace, point))


def gentle_shift(program: Program, point: Point, mu: float) -> Array:
    """The shift under which the equalities' penalty is a few duality gaps.

    Steps that insist on distant equalities jam against the boundary, or land on a curved set
    without regard to f.
    """
    sizes, gap = program.scales.g, mu * max(program.layout.order, 1)
    return sizes**2 * np.sum((point.g / sizes) ** 2) / (PENALTY * gap)


class Path:
    """`done(w, mu, centred)` may end the run early; it sees every iterate and every stage's end.

    `is_alone()` tells whether no other route could take over, so that a crawl is the only way on.
    """

    def __init__(
        self,
        run: Run,
        workspace: Workspace,
        w: Iterate,
        mu: float,
        done: Done | None = None,
        is_alone: Callable[[], bool] = lambda: False,
    ) -> None:
        self.workspace, self.monitor, self.is_alone = workspace, run.monitor, is_alone
        self.done = done or (lambda w, mu, centred: False)
        self.stepper, self.finish = Stepper(workspace, w), Finish(workspace)
        self.merit = damped_merit(workspace, w.point, w.y, mu)
        self._eased: Array | None = None  # the gentle shift, divided by mu^2
        self.order = max(workspace.program.layout.order, 1)
        self.steps = 0  # in the current stage
        self._values: list[float] = []  # of F_BP, since it last changed
        self._watches = (
            Runaway(workspace.program, workspace.split.few),
            Drift(workspace.program, self.monitor.steps),
        )
        self.ended = self._is_futile = False
        self._last_step = self.monitor.steps + max(MOST_STEPS, workspace.options.max_iters or 0)
        if not workspace.program.structure.affine_equalities:
            self._ease_equalities()

    def follow(self) -> Iterate:
        """The iterate that meets the tolerance, or the best that could be reached."""
        with suppress(Breakdown):
            self._algorithm_1()
        return self.finish.best_beside(self.stepper.w)

    def _algorithm_1(self) -> None:
        ratio, was_centred, first = MU_RATIO, True, True
        while True:
            before = self.stepper.w.point.f
            centred, mu = self._algorithm_2(first), self.merit.mu
            if self.ended or self.done(self.stepper.w, mu, True):
                return
            fall = before - self.stepper.w.point.f
            if self._is_futile or not (centred or self._forgives(was_centred, fall)):
                self._settle(fall)
                return
            if self.steps <= 1:  # one step a stage: the finish is superlinear
                ratio = max(ratio**1.5, LEAST_RATIO)
            elif self.steps > 2:
                ratio = MU_RATIO
            target = self.finish.last_mu(self.stepper.w)
            self._set_mu(max(ratio * mu, min(target, mu)))
            was_centred, first = centred, False

    def _algorithm_2(self, first: bool) -> bool:
        """Steps until the iterate is centred, which gives True, or stuck."""
        stepper, failures = self.stepper, 0
        self.steps, self._values = 0, []
        while not (self.ended or self._is_futile):
            model = stepper.model_for(self.merit)
            if first or self.steps:
                centred = self._is_centred(model)
                if self._is_last() and self.finish.is_over(model.system, centred):
                    self.ended = True
                    break
                if centred:
                    return True
                self._values.append(self.merit.primal(stepper.w))
                if self._recent_gain() < 1 or failures >= 2 or self.steps >= LONGEST_STAGE:
                    break
            before, proposal = stepper.w.point.f, model.propose(stepper.radius)
            length = stepper.advance(model, proposal)
            self.steps += 1
            failures = failures + 1 if length is None else 0
            if length is not None:
                self.monitor.observe(stepper.w, self.merit.mu, length)
                self.ended = self.done(stepper.w, self.merit.mu, False)
                step = self.monitor.steps
                lost = any(watch.is_evident(stepper.w.point, step) for watch in self._watches)
                self._is_futile = lost or step > self._last_step
                jammed = first and length < JAMMED
                self._adapt(min(before - stepper.w.point.f, proposal.gain_few), jammed)
        return False

    def _adapt(self, fall: float, jammed: bool) -> None:
        """Changes the merit function when a step shows that it asks for too much at once."""
        gap, workspace = self.order * self.merit.mu, self.workspace
        is_convex = not len(workspace.split.few) and workspace.split.convex and not workspace.bfgs
        if jammed and len(self.merit.shift) and self._eased is None:
            self._ease_equalities()
        elif self.steps > 1 and fall > OFF_PATH * gap:
            self._raise_mu(fall)
        elif is_convex and HUGGING < self._recent_gain() < np.inf:
            # Along a curved boundary each step gains about mu, however far there is to go.
            shift = self.merit.shift
            self._raise_mu(10 * gap)
            if infeasibility(workspace.program, self.stepper.w.point) > 1e-3:
                self._eased = shift / self.merit.mu**2  # the equalities tighten from here

    def _recent_gain(self) -> float:
        """How far F_BP has fallen over the last few steps, in units of mu."""
        if len(self._values) <= WINDOW:
            return np.inf
        return (self._values[-WINDOW - 1] - self._values[-1]) / self.merit.mu

    def _forgives(self, was_centred: bool, fall: float) -> bool:
        """Whether to lower mu after a stuck stage, in which f fell by `fall`."""
        if self._is_last():
            return False
        size, gap = abs(self.stepper.w.point.f), self.order * self.merit.mu
        if was_centred or gap > VAST_GAP * size or fall > gap > WIDE_GAP * size:
            return True
        return self._has_more_to_gain(fall) and self.is_alone()

    def _has_more_to_gain(self, fall: float) -> bool:
        """The last stage's `fall` tells how much a valley still holds."""
        return max(self.order * self.merit.mu, 10 * fall) > WIDE_GAP * abs(self.stepper.w.point.f)

    def _settle(self, fall: float) -> None:
        """Ends a crawl on the floor of its valley and not on a wall, and closes a narrow gap there.

        Where the infimum lies at infinite gain, going on along the valley only adds rounding.
        """
        while self._cross_valley() and not (self._is_last() or self._has_more_to_gain(fall)):
            self._set_mu(max(MU_RATIO * self.merit.mu, self.finish.last_mu(self.stepper.w)))

    def _cross_valley(self) -> bool:
        """Steps that leave the valley's own direction alone. False once they are of no more use."""
        for _ in range(WINDOW):
            model = self.stepper.model_for(self.merit)
            if self.finish.is_over(model.system, False) or not model.has_few:
                return False
            proposal = model.across(LOOKAHEAD)
            if proposal.gain <= self.merit.mu / 10 and not self._is_last():
                break
            length = self.stepper.advance(model, proposal)
            if length is None:
                break
            self.monitor.observe(self.stepper.w, self.merit.mu, length)
        return True

    def _is_centred(self, model: ReducedModel) -> bool:
        mu, ahead = self.merit.mu, model.propose(max(self.stepper.radius, LOOKAHEAD))
        return ahead.gain <= mu and model.system.scaling.products.max(initial=0) <= 5 * mu

    def _is_last(self) -> bool:
        return self.merit.mu <= 3 * self.finish.last_mu(self.stepper.w)

    def _ease_equalities(self) -> None:
        w, mu = self.stepper.w, self.merit.mu
        gentle = gentle_shift(self.workspace.program, w.point, mu)
        self._eased = gentle / mu**2
        self.merit = damped_merit(self.workspace, w.point, w.y, mu, gentle)
        self.stepper.start_afresh()
        self._values = []

    def _raise_mu(self, gap: float) -> None:
        self._set_mu(max(gap / self.order, self.merit.mu))
        self.stepper.start_afresh()
        self._values = []

    def _set_mu(self, mu: float) -> None:
        w = self.stepper.w
        least: Array | float = 0.0
        if self._eased is not None:
            least = np.minimum(self._eased * mu**2, self.merit.shift)
        self.merit = damped_merit(self.workspace, w.point, w.y, mu, least)
        self.stepper.widen()
