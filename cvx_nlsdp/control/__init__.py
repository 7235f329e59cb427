"""Controller design: in one call (docs/control.md), or as tunable blocks (docs/blocks.md)."""

from .blocks import Block, feedback, ss, tf
from .design import Design, DesignError
from .goals import plot_goals
from .plant import Plant
from .region import Region
from .steps import plot_step
from .synthesis import Synthesis, synthesize

__all__ = [
    "Block",
    "Design",
    "DesignError",
    "Plant",
    "Region",
    "Synthesis",
    "feedback",
    "plot_goals",
    "plot_step",
    "ss",
    "synthesize",
    "tf",
]
