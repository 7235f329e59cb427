"""The table of rules: how each kind of CVXPY atom and constraint is lowered to forms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

from ..errors import ModelError
from .builder import Builder
from .forms import Form

if TYPE_CHECKING:
    from .lowering import Lowering

# What may stand in for an expression without changing the problem.
UPPER = 1  # any upper bound: smaller is always better there, as in a minimised objective
LOWER = -1  # any lower bound
EXACT = 0  # only its value


@dataclass(frozen=True)
class Site:
    """One occurrence of an atom. `direction` is worked out only for rules that ask for it."""

    lowering: "Lowering"
    atom: Any
    direction: int

    @property
    def builder(self) -> Builder:
        return self.lowering.builder

    def refuse(self, reason: str) -> NoReturn:
        raise ModelError(f"Cannot use {describe(self.atom)} here: {reason}")


@dataclass(frozen=True)
class Rule:
    """`lower(site, *argument forms)` gives the atom's form.

    `directed` marks a rule that reads `site.direction`. `monotone(site)` gives +1 for each
    argument that the atom increases with, -1 where it decreases and 0 otherwise; by default
    CVXPY's own sign analysis decides.
    """

    lower: Callable[..., Form]
    directed: bool = False
    monotone: Callable[[Site], Sequence[int]] | None = None


# Keyed by exact class, since CVXPY's subclasses (log1p of log, multiply of @) change the meaning.
RULES: dict[type, Rule] = {}
REFUSALS: dict[type, str] = {}


def rule(
    *atoms: type, directed: bool = False, monotone: Callable[[Site], Sequence[int]] | None = None
) -> Callable[[Callable[..., Form]], Callable[..., Form]]:
    """Registers a function as the rule for these atom classes."""

    def register(lower: Callable[..., Form]) -> Callable[..., Form]:
        RULES.update(dict.fromkeys(atoms, Rule(lower, directed, monotone)))
        return lower

    return register


def rule_for(atom: Any) -> Rule:
    if (found := RULES.get(type(atom))) is not None:
        return found
    reason = REFUSALS.get(
        type(atom), "there is no rule for it. Write it with other atoms, or cvx_nlsdp.function."
    )
    raise ModelError(f"The atom {type(atom).__name__} in {describe(atom)} is unsupported: {reason}")


def describe(item: Any, limit: int = 120) -> str:
    """An expression or constraint on one short line."""
    try:
        text = " ".join(str(item).split())
    except RecursionError:
        text = type(item).__name__ + "(...)"
    return text if len(text) <= limit else f"{text[: limit - 25]} ... {text[-20:]}"
