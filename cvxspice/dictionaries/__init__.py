"""Dictionaries: the matrix B, stored or implicit, and the continuum of all frequencies."""

from .base import Dictionary, Unit, as_dictionary
from .continuum import Continuum, continuum
from .fourier import Fourier, fourier
from .sinusoids import Sinusoids, Steering, lattice_step, sinusoids, steering, unit_circle

__all__ = [
    "Continuum",
    "Dictionary",
    "Fourier",
    "Sinusoids",
    "Steering",
    "Unit",
    "as_dictionary",
    "continuum",
    "fourier",
    "lattice_step",
    "sinusoids",
    "steering",
    "unit_circle",
]
