"""Branch and bound, for `global_gap` and for integer variables. docs/global.md describes it."""

from .driver import needs_branching, settle_bound, solve_by_branching

__all__ = ["needs_branching", "settle_bound", "solve_by_branching"]
