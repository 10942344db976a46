"""From samples to spectral lines."""

from .estimate import line_spectrum

__all__ = ["line_spectrum"]
