"""The slack route: a definite S stands in for X(x), so it starts anywhere and needs no interior."""

from .route import SlackRoute

__all__ = ["SlackRoute"]
