"""From a refit of a series to `Lines`, in the user's units."""

import numpy as np

from ..support.checks import Array
from .leastsquares import Tones
from .result import Findings, Levels, Lines, Uncertainty
from .series import Series, floor_of


def lines_of(
    series: Series, tones: Tones, shown: Array | None = None, findings: Findings | None = None
) -> Lines:
    """The lines that are `shown`, by default all. The others still help to fix the baseline."""
    record, shown = series.record, np.arange(len(tones)) if shown is None else shown
    amplitudes = series.scale * tones.amplitudes[:, 0] / record.phases(tones.points)
    knots, levels, freedom = floor_of(tones).knots
    parts = 2 if record.is_real else 1
    deviations = series.scale * np.sqrt(levels)
    least = (
        parts * deviations * np.sqrt(series.heights(freedom, knots, alone=True) / len(record.times))
    )
    return Lines(
        record,
        series.searched,
        tones.points[shown],
        amplitudes[shown],
        Uncertainty(*_uncertainty(series, tones)[:, shown]),
        record.baseline(tones.points, amplitudes),
        Levels(knots, deviations, least),
        findings,
    )


def _uncertainty(series: Series, tones: Tones) -> Array:
    """Each error is that of a function of the amplitude's parts and the frequency."""
    if len(tones) == 0:
        return np.empty((4, 0))
    record, (parts, amplitude, place, cross) = series.record, tones.spread
    covariance = np.block([[amplitude, cross], [cross.transpose(0, 2, 1), place]])
    variances = tones.levels[0] / (1 if record.is_real else 2)

    def error(*gradient: Array) -> Array:
        along = np.stack(gradient, axis=1)
        return np.sqrt(variances * np.abs(np.einsum("ki,kij,kj->k", along, covariance, along)))

    size, zero = np.hypot(*parts.T) + 1e-100, np.zeros(len(tones))
    cos, sin = parts.T / size
    frequency = error(zero, zero, zero + 1 / record.span)
    phase = error(-sin / size, cos / size, zero - 2 * np.pi * record.transform.middle / record.span)
    frequency[tones.is_pinned] = phase[tones.is_pinned] = np.nan
    return np.array(
        [frequency, series.scale * error(cos, sin, zero), phase, tones.alone / (2 * variances)]
    )
