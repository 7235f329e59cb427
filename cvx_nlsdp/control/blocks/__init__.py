"""Linear systems with tunable coefficients. docs/blocks.md is the guide.

A block keeps the diagram that the user wrote. Its matrices come from that diagram in two steps:
`wiring` finds the fewest copies of each part that give the same transfer function, and
`realisation` joins those copies' matrices.
"""

from .block import Block, feedback, ss, tf

__all__ = ["Block", "feedback", "ss", "tf"]
