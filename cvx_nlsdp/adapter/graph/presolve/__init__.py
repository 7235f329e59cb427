"""Takes out of a draft the unknowns that its constraints settle, and the rows that cannot bind.

A removed unknown becomes its value plus a *probe*, an input that is always zero. The gradient of
the Lagrangian in the probe then gives the multipliers of the rows that settled the unknown.
"""

from .candidates import Candidates
from .reduction import Reduction, presolved, unreduced

__all__ = ["Candidates", "Reduction", "presolved", "unreduced"]
