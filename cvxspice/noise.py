"""The noise level by frequency, and how far above it noise alone will reach."""

import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.special

from .checks import Array
from .dictionaries import Sinusoids
from .record import Band, Record

WINDOW = 61  # independent bins in the running median
LEAST_BINS = 64  # and twice as many samples: a shorter record cannot tell colour from chance
MEDIAN = math.log(2)  # of a unit exponential, which is what each bin of a periodogram is


class Floor(NamedTuple):
    """The mean height of the noise's periodogram, and the degrees of freedom behind it."""

    frequencies: Array
    levels: Array
    freedom: float

    def at(self, frequencies: Array) -> Array:
        return np.interp(frequencies, self.frequencies, self.levels)


def periodogram(record: Record, weighted: Array, frequencies: Array) -> Array:
    """Scaled so that white noise has its variance as the mean."""
    waves = Sinusoids(record.times - record.middle, frequencies)
    return np.abs(waves.adjoint(record.weights * weighted)) ** 2 / len(weighted)


def noise_floor(
    record: Record, band: Band, residual: Array, fitted: Array, freedom: float, least: float
) -> Floor:
    """One level if the residual passes for white; if not, a running median of its periodogram.

    `fitted` holds the frequencies already removed, and `freedom` counts the real numbers left.
    """
    parts = 1 if record.is_real else 2
    variance = max(parts * np.vdot(residual, residual).real / freedom, least)
    white = Floor(np.zeros(1), np.array([variance]), freedom / 2)
    n_bins = int((band.high - band.low) * record.span)
    if n_bins < LEAST_BINS or freedom < 2 * LEAST_BINS or variance == least:
        return white
    frequencies = np.linspace(band.low, band.high, n_bins + 1)
    heights = periodogram(record, residual, frequencies)
    # A fitted line leaves a notch, which says nothing of the noise.
    clear = np.ones(len(frequencies), bool)
    below = np.searchsorted(frequencies, fitted).clip(1, n_bins)
    clear[below - 1] = clear[below] = False
    if clear.sum() < LEAST_BINS / 2:
        return white
    frequencies, heights = frequencies[clear], heights[clear]
    # Long gaps make neighbouring bins alike, so the window widens to hold as much as before.
    slots = np.histogram(record.times, WINDOW, weights=record.weights**2)[0]
    filled = slots.sum() ** 2 / (WINDOW * slots @ slots)
    width = int(min(WINDOW / filled, len(heights) / 3)) | 1
    local_freedom = min(width * filled * MEDIAN**2, freedom / 2)
    levels = scipy.ndimage.median_filter(heights, width, mode="mirror") / MEDIAN
    levels = np.maximum(levels, least)
    if _passes_for_white(levels[width // 2 :: width] / variance, local_freedom):
        return white
    return Floor(frequencies, levels, local_freedom)


def _passes_for_white(ratios: Array, freedom: float) -> bool:
    """Whether independent levels, over the overall one, scatter no more than chance allows."""
    scores = np.log(ratios) * math.sqrt(freedom)
    together = scipy.special.chdtrc(len(scores), scores @ scores / 1.1)  # the logarithm is skewed
    highest = len(scores) * scipy.special.ndtr(-scores.max())
    return bool(min(together, highest) > 0.005)


def n_trials(record: Record, band: Band) -> float:
    """The band's width times the record's effective length: about its number of bins."""
    share = record.weights**2 / len(record.times)
    times = record.times - record.middle
    variance = share @ (times - share @ times) ** 2
    return (band.high - band.low) * math.sqrt(4 * math.pi * variance)


def threshold(false_alarm: float, trials: float, freedom: float) -> float:
    """The height, over an estimated level, that noise passes somewhere with this probability.

    Rice's formula counts the crossings of a height T: trials·√T·exp(−T). With a level estimated
    from few samples, the exponential becomes the heavier tail of an F distribution.
    """
    height = 1.0
    for _ in range(4):
        crossings = 1 + trials * math.sqrt((freedom + 1) * height / (freedom + height))
        height = freedom * math.expm1(max(math.log(crossings / false_alarm), 0.1) / freedom)
    return height
