"""The one result of a solve, and its pictures."""

from .result import Fit, History, make_fit, primal_of, warn_if_short

__all__ = ["Fit", "History", "make_fit", "primal_of", "warn_if_short"]
