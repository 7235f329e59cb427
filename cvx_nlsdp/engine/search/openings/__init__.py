"""Openings: work on a simpler program that moves a start into a better basin."""

from .choice import opened

__all__ = ["opened"]
