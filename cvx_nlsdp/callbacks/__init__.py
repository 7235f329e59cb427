"""The front end for problems given as plain Python functions."""

from .solve import minimize

__all__ = ["minimize"]
