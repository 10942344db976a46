"""Solvers in NumPy. Each is a generator of bounds, and `run` decides when to stop."""

from .run import run, steps

__all__ = ["run", "steps"]
