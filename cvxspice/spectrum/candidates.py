"""Candidate lines from SPICE, with its threshold set just below what noise reaches."""

import math

import numpy as np

from ..dictionaries import Sinusoids
from ..lines.noise import Floor
from ..lines.record import Band, Record
from ..problem.model import Model
from ..support.checks import Array
from ..support.memory import require_memory

LEAST_Q = 1.2


class Weighted(Sinusoids):
    """Sinusoids with a weight on each sample, and a price for each atom.

    The price enters as the norm that a column is divided by, so that an atom in loud noise needs a
    larger correlation to be chosen. That is the weighted norm Σ c_k·π_k, on the native solver.
    """

    def __init__(self, record: Record, frequencies: Array, prices: Array) -> None:
        super().__init__(record.times, frequencies)
        self.weights = record.weights
        self.plain = Sinusoids(record.times, frequencies)
        self.norms = np.sqrt(len(record.times) * prices)

    def columns(self, index: Array) -> Array:
        return self.weights[:, None] * self.plain.columns(index)

    def multiply(self, x: Array) -> Array:
        return self.weights * self.plain.multiply(x)

    def adjoint(self, z: Array) -> Array:
        return self.plain.adjoint(self.weights * z)


def spice_model(
    record: Record, band: Band, values: Array, floor: Floor | None, trials: float, q: float | None
) -> Model:
    """SPICE for weighted, detrended values; `floor` allows for the colour of their noise."""
    n = len(values)
    half = math.ceil(band.high * record.span * (10 if n <= 1000 else 4))
    require_memory(400 * half, f"a grid of {2 * half:,} frequencies", "lower fmax")
    frequencies = np.arange(-half, half + 1) * (band.high / half)
    if band.period == 2 * band.high:
        frequencies = frequencies[:-1]  # the two ends are the same atom
    prices, height = np.ones(len(frequencies)), max(math.log(trials) - 0.8, 1)
    if floor is not None and len(floor.levels) > 1:
        levels = floor.at(np.abs(frequencies) if record.is_real else frequencies)
        prices = levels / floor.levels.mean()
        height = floor.freedom * math.expm1(height / floor.freedom)
    if q is None:
        # An atom enters when its height in the periodogram, over the noise's, passes N^(1 − 1/q).
        q = max(1 / (1 - math.log(min(height, n / 4)) / math.log(n)), LEAST_Q)
    return Model(Weighted(record, frequencies, prices), values, q=q)
