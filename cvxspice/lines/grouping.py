"""From the atoms of a fit to lines: neighbours are one line, and so is a real tone's ± pair."""

from typing import Any

import numpy as np

from ..dictionaries import Continuum, Fourier, Steering
from ..problem.model import Model
from ..support.checks import Array
from .record import Band, Record
from .result import Lines


def group_atoms(
    model: Model, frequencies: Array, x: Array, p: Array, support: Array, split: bool
) -> Lines:
    """With `split`, a run is also cut at each dip in its power: a dense fit has many peaks."""
    dictionary, n = model.dictionary, len(model.y)
    spatial = isinstance(dictionary, Steering)
    record = Record(
        dictionary.times,
        model.y.astype(complex) if spatial else model.y,
        np.ones(n),
        np.ones(n, bool),
        unit="sample" if isinstance(dictionary, Fourier | Continuum) else None,
        spatial=spatial,
    )
    covered = _covered(dictionary)
    found = frequencies[support]
    if model.is_gridless:
        run, reach = np.arange(len(found)), 0.02 / record.span
    else:
        run, found, reach = _runs(frequencies, support, covered, record, p if split else None)
    found, amplitudes, powers = _merge(record, run, found, x[support], p[support])
    if _is_circle(covered):
        found, amplitudes = _shift(record, found, amplitudes, covered)
    if record.is_real:
        found, amplitudes = _fold(record, found, amplitudes, powers, covered, reach)
    return Lines(record, band_of(dictionary, record), found, amplitudes)


def band_of(dictionary: Any, record: Record) -> Band:
    """Where a line from this dictionary may lie, once a real tone's pair is folded."""
    low, high, period = band = _covered(dictionary)
    if not _is_circle(band):
        # A tone at the edge of the grid may really lie just beyond it.
        margin = 0.5 / record.span
        low, high = low - margin, high + margin
    if record.spatial and not _is_circle(band):
        return Band(max(low, -1), min(high, 1))
    if not record.is_real:
        return Band(low, high, period)
    low, high = max(low, -high, 0), max(high, -low)
    if period is not None and low < period / 2:
        low, high = max(min(low, period - high), 0), min(high, period / 2)
    return Band(low, high, period)


def _covered(dictionary: Any) -> Band:
    """The frequencies that a dictionary spans, closed to a circle if it nearly is one."""
    if isinstance(dictionary, Fourier | Continuum):
        return Band(0.0, 1.0, 1.0)
    grid, period = np.unique(dictionary.frequencies), dictionary.period
    low, high = float(grid[0]), float(grid[-1])
    slack = 1.001 * np.diff(grid).max(initial=0)
    if period is not None and -1e-9 * period < low + period - high <= min(slack, period / 8):
        high = low + period
    return Band(low, high, period)


def _is_circle(band: Band) -> bool:
    return band.period is not None and band.high == band.low + band.period


def _runs(
    frequencies: Array, support: Array, covered: Band, record: Record, p: Array | None
) -> tuple[Array, Array, float]:
    """Each atom's run of adjacent grid points, its frequency within it, and the grid's step."""
    grid = np.unique(frequencies)
    found = frequencies[support]
    step = float(np.median(np.diff(grid))) if len(grid) > 1 else 0.0
    if len(found) == 0:
        return support, found, step
    places, atom_place = np.unique(np.searchsorted(grid, found), return_inverse=True)
    # Neighbours in a list of frequencies that skips a stretch are not adjacent.
    apart = (np.diff(places) > 1) | (np.diff(grid[places]) > 1.5 / record.span)
    if p is not None:
        rises = np.diff(np.bincount(atom_place, p[support])) > 0
        apart[1:] |= rises[1:] & ~rises[:-1] & ~apart[:-1]
    run = np.concatenate([[0], np.cumsum(apart)])[atom_place]
    wraps = _is_circle(covered) and places[0] == 0 and places[-1] == len(grid) - 1
    if wraps and run.max() > 0 and covered.high - grid[-1] <= 1.5 / record.span:
        last = run == run.max()
        found, run = found - last * (covered.high - covered.low), np.where(last, 0, run)
    return run, found, min(step, 0.5 / record.span)


def _merge(
    record: Record, group: Array, frequencies: Array, amplitudes: Array, powers: Array
) -> tuple[Array, Array, Array]:
    """Each group's mean frequency, amplitude and power. Phases add where the samples are."""
    powers = powers / powers.max(initial=1e-300) + 1e-300
    total = np.bincount(group, powers)
    mean = np.bincount(group, powers * frequencies) / total
    summed = np.zeros(len(total), complex)
    np.add.at(summed, group, amplitudes * record.phases(frequencies - mean[group]))
    return mean, summed, total


def _shift(
    record: Record, frequencies: Array, amplitudes: Array, band: Band
) -> tuple[Array, Array]:
    """The aliases that lie in the band."""
    width = band.high - band.low
    shift = -width * np.floor((frequencies - band.low) / width + 1e-12)
    turn = np.exp(-2j * np.pi * (shift * record.times[0] % 1))
    return np.maximum(frequencies + shift, band.low), amplitudes * turn


def _fold(
    record: Record,
    frequencies: Array,
    amplitudes: Array,
    powers: Array,
    covered: Band,
    reach: float,
) -> tuple[Array, Array]:
    """Real tones, from lines that come in mirrored pairs."""
    low, high, period = covered
    shift = np.zeros(len(frequencies))
    if period is not None:
        shift = period * np.ceil((low - reach + frequencies) / period)
    mirror = shift - frequencies
    has_mirror = (mirror >= low - reach) & (mirror <= high + reach)
    # A dictionary that lacks the mirror image has fitted only half of the tone.
    amplitudes = np.where(has_mirror, amplitudes, 2 * amplitudes)
    shift = np.where(has_mirror & (frequencies >= 0) & (mirror >= 0), shift, 0)
    flip = (frequencies < 0) | ((shift > 0) & (mirror < frequencies))
    turn = np.exp(-2j * np.pi * (shift * record.times[0] % 1))
    folded = np.where(flip, shift - frequencies, frequencies)
    amplitudes = np.where(flip, amplitudes.conj() * turn, amplitudes)
    order = np.argsort(folded)
    group = np.cumsum(np.diff(folded[order], prepend=folded[order][:1]) > reach)
    return _merge(record, group, folded[order], amplitudes[order], powers[order])[:2]
