"""The feasible path: phase I, then steps that stay inside the matrix inequalities."""

from .feasibility import NoInterior, enter_domain
from .route import FeasibleRoute, first_iterate

__all__ = ["FeasibleRoute", "NoInterior", "enter_domain", "first_iterate"]
