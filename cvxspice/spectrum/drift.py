"""A drift beyond the trend goes to the baseline, where it cannot pose as a slow line."""

import numpy as np
from numpy.polynomial import legendre

from ..lines.leastsquares import Tones
from ..lines.series import Series
from ..support.checks import Array

MOST_DEGREES = 8  # beyond the trend: what is slower than three cycles or so
SAMPLES_PER_DEGREE = 8
# In noise levels: what each real coefficient must gain, which chance gives once in 600 times.
PER_NUMBER = 5
# In cycles over the record, beyond the slowest line: up to here a polynomial may take a line's
# place, and the slowest needs to fit better by this many levels.
SLOW, DOUBT = 0.75, 10
DISGUISED = 3  # times the largest sample: with no trend, only so large a line is a drift


def with_drift(series: Series, tones: Tones) -> tuple[Series, Array] | None:
    """The series with the baseline that suits it best and the lines that stay, if that is news."""
    record, parts = series.record, 1 if series.is_real else 2
    cycles = (np.abs(tones.points) - series.slowest) * record.span
    is_slow, most = cycles < SLOW, min(MOST_DEGREES, series.room // (parts * SAMPLES_PER_DEGREE))
    if record.trend is None:
        is_slow &= np.abs(tones.amplitudes[:, 0]) > DISGUISED * np.abs(series.target).max()
    if most == 0 or not (is_slow.any() or record.drift or _leaves_a_drift(series, tones)):
        return None
    fits = [
        Tones(series.on(record.changed(drift=drift)), tones.points[~is_slow])
        for drift in range(most + 1)
    ]
    # The level is that just above what the highest degree takes away.
    above = np.array([(record.degree - record.drift + most + 2) / 2 / record.span])
    level = min(fits[-1].noise.at(above)[0][0], tones.noise.at(above)[0][0]) * 2 / parts
    level = max(level, series.enough / PER_NUMBER)
    costs = [fit.rss / level + PER_NUMBER * parts * drift for drift, fit in enumerate(fits)]
    drift = int(np.argmin(costs))
    if is_slow.any() and cycles.min() > 0.01 and record.trend is not None:
        doubt = DOUBT * (1 - cycles.min() / SLOW)
        if (
            tones.rss / level + PER_NUMBER * (parts * record.drift + 3 * is_slow.sum()) + doubt
            < costs[drift]
        ):
            return None
    if drift == record.drift and not is_slow.any():
        return None
    return series.on(record.changed(drift=drift)), tones.points[~is_slow]


def _leaves_a_drift(series: Series, tones: Tones) -> bool:
    """A quick look: whether any of the next polynomials stands out of the residual's variance."""
    record = series.record
    if record.trend is None or tones.rss <= series.enough:
        return False
    columns = legendre.legvander(record.rates / np.pi, record.degree + 3)[:, -3:]
    columns = record.project(record.weights[:, None] * columns)
    gains = np.abs(tones.residual[:, 0].conj() @ columns) ** 2 / (
        np.sum(np.abs(columns) ** 2, axis=0) + 1e-300
    )
    return bool(gains.max() > PER_NUMBER * tones.rss / max(tones.freedom, 1) * 1.5)
