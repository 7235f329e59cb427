"""The table of rules: how each kind of CVXPY atom and constraint is lowered to forms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

from ...core.naming import describe
from ...errors import ModelError
from ..graph.builder import Builder
from ..graph.forms import Form
from .lowering import EXACT, LOWER, UPPER, Lowering

# Flags for what is known of a function's curvature; 0 means nothing.
CONVEX, CONCAVE, AFFINE = 1, 2, 3
NEEDED = {UPPER: CONVEX, LOWER: CONCAVE, EXACT: AFFINE}  # for a convex problem, by direction


class Site(NamedTuple):
    """One occurrence of an atom. `direction` is worked out only for rules that ask for it."""

    lowering: Lowering
    atom: Any
    direction: int
    curvatures: Sequence[int] = ()  # of the arguments' forms, once they are lowered

    @property
    def builder(self) -> Builder:
        return self.lowering.builder

    def sign(self, argument: int = 0) -> int:
        return self.lowering.sign(self.atom.args[argument])

    def is_concave(self, argument: int = 0) -> bool:
        return bool(self.curvatures[argument] & CONCAVE)

    def refuse(self, reason: str) -> NoReturn:
        raise ModelError(f"Cannot use {describe(self.atom)} here: {reason}")

    def require(self, direction: int, advice: str, subject: str = "it") -> None:
        """Refuses an atom with kinks, unless a bound in this direction may stand in for it."""
        if self.require_direction(subject) != direction:
            uses = {UPPER: "minimised or bounded above", LOWER: "maximised or bounded below"}
            self.refuse(f"{subject} is not smooth, so it can only be {uses[direction]}. {advice}")

    def require_direction(self, subject: str = "it") -> int:
        """The direction, for an atom with kinks that a bound from either side can replace."""
        if self.direction == EXACT:
            self.refuse(
                f"{subject} is not smooth, and its exact value counts: it is in an equality or a "
                "matrix inequality, or under a factor or function whose direction is unknown. If "
                "a bound will do, put a new variable t in its place and constrain it to be <= t "
                "or >= t. If a sign is known, declare it with nonneg=True."
            )
        return self.direction


@dataclass(frozen=True)
class Rule:
    """`lower(site, *argument forms)` gives the atom's form.

    `directed` marks a rule that reads `site.direction`. `monotone(site)` gives +1 for each
    argument that the atom increases with, -1 where it decreases and 0 otherwise. `sign(site)`
    gives +1, -1 or 0, and `curvature(site, *argument forms)` the atom's own curvature flags.
    Where one of the three is left out, CVXPY's formula for the atom decides.
    """

    lower: Callable[..., Form]
    directed: bool = False
    monotone: Callable[[Site], Sequence[int]] | None = None
    sign: Callable[[Site], int] | None = None
    curvature: Callable[..., int] | None = None


# Keyed by exact class, since CVXPY's subclasses (log1p of log, multiply of @) change the meaning.
RULES: dict[type, Rule] = {}
REFUSALS: dict[type, str] = {}
REWRITES: dict[type, Callable[[Any], Any]] = {}


def rule(
    *atoms: type,
    directed: bool = False,
    monotone: Callable[[Site], Sequence[int]] | None = None,
    sign: Callable[[Site], int] | None = None,
    curvature: Callable[..., int] | None = None,
) -> Callable[[Callable[..., Form]], Callable[..., Form]]:
    """Registers a function as the rule for these atom classes."""

    def register(lower: Callable[..., Form]) -> Callable[..., Form]:
        RULES.update(dict.fromkeys(atoms, Rule(lower, directed, monotone, sign, curvature)))
        return lower

    return register


def rewrite(*atoms: type) -> Callable[[Callable[[Any], Any]], Callable[[Any], Any]]:
    """Registers a function that gives an equal expression to lower in an atom's place, or None."""

    def register(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        REWRITES.update(dict.fromkeys(atoms, function))
        return function

    return register


def unknown(*_: Any) -> int:
    """The `sign` or `curvature` of an atom about which nothing can be said."""
    return 0


def not_monotone(site: Site) -> Sequence[int]:
    return [0] * len(site.atom.args)


def rule_for(atom: Any) -> Rule:
    if (found := RULES.get(type(atom))) is not None:
        return found
    reason = REFUSALS.get(
        type(atom), "there is no rule for it. Write it with other atoms, or cvx_nlsdp.function."
    )
    raise ModelError(f"The atom {type(atom).__name__} in {describe(atom)} is unsupported: {reason}")
