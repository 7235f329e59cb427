"""Nonconvex semidefinite programs in CVXPY. Importing this registers method="shifted_kkt"."""

from . import method  # noqa: F401  (registers the solve method)
from .errors import ModelError, ModelWarning
from .result import Result

__all__ = [
    "ModelError",
    "ModelWarning",
    "Result",
]
