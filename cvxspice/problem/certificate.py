"""The proof of optimality: any ξ bounds f* from above, and any z bounds it from below."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..support.checks import Array
from .model import Model


class Primal(NamedTuple):
    """Normalised coefficients ξ of some atoms, their residual e, and the upper bound they give.

    `atoms` holds indices into a grid, or frequencies for a continuum. An `interior` point has
    yet to set its idle atoms to zero.
    """

    atoms: Array
    xi: Array
    residual: Array
    upper: float
    interior: bool = False


class Dual(NamedTuple):
    """A feasible z and the lower bound that it gives."""

    z: Array
    lower: float


Steps = Iterator[tuple[Primal, Dual]]


def relative_gap(upper: float, lower: float) -> float:
    """(upper − lower)/upper. Only rounding can make that negative."""
    return math.nan if math.isnan(lower) else abs(upper - lower) / abs(upper)


def primal_bound(model: Model, atoms: Array, xi: Array) -> Primal:
    """The regression objective at ξ."""
    residual = model.y_unit - model.dictionary.combine(atoms, xi) if len(xi) else model.y_unit
    upper = model.signal_penalty.induced(xi) + model.noise_penalty.induced(residual)
    return Primal(atoms, xi, residual, upper)


def empty_primal(model: Model) -> Primal:
    """The bound at ξ = 0."""
    atoms = np.empty(0, float if model.is_gridless else int)
    return primal_bound(model, atoms, np.empty(0, model.y_unit.dtype))


def correlations_of(model: Model, z: Array) -> Array:
    """B̂*z; for a continuum, only its largest size over all frequencies."""
    return model.dictionary.peaks(z)[1] if model.is_gridless else model.dictionary.correlate(z)


def dual_bound(model: Model, z: Array, correlations: Array | None = None) -> Dual:
    """The dual objective at z, once it is divided by the larger of its constraint ratios."""
    if correlations is None:
        correlations = correlations_of(model, z)
    ratio = max(model.signal_penalty.ratio(correlations), model.noise_penalty.ratio(z))
    z = z / ratio if ratio > 0 else z
    return Dual(z, 2 * float(np.vdot(z, model.y_unit).real))
