"""The methods that a new norm has to beat. None of them carries a certificate.

Each takes a dictionary and y as `Model` does, and its result goes into `monte_carlo` as it is.
"""

from .classical import capon, esprit, music, periodogram
from .iterative import iaa, likes, slim

__all__ = ["capon", "esprit", "iaa", "likes", "music", "periodogram", "slim"]
