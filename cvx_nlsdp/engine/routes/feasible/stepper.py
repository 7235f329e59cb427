"""One step of the default method: a plain step where it is long, and nested centring otherwise."""

from ...maths.merit import Iterate, Merit, rounding_error
from ...maths.newton import NewtonSystem, Workspace
from ...maths.optimality import is_surely_inside
from ...maths.reduced import Proposal, ReducedModel
from ...maths.scaling import scale_pair
from .centring import centre
from .plain import plain_step

LARGEST_RADIUS = 4.0
# Holding the spectrum of X Z within these multiples of mu keeps H near the barrier's Hessian.
BAND = 0.1, 1e8
# A plain step shorter than this is crawling. Once one has crawled, only a full one is worth trying.
CRAWLING, NEARLY_FULL = 0.45, 0.9
EASY_CENTRING = 5  # Newton steps


class Stepper:
    """Holds the iterate, and the trust region's radius for the few unknowns."""

    def __init__(self, workspace: Workspace, w: Iterate) -> None:
        self.workspace, self.w = workspace, w
        self.radius, self.has_crawled = 1.0, False
        self._model: ReducedModel | None = None

    def start_afresh(self) -> None:
        """Forgets what was learned at a much lower mu."""
        self._model, self.has_crawled = None, False

    def widen(self) -> None:
        self.radius = max(self.radius, 1e-2)

    def model_for(self, merit: Merit) -> ReducedModel:
        """The Newton equations at the iterate, factored only if they have not been yet."""
        if self._model is None:
            kind, band = self.workspace.options.scaling, (BAND[0] * merit.mu, BAND[1] * merit.mu)
            scaling, Z = scale_pair(merit.layout, self.w.slack, self.w.Z, kind, band)
            self.w = self.w._replace(Z=Z)
            self._model = ReducedModel(NewtonSystem(self.workspace, self.w, merit, scaling), merit)
        elif self._model.merit is not merit:
            self._model.aim(merit)
        return self._model

    def advance(self, model: ReducedModel, proposal: Proposal) -> float | None:
        """Moves to a lower F_BP and returns the step length; None if no step lowers it."""
        before, length = self.w, self._step(model, proposal)
        if length is None or is_surely_inside(self.workspace.program, self.w.point):
            return length
        self.w, self._model = before, None
        self._shrink(proposal)
        return None

    def _step(self, model: ReducedModel, proposal: Proposal) -> float | None:
        merit, value = model.merit, model.merit.primal(self.w)
        if proposal.gain < 1e-6 * max(abs(value), merit.mu):
            value += 10 * rounding_error(self.w)
        centred = not model.system.w.is_interior  # nested centring leaves a model with a slack
        # Far from the path, what the model says about the few means little.
        near = centred or proposal.gain_many <= max(2 * merit.mu, 3 * proposal.gain_few)
        self._model = None
        if model.has_few and near:
            shortest = NEARLY_FULL if self.has_crawled else CRAWLING
            if length := self._plain(model, proposal, value, shortest):
                return length
            self.has_crawled = True
            for retry in (False, True):
                if self._nested(model, proposal, value, retry):
                    return 1.0
                if proposal.gain_few < 0.3 * proposal.gain_many:
                    break
                self.radius = proposal.length / 3
                proposal = model.propose(self.radius)
        proposal = _unobstructive(model, proposal)
        length = self._plain(model, proposal, value, 1e-2 if centred else 0.0)
        if length is None:
            self._shrink(proposal)
        return length

    def _plain(
        self, model: ReducedModel, proposal: Proposal, value: float, shortest: float
    ) -> float | None:
        step = plain_step(self.w, model, proposal, value, shortest)
        if step is None:
            return None
        self.w, alpha = step
        if alpha < 0.3 and proposal.gain_few > proposal.gain_many:
            self.radius = min(self.radius, max(proposal.length / 2, 1e-10))
        elif alpha > 0.5 and value - model.merit.primal(self.w) > 0.5 * alpha * proposal.gain:
            self._grow(proposal)
        return alpha

    def _nested(self, model: ReducedModel, proposal: Proposal, value: float, retry: bool) -> bool:
        goal = value - 0.1 * proposal.gain
        found = centre(self.w, model, proposal, goal)
        if found is None:
            return False
        self.w, self._model = found.w, found.model
        agrees = value - model.merit.primal(found.w) > 0.4 * proposal.gain
        if agrees and not retry and found.steps <= EASY_CENTRING:
            self._grow(proposal)
        return True

    def _shrink(self, proposal: Proposal) -> None:
        self.radius = max(min(self.radius, proposal.length) / 4, 1e-8)

    def _grow(self, proposal: Proposal) -> None:
        if proposal.length > 0.8 * self.radius:
            self.radius = min(2 * self.radius, LARGEST_RADIUS)


def _unobstructive(model: ReducedModel, proposal: Proposal) -> Proposal:
    """Shortens the step in the few until it leaves the many half the room they have alone."""
    if model.has_few:
        scaling = model.system.scaling
        room = min(1.0, scaling.primal_reach(model.base.dS))
        for _ in range(8):
            if scaling.primal_reach(proposal.d.dS) >= room / 2:
                break
            proposal = model.propose(proposal.length / 3)
    return proposal
