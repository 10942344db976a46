"""Pictures of a fit."""

import math
from typing import Any

import numpy as np

from ..support.axes import GREY, axes, legend, stems
from ..support.checks import Array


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
    stems(ax, places[fit.support], np.abs(fit.x[fit.support]))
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
    stems(ax, found, np.abs(fit.dual.conj() @ continuum.atoms(found)), "lines")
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
