"""Turns CVXPY expression trees into a Program, and a solution back into values and duals."""

from .trees import rules  # noqa: F401  (registers the rules)
from .trees.model import Model

__all__ = ["Model"]
