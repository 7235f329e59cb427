"""`Result`, and the text, HTML, plots and progress that show it.

Stored pickles name the classes below by this path.
"""

from .records import Iteration, LocalOptimum, Margin, Residuals
from .result import Result

__all__ = ["Iteration", "LocalOptimum", "Margin", "Residuals", "Result"]
