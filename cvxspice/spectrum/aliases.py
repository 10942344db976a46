"""Long gaps give a line aliases that a local refit never crosses to. So each line is taken out in
turn, and the highest peaks of what is then left are tried in its place."""

import math
from collections.abc import Iterator

import numpy as np

from ..lines.leastsquares import Tones, optimise
from ..lines.periodogram import peaks, summits
from ..lines.refit import ROUGH
from ..lines.series import HARMONIC_TRIALS, Series
from ..support.checks import Array

SIDELOBE = 0.15  # of the window's peak: times whose sidelobes are all lower confuse no line
MOST_LINES, MOST_RIVALS = 12, 4  # the strongest lines, and the highest peaks for each
RIVAL = 0.6  # of a line's own peak: a lower one will not fit better, unless it is near the noise
AS_GOOD = 4.6  # in noise levels: a rival that fits this much worse has odds of 1 to 100
MOST_PASSES = 4
MOST_SEEDS, SEED_HARMONICS = (
    8,
    3,
)  # the peaks that may be a new line, and its harmonics that are tried
SAME_PEAK = 0.4  # in bins


def has_aliases(series: Series) -> bool:
    record, band = series.record, series.band
    lattice, n = record.transform.lattice, len(record.times)
    if lattice is not None and lattice.length == n and not np.ptp(record.weights):
        return False
    widest = min(2 * max(band.high, -band.low), np.inf if lattice is None else 0.5 / lattice.step)
    grid, size = record.transform.grid(0, widest, 1 / (3 * record.span))
    window = record.transform.energies(record.weights**2, grid, size) / n**2
    return len(peaks(window, SIDELOBE)) > 1


def _peaks_of(series: Series, values: Array, near: float, level: float) -> Array:
    """The peaks that could rival the one near a frequency, highest first."""
    periodogram = series.periodogram
    heights, first, spacing = (
        periodogram(values[:, 0]),
        periodogram.frequencies[0],
        periodogram.spacing,
    )
    own = heights[min(max(round((near - first) / spacing), 0), len(heights) - 1)]
    places, tops = summits(
        heights, peaks(heights, max(min(RIVAL * own, own - AS_GOOD * level), own / 4))
    )
    return first + spacing * places[np.argsort(-tops)]


def cost(series: Series, tones: Tones, level: float) -> float:
    """The misfit in units of that level, plus the logarithm of the odds against such lines.

    A harmonic was one of few places, and the user expects no line outside the band.
    """
    is_harmonic = series.is_harmonic(tones.points)
    surprises = np.where(series.is_searched(tones.points), 0, AS_GOOD) + math.log(
        series.trials[0] + 1
    )
    misfit = tones.rss / level / (2 if series.is_real else 1)
    return misfit + float(np.where(is_harmonic, math.log(HARMONIC_TRIALS), surprises).sum())


def first_line(series: Series, tones: Tones, candidate: float) -> Array:
    """Of a candidate and its aliases, the one that fits best with its harmonics, and those."""
    level, fits = tones.rss / max(tones.freedom, 1), []
    top = np.inf if series.band.period is None else series.band.high
    for frequency in [candidate, *_peaks_of(series, tones.residual, candidate, level)[:MOST_SEEDS]]:
        family = frequency * np.arange(1, 1 + min(SEED_HARMONICS, tones.freedom // 12 + 1))
        points = np.concatenate(
            [tones.points, family[np.abs(family) <= top] if len(family) > 1 else family]
        )
        fits.append(optimise(Tones(series, series.starts(points)), ROUGH, steps=2))
    return min(fits, key=lambda fit: fit.rss).points[len(tones) :]


def _rivals(series: Series, tones: Tones, line: int, level: float) -> Iterator[Tones]:
    """Refits with this line at other peaks, if they end up about as good or better."""
    own = tones.points[line]
    found = _peaks_of(series, tones.without(line), own, level)
    allowed = cost(series, tones, level) + AS_GOOD
    for frequency in found[np.abs(found - own) * series.record.span > SAME_PEAK][:MOST_RIVALS]:
        points = tones.points.copy()
        points[line] = frequency
        rival = Tones(series, series.starts(points))
        wanted = rival.rss + (allowed - cost(series, rival, level)) * level * (
            2 if series.is_real else 1
        )
        rival = optimise(rival, ROUGH, wanted=wanted)
        is_other = series.distances(rival.points, own[None]).min() > SAME_PEAK
        if is_other and cost(series, rival, level) < allowed:
            yield rival


def _strongest(tones: Tones) -> Iterator[tuple[int, float]]:
    lines = np.argsort(-tones.alone)[:MOST_LINES] if len(tones) else np.empty(0, int)
    return zip(lines.tolist(), tones.levels[0][lines].tolist(), strict=True)


def best_aliases(series: Series, tones: Tones) -> Tones:
    """The same number of lines, each at the alias that fits best."""
    for _ in range(MOST_PASSES):
        before = tones
        for line, level in _strongest(tones):
            least = cost(series, tones, level) - ROUGH
            for rival in list(_rivals(series, tones, line, level)):
                if (found := cost(series, rival, level)) < least:
                    tones, least = rival, found
        if tones is before:
            break
    return tones


def close_rivals(series: Series, tones: Tones) -> Array:
    """For each line, the frequency of an alias in the band that fits about as well, or NaN."""
    found = np.full(len(tones), np.nan)
    for line, level in _strongest(tones):
        rivals = [
            fit
            for fit in _rivals(series, tones, line, level)
            if series.is_searched(fit.points[line])
        ]
        if rivals:
            found[line] = min(rivals, key=lambda fit: fit.rss).points[line]
    return found
