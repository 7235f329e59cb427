"""The path by which atoms that were written for version 0.1 import rules."""

from .trees.registry import Site, rule

__all__ = ["Site", "rule"]
