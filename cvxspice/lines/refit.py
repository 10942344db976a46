"""From candidate frequencies to the lines that least squares supports."""

import math

import numpy as np

from ..dictionaries import Band
from ..problem.penalties import lp_norm
from ..support.checks import Array
from ..support.memory import require_memory
from ..support.threads import single_threaded
from .leastsquares import Tones, optimise, within
from .noise import Floor, n_trials, noise_floor, threshold
from .record import Record
from .result import Lines, Uncertainty

# Relative to the samples' size: anything smaller is rounding, not noise.
ROUNDING = 1e-11
# A tone leaves a mirror point for a gain of this many noise levels: once in a thousand by chance.
PINNING = 7
PIN_REACH = 0.5  # in bins: further out, a tone and its mirror image are resolved
# In bins: lines this close are one, and so are these if their amplitudes are undetermined.
MERGED, UNRESOLVED = 0.01, 0.25
COUPLED = 0.7  # a line with less of its energy to itself has a rival, and a poor quadratic model


class Refit:
    """Fits lines to one record and drops those that its noise could have made."""

    def __init__(self, record: Record, band: Band, false_alarm: float | None) -> None:
        self.record, self.band, self.false_alarm = record, band, false_alarm
        weighted = record.weights * record.values
        self.scale = lp_norm(weighted, 2) / math.sqrt(len(weighted)) or 1.0
        self.target = record.project(weighted / self.scale)
        self.trials = n_trials(record, band)
        self.empty = Tones(record, self.target, np.empty(0))

    def floor(self, tones: Tones) -> Floor:
        freedom = max(tones.freedom, 1)
        return noise_floor(
            self.record, self.band, tones.residual, tones.frequencies, freedom, ROUNDING**2
        )

    def settle(self, candidates: Array) -> Tones:
        """The refitted lines that survive, from candidates with the likeliest first."""
        room = self.empty.freedom
        candidates = candidates[: (room - 1) // 3 if self.false_alarm is None else room // 4]
        n, k = len(self.target), len(candidates)
        require_memory(
            400 * n * k, f"refitting {k} lines to {n} samples", "use a larger q for fewer lines"
        )
        if k == 0:
            return self.empty
        # At its mirror point a real tone has no slope, so none starts there.
        inset = min(0.2 / self.record.span, (self.band.high - self.band.low) / 2)
        if self.record.is_real:
            candidates = candidates.clip(self.band.low + inset, self.band.high - inset)
        with single_threaded():
            tones = self._fit(candidates)
            while len(tones) and (simpler := self._simpler(tones)) is not None:
                tones = simpler
        return tones

    def _fit(self, frequencies: Array, wanted: float = math.inf) -> Tones:
        start = Tones(self.record, self.target, within(self.record, self.band, frequencies))
        return optimise(start, self.band, ROUNDING**2, wanted)

    def _simpler(self, tones: Tones) -> Tones | None:
        """The fit with one less thing in it, if the data do not need that thing."""
        floor = self.floor(tones)
        # What a line adds to the fit is measured in units of its noise's mean height.
        level = floor.at(tones.frequencies) * (2 if self.record.is_real else 1)
        undetermined = self._uncertainty(tones, floor).magnitude > np.abs(tones.amplitudes)
        pinned = self._pinned(tones, level, undetermined)
        if pinned is not None:
            return pinned
        height = 0.0
        if self.false_alarm is not None:
            height = threshold(self.false_alarm, self.trials, floor.freedom)
        return self._dropped(tones, level, height, self._collapsed(tones, undetermined))

    def _pinned(self, tones: Tones, level: Array, undetermined: Array) -> Tones | None:
        """The fit with a line moved onto a mirror point that it cannot be told from."""
        for edge in self._mirror_points():
            distance = np.abs(tones.frequencies - edge) * self.record.span
            for k in np.flatnonzero((distance > 0) & (distance < PIN_REACH)):
                pinned = self._fit(np.where(np.arange(len(tones)) == k, edge, tones.frequencies))
                if undetermined[k] or pinned.rss - tones.rss < PINNING * level[k]:
                    return pinned
        return None

    def _collapsed(self, tones: Tones, undetermined: Array) -> Array:
        """Two lines that close in on each other are one line whose amplitude drifts."""
        frequencies = tones.frequencies
        apart = np.abs(frequencies - frequencies[:, None]) + np.diag(np.full(len(tones), np.inf))
        if self.band.period is not None:
            apart = np.minimum(apart, np.abs(self.band.period - apart))
        bins = apart.min(axis=1) * self.record.span
        return (bins < MERGED) | (undetermined & (bins < UNRESOLVED))

    def _dropped(self, tones: Tones, level: Array, height: float, collapsed: Array) -> Tones | None:
        """The fit without the lines that add less than `height` times their noise level."""
        frequencies, needed = tones.frequencies, level * height
        alone, jointly = _energies(tones)
        # Only a line that others could stand in for needs a refit to tell what it adds.
        coupled = jointly < COUPLED * alone
        idle = np.flatnonzero(~coupled & (jointly < needed))
        if len(idle) > 1 and tones.freedom > min(30 * len(tones), 300):  # the level is sure
            return self._fit(np.delete(frequencies, idle))
        weakest = np.argsort(np.where(collapsed, 0, jointly / level))
        doubtful = collapsed | (jointly < np.where(coupled, 2, 1.1) * needed + 1e-4 * alone)
        for k in weakest[doubtful[weakest]][:3]:  # if these are needed, so are the stronger
            allowed = math.inf if collapsed[k] else tones.rss + needed[k]
            rest = self._fit(np.delete(frequencies, k), allowed)
            if rest.rss < allowed:
                return rest
        return None

    def _mirror_points(self) -> list[float]:
        """The edges of the band at which a real tone meets its own mirror image."""
        low, high, period, _ = self.band
        if not self.record.is_real:
            return []
        zero = [low] if low == 0 and self.record.trend is None else []
        return zero + ([high] if period is not None and math.isclose(high, period / 2) else [])

    def _uncertainty(self, tones: Tones, floor: Floor) -> Uncertainty:
        record, k = self.record, len(tones)
        level = floor.at(tones.frequencies)
        variance = level if record.is_real else level / 2
        size, phase = np.abs(tones.amplitudes) + 1e-100, np.angle(tones.amplitudes)
        matrix = tones.normal_equations[0].copy()
        pinned = np.flatnonzero(np.isin(tones.frequencies, self._mirror_points()))
        # A pinned line has neither a free frequency nor a free phase.
        for line in pinned:
            across = np.zeros(3 * k)
            across[[line, k + line]] = -np.sin(phase[line]), np.cos(phase[line])
            matrix += 1e6 * len(self.target) * np.outer(across, across)
            matrix[2 * k + line, 2 * k + line] *= 1e12
        blocks = _own_blocks(_covariance(matrix, len(self.target)), k, 3)

        def error(*gradient: Array) -> Array:
            along = np.stack(gradient, axis=1)
            return np.sqrt(variance * np.abs(np.einsum("ki,kij,kj->k", along, blocks, along)))

        cos, sin, zero = np.cos(phase), np.sin(phase), np.zeros(k)
        frequency = error(zero, zero, 1 / size / record.span)
        angle = error(-sin, cos, zero - 2 * np.pi * record.middle / record.span) / size
        frequency[pinned] = angle[pinned] = np.nan
        snr = _energies(tones)[0] / (2 * variance)
        return Uncertainty(frequency, error(cos, sin, zero), angle, snr)

    def lines(self, tones: Tones) -> Lines:
        amplitudes = self.scale * tones.amplitudes / self.record.phases(tones.frequencies)
        spread = self._uncertainty(tones, self.floor(tones))
        spread = spread._replace(magnitude=self.scale * spread.magnitude)
        return Lines(self.record, self.band, tones.frequencies, amplitudes, spread)


def _covariance(normal_matrix: Array, n_samples: int) -> Array:
    return np.linalg.inv(normal_matrix + 1e-13 * n_samples * np.eye(len(normal_matrix)))


def _own_blocks(matrix: Array, n_lines: int, size: int) -> Array:
    """For each line, the block of its first `size` parameters."""
    index = np.arange(n_lines)[:, None] + n_lines * np.arange(size)
    return matrix[index[:, :, None], index[:, None, :]]


def _energies(tones: Tones) -> tuple[Array, Array]:
    """Each line's sum of squares, and the part of it that the other lines could not take over."""
    k = len(tones)
    parts = np.stack([tones.amplitudes.real, tones.amplitudes.imag], axis=1)
    alone = np.einsum("ki,kij,kj->k", parts, _own_blocks(tones.gram, k, 2), parts)
    blocks = _own_blocks(_covariance(tones.normal_equations[0], len(tones.target)), k, 3)
    own = np.linalg.pinv(blocks, rcond=1e-18, hermitian=True)[:, :2, :2]
    return alone, np.einsum("ki,kij,kj->k", parts, own, parts)
