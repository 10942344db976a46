"""Candidate lines from SPICE, with its threshold set just below what noise reaches."""

import math

import numpy as np

from ..dictionaries import Band, Sinusoids
from ..lines.noise import Floor
from ..lines.record import Record
from ..problem.model import Model
from ..problem.penalties import Penalty
from ..support.checks import Array
from ..support.memory import require_memory

LEAST_Q = 1.2  # nearer to 1 the fit takes in the noise, and is dense and slow
# Grid points for each bin. A short record can afford the finer grid, and its close pairs need it.
FINE, COARSE, SHORT_RECORD = 10, 4, 1000
BELOW_NOISE = 0.8  # in noise levels: how far below the noise's likely highest peak atoms enter
HIGHEST_SHARE = 1 / 4  # of N: in a tiny record, a real tone's two atoms must still get in


def spice_model(
    record: Record, band: Band, values: Array, floor: Floor | None, trials: float, q: float | None
) -> Model:
    """SPICE for weighted, detrended values; `floor` allows for the colour of their noise.

    Each atom's weight is the noise level at its frequency, so that in loud noise it needs a larger
    correlation to be chosen. Each sample's variance is the common level over its weight².
    """
    n, frequencies = len(values), _grid(record, band)
    prices: Array | float = 1.0
    height = max(math.log(trials) - BELOW_NOISE, 1)
    if floor is not None and len(floor.levels) > 1:
        levels = floor.at(np.abs(frequencies) if record.is_real else frequencies)
        prices = levels / floor.levels.mean()
        height = floor.freedom * math.expm1(height / floor.freedom)
    if q is None:
        # An atom enters when its height in the periodogram, over the noise's, passes N^(1 − 1/q).
        q = max(1 / (1 - math.log(min(height, HIGHEST_SHARE * n)) / math.log(n)), LEAST_Q)
    shape = record.weights**2 if np.ptp(record.weights) else 1.0
    model = Model(Sinusoids(record.times, frequencies), values / record.weights, q=q)
    return model.with_penalties(Penalty(1, prices), Penalty(math.inf, n ** (1 / q) * shape))


def _grid(record: Record, band: Band) -> Array:
    points = FINE if len(record.times) <= SHORT_RECORD else COARSE
    half = math.ceil(band.high * record.span * points)
    require_memory(400 * half, f"a grid of {2 * half:,} frequencies", "lower fmax")
    frequencies = np.arange(-half, half + 1) * (band.high / half)
    return (
        frequencies[:-1] if band.period == 2 * band.high else frequencies
    )  # its ends are one atom
