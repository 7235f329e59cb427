"""Turns CVXPY expression trees into a Program, and a solution back into values and duals."""

from . import rules  # noqa: F401  (registers the rules)
from .model import Model

__all__ = ["Model"]
