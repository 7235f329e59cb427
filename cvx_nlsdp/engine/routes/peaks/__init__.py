"""The route for programs with families of constraints, such as one for each frequency."""

from .route import PeakRoute

__all__ = ["PeakRoute"]
