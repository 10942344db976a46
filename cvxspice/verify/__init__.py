"""Checking numerically that formulations are the same problem."""

from .compare import verify
from .search import find_counterexample

__all__ = ["find_counterexample", "verify"]
