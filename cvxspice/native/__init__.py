"""Solvers in NumPy. Each is a generator of bounds, and `run` decides when to stop."""

from .run import Callback, run

__all__ = ["Callback", "run"]
