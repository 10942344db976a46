"""Solving with a custom norm: natively if it is linear, and otherwise on a working set of atoms."""

from .entry import entry_ratio
from .run import iterate, run

__all__ = ["entry_ratio", "iterate", "run"]
