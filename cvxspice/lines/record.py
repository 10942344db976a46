"""Samples with their times, weights and unpenalised terms: what a refit works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ..dictionaries import unit_circle
from ..support.checks import Array
from .clock import Clock


@dataclass(frozen=True, eq=False)
class Record:
    """The observed samples only; `observed` marks their places among those that the user gave.

    `weights` multiply the samples and have a mean square of 1. `unit` names the unit of time, if
    it is known. In a `spatial` record times are positions, and frequencies are sines of angles.
    """

    times: Array
    values: Array
    weights: Array
    observed: Array
    trend: int | None = None
    covariates: Array | None = None
    clock: Clock = Clock()  # noqa: RUF009 (it is immutable)
    unit: str | None = None
    spatial: bool = False

    @property
    def is_real(self) -> bool:
        return self.values.dtype.kind != "c"

    @cached_property
    def middle(self) -> float:
        return float(self.times.min() + self.times.max()) / 2

    @cached_property
    def span(self) -> float:
        """The length of the record. Its reciprocal is one bin."""
        return float(np.ptp(self.times)) or 1.0

    def basis(self, times: Array, covariates: Array | None) -> Array:
        """The unpenalised columns at these times; without covariates, at their average."""
        columns: list[Array] = [np.empty((len(times), 0))]
        if self.trend is not None:
            columns.append(legendre.legvander(2 * (times - self.middle) / self.span, self.trend))
        if self.covariates is not None:
            mean = self.covariates.mean(axis=0)
            # Beside a constant, centring changes no fit and keeps large offsets harmless.
            offset = 0 if self.trend is None else mean
            size = np.abs(self.covariates - offset).max(axis=0)
            size = np.where(size > 1e-12 * np.abs(mean), size, np.inf)
            given = np.tile(mean, (len(times), 1)) if covariates is None else covariates
            columns.append((given - offset) / size)
        return np.hstack(columns)

    @cached_property
    def nuisance(self) -> Array:
        """An orthonormal basis of the weighted unpenalised columns."""
        weighted = self.weights[:, None] * self.basis(self.times, self.covariates)
        vectors, sizes, _ = np.linalg.svd(weighted, full_matrices=False)
        return vectors[:, sizes > 1e-10 * sizes.max(initial=0)]

    def project(self, values: Array) -> Array:
        """Weighted values, less what the unpenalised columns explain."""
        return values - np.dot(self.nuisance, self.nuisance.conj().T @ values)

    def phases(self, frequencies: Array) -> Array:
        """What turns an amplitude at t = 0 into one at the middle of the record."""
        return np.exp(2j * np.pi * (frequencies * self.middle % 1))

    def waves(self, times: Array, frequencies: Array) -> Array:
        """exp(2πi·f·t), with t counted from the middle so that large times lose no digits."""
        return unit_circle(np.outer(times - self.middle, 2 * np.pi * frequencies))
