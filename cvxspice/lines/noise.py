"""The noise level by frequency, and how far above it noise alone will reach."""

import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.special

from ..dictionaries import Band, Sinusoids
from ..support.checks import Array
from .record import Record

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
    per_bin = filled * MEDIAN**2  # the median's efficiency

    def smoothed(size: int) -> Floor:
        levels = scipy.ndimage.median_filter(heights, size, mode="mirror") / MEDIAN
        return Floor(frequencies, np.maximum(levels, least), min(size * per_bin, freedom / 2))

    # A wider window gives a surer level, so take the widest that the narrow one does not refute.
    narrow = smoothed(width)
    wider = [smoothed(times * width) for times in (9, 3) if 2 * times * width <= len(heights)]
    for floor in (white, *wider):
        if _is_chance(narrow.levels / floor.at(frequencies), width, narrow.freedom):
            return floor
    return narrow


def _is_chance(ratios: Array, width: int, freedom: float) -> bool:
    """Whether a running median, over a smoother level, scatters no more than chance allows."""
    scores = np.log(ratios) * math.sqrt(freedom)
    apart = scores[width // 2 :: width]
    together = scipy.special.chdtrc(len(apart), apart @ apart / 1.1)  # the logarithm is skewed
    highest = 3 * len(apart) * scipy.special.ndtr(-scores.max())
    return bool(together > 0.005 and highest > 0.05)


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
