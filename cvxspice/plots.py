"""Pictures of results. Matplotlib is imported on use, and every picture reads without colour."""

import math
from typing import Any

import numpy as np

from .checks import Array
from .noise import periodogram

GREY = "0.6"
MOST_POINTS = 2**20


def axes(ax: Any) -> Any:
    """The axes that the user gave, or new ones."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need Matplotlib: install it, or the `plot` extra") from error
    return pyplot.subplots(figsize=(7, 3.5), layout="constrained")[1]


def legend(ax: Any) -> Any:
    """A legend above the axes, where it hides nothing."""
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
    return ax


def _stems(ax: Any, places: Array, heights: Array, label: str | None = None) -> None:
    ax.vlines(places, 0, heights, color="black", linewidth=1)
    ax.plot(places, heights, "o", color="black", markersize=4, label=label)


def atom_axis(dictionary: Any, frequencies: Array | None) -> tuple[Array, str]:
    """Where each atom belongs on an axis, and that axis's label."""
    if hasattr(dictionary, "angles"):
        return dictionary.angles, "angle (degrees)"
    if frequencies is None:
        return np.arange(dictionary.shape[1]), "atom"
    return frequencies, "frequency"


def coefficients(fit: Any, ax: Any) -> Any:
    ax = axes(ax)
    places, label = atom_axis(fit.model.dictionary, fit.frequencies)
    ax.plot([places.min(), places.max()], [0, 0], color=GREY, linewidth=1)
    _stems(ax, places[fit.support], np.abs(fit.x[fit.support]))
    ax.set(xlabel=label, ylabel="|x|", ylim=(0, None))
    return ax


def dual_polynomial(fit: Any, ax: Any) -> Any:
    ax, continuum = axes(ax), fit.model.dictionary
    padded = np.zeros(max(8 * continuum.length, 4096), complex)
    padded[continuum.lags] = fit.dual / math.sqrt(len(fit.dual))
    grid = np.arange(len(padded)) / len(padded)
    ax.plot(grid, np.abs(np.fft.fft(padded)), color=GREY, label="dual polynomial")
    bound = math.sqrt(fit.model.signal_penalty.weight)
    ax.axhline(bound, color="black", linestyle="--", linewidth=1, label="bound")
    found = fit.frequencies[fit.support]
    _stems(ax, found, np.abs(fit.dual.conj() @ continuum.atoms(found)), "lines")
    ax.set(xlabel="frequency (cycles per sample)", ylabel="|a(f)*z| / √N")
    ax.set(xlim=(0, 1), ylim=(0, 1.1 * bound))
    return legend(ax)


def convergence(gaps: Array, ax: Any, style: dict[str, Any]) -> Any:
    ax = axes(ax)
    marker = "o" if len(gaps) < 50 else None
    ax.semilogy(np.maximum(gaps, 1e-16), **{"color": "black", "marker": marker, **style})
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="iteration", ylabel="gap")
    return ax


def lines_over_periodogram(lines: Any, ax: Any) -> Any:
    ax, record, band = axes(ax), lines._record, lines._band
    points = int(np.clip(8 * (band.high - band.low) * record.span, 1000, MOST_POINTS))
    grid = np.linspace(band.low, band.high, points)
    heights = periodogram(record, record.project(record.weights * record.values), grid)
    magnitudes = np.sqrt(heights / len(record.times)) * (2 if record.is_real else 1)
    places, label = lines.frequencies, f"frequency ({lines.unit})"
    if record.spatial:
        grid, places = np.degrees(np.arcsin(grid.clip(-1, 1))), lines.angles
        label = "angle (degrees)"
    ax.plot(grid, magnitudes, color=GREY, linewidth=1, label="periodogram")
    _stems(ax, places, lines.magnitudes, "lines")
    ax.set(xlabel=label, ylabel="magnitude", ylim=(0, None))
    return legend(ax)


def fit_over_data(lines: Any, ax: Any) -> Any:
    ax, record = axes(ax), lines._record
    cycles = np.abs(lines.frequencies).max(initial=0) * record.span
    points = int(np.clip(16 * cycles, 1000, MOST_POINTS // 8))
    times, grid = record.times, np.linspace(record.times.min(), record.times.max(), points)
    curve = lines._model(grid, None)
    # The curve holds the covariates at their mean, so the samples are moved to match.
    samples = lines._model(times, None) + lines.residual[record.observed]
    label = "t" if record.unit is None else f"t ({record.unit}s)"
    if lines.origin is not None:
        tick = np.timedelta64(1, record.clock.unit).astype("timedelta64[us]")
        times, grid, label = lines.origin + times * tick, lines.origin + grid * tick, "date"
    ax.plot(grid, curve.real, color=GREY, linewidth=1, label="fit")
    name = "samples" if record.covariates is None else "samples less covariates"
    size = 4 if len(times) < 500 else 1.5
    ax.plot(times, samples.real, ".", color="black", markersize=size, label=name)
    ax.set_xlabel("position (wavelengths)" if record.spatial else label)
    ax.set_ylabel("y" if record.is_real else "real part of y")
    return legend(ax)
