"""From samples to spectral lines, and from snapshots to directions."""

from .bearings import directions
from .estimate import line_spectrum

__all__ = ["directions", "line_spectrum"]
