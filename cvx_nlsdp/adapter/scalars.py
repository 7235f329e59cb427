"""The path by which atoms that were written for version 0.1 import functions of one scalar."""

from .graph.scalars import Scalar

__all__ = ["Scalar"]
