"""Controller design in one call. docs/control.md is the guide."""

from .design import Design, DesignError
from .plant import Plant
from .region import Region
from .synthesis import Synthesis, synthesize

__all__ = ["Design", "DesignError", "Plant", "Region", "Synthesis", "synthesize"]
