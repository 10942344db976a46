"""Nonlinear least squares for the frequencies and amplitudes of some lines.

This is Levenberg–Marquardt on the normal equations, with the amplitudes solved exactly at every
step. SciPy's solvers factor the whole Jacobian instead, which is slow for a long record.
"""

from functools import cached_property

import numpy as np

from ..dictionaries import Band
from ..support.checks import Array
from .record import Record

MAX_STEPS = 50
# In bins: a slower line cannot be told from a fitted constant, and would grow without bound.
SLOWEST = 0.05


class Tones:
    """The best amplitudes, at the middle of the record, for lines at these frequencies.

    Parameters are ordered as real parts, imaginary parts, then frequencies in bins. Complex
    samples count as two real ones.
    """

    def __init__(self, record: Record, target: Array, frequencies: Array) -> None:
        self.record, self.target, self.frequencies = record, target, frequencies
        k = len(frequencies)
        self._waves = record.weights[:, None] * record.waves(record.times, frequencies)
        self._linear = np.hstack([self._real(self._waves), self._real(1j * self._waves)])
        self.gram = self._linear.T @ self._linear
        inverse = _inverse(self.gram, len(target))
        flat = self._flat(target)
        parts = inverse @ (self._linear.T @ flat)
        parts += inverse @ (self._linear.T @ (flat - self._linear @ parts))
        self._left = flat - self._linear @ parts
        self.amplitudes = parts[:k] + 1j * parts[k:]
        self.rss = float(self._left @ self._left)

    def __len__(self) -> int:
        return len(self.frequencies)

    def _flat(self, values: Array) -> Array:
        return values if self.record.is_real else np.concatenate([values.real, values.imag])

    def _real(self, columns: Array) -> Array:
        return self._flat(
            self.record.project(columns.real.copy() if self.record.is_real else columns)
        )

    @property
    def residual(self) -> Array:
        n = len(self.target)
        return self._left if self.record.is_real else self._left[:n] + 1j * self._left[n:]

    @property
    def freedom(self) -> int:
        """How many real numbers the fit leaves to the noise."""
        parts = 1 if self.record.is_real else 2
        return parts * (len(self.target) - self.record.nuisance.shape[1]) - 3 * len(self)

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        """JᵀJ and Jᵀ·residual, with each frequency's column divided by its line's magnitude."""
        record = self.record
        rates = 2j * np.pi * (record.times - record.middle) / record.span
        slopes = self._real(rates[:, None] * self._waves * np.exp(1j * np.angle(self.amplitudes)))
        cross = self._linear.T @ slopes
        matrix = np.block([[self.gram, cross], [cross.T, slopes.T @ slopes]])
        return matrix, np.concatenate([np.zeros(2 * len(self)), slopes.T @ self._left])


def _inverse(gram: Array, n_samples: int) -> Array:
    """The pseudo-inverse: at the Nyquist frequency a real tone has no sine."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-13 * n_samples
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T


def within(record: Record, band: Band, frequencies: Array) -> Array:
    """Frequencies brought into the band, out of its holes, and away from a fitted constant."""
    if band.period is not None and band.high - band.low > band.period * (1 - 1e-9):
        frequencies = band.low + (frequencies - band.low) % band.period
        frequencies = np.where(frequencies < band.high, frequencies, band.low)
    frequencies = frequencies.clip(band.low, band.high)
    for low, high in band.holes:
        edges = np.where(frequencies - low < high - frequencies, low, high)
        frequencies = np.where((frequencies > low) & (frequencies < high), edges, frequencies)
    if record.trend is None:
        return frequencies
    return np.copysign(np.maximum(np.abs(frequencies), SLOWEST / record.span), frequencies)


def optimise(tones: Tones, band: Band, least: float, wanted: float) -> Tones:
    """Move the frequencies until little is left to gain, or too little to get down to `wanted`."""
    record, k, damping = tones.record, len(tones), 1e-6
    for _ in range(MAX_STEPS if k else 0):
        matrix, slope = tones.normal_equations
        # A line that presses against the edge of the band stays there.
        nudge = np.sign(slope[2 * k :]) * 1e-3 / record.span
        moved = within(record, band, tones.frequencies + nudge) != tones.frequencies
        inside = (tones.frequencies > band.low) & (tones.frequencies < band.high)
        free = np.concatenate([np.ones(2 * k, bool), moved & (inside | (not record.is_real))])
        ridge = np.repeat([1e-13, damping], [2 * k, k]) * len(tones.target)
        step = np.zeros(3 * k)
        step[free] = np.linalg.solve((matrix + np.diag(ridge))[np.ix_(free, free)], slope[free])
        noise = max(tones.rss / tones.freedom, least)
        if step @ slope < max(1e-3 * k * noise, (tones.rss - wanted) / 20):
            break
        bins = step[2 * k :] / np.maximum(np.abs(tones.amplitudes), 1e-100)
        frequencies = tones.frequencies + bins.clip(-0.3, 0.3) / record.span
        trial = Tones(record, tones.target, within(record, band, frequencies))
        if trial.rss < tones.rss:
            tones, damping = trial, max(damping / 10, 1e-12)
        elif (damping := max(10 * damping, 1e-4)) > 1e3:
            break
    return tones
