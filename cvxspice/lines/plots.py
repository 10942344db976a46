"""Pictures of lines."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..support.axes import GREY, Axes, axes, legend, stems
from .noise import periodogram

if TYPE_CHECKING:
    from .result import Lines

MOST_POINTS = 2**20  # more would only slow the drawing


def lines_over_periodogram(lines: Lines, ax: Axes | None) -> Axes:
    ax, record, band = axes(ax), lines.record, lines.band
    points = int(np.clip(8 * (band.high - band.low) * record.span, 1000, MOST_POINTS))
    grid = np.linspace(band.low, band.high, points)
    heights = periodogram(record, record.project(record.weights * record.values), grid)
    magnitudes = np.sqrt(heights / len(record.times)) * (2 if record.is_real else 1)
    places, label = lines.frequencies, f"frequency ({lines.unit})"
    if record.spatial:
        grid, places = np.degrees(np.arcsin(grid.clip(-1, 1))), lines.angles
        label = "angle (degrees)"
    ax.plot(grid, magnitudes, color=GREY, linewidth=1, label="periodogram")
    stems(ax, places, lines.magnitudes, "lines")
    ax.set(xlabel=label, ylabel="magnitude", ylim=(0, None))
    return legend(ax)


def fit_over_data(lines: Lines, ax: Axes | None) -> Axes:
    ax, record = axes(ax), lines.record
    cycles = np.abs(lines.frequencies).max(initial=0) * record.span
    points = int(np.clip(16 * cycles, 1000, MOST_POINTS // 8))
    times, grid = record.times, np.linspace(record.times.min(), record.times.max(), points)
    curve = lines.curve(grid, None)
    # The curve holds the covariates at their mean, so the samples are moved to match.
    samples = lines.curve(times, None) + lines.residual[record.observed]
    label = "t" if record.unit is None else f"t ({record.unit}s)"
    if lines.origin is not None:
        tick = record.clock.tick.astype("timedelta64[us]")
        times, grid, label = lines.origin + times * tick, lines.origin + grid * tick, "date"
    ax.plot(grid, curve.real, color=GREY, linewidth=1, label="fit")
    name = "samples" if record.covariates is None else "samples less covariates"
    size = 4 if len(times) < 500 else 1.5
    ax.plot(times, samples.real, ".", color="black", markersize=size, label=name)
    ax.set_xlabel("position (wavelengths)" if record.spatial else label)
    ax.set_ylabel("y" if record.is_real else "real part of y")
    return legend(ax)
