"""The one result of a solve, and its pictures."""

from .result import Fit, History, make_fit, primal_of, warn_if_short
from .run import Callback, Run

__all__ = ["Callback", "Fit", "History", "Run", "make_fit", "primal_of", "warn_if_short"]
