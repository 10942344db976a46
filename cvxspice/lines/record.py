"""Samples with their times, weights and unpenalised terms: what a refit works on."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..dictionaries import unit_circle
from ..support.checks import Array, as_numbers

UNITS = {"D": "day", "h": "hour", "m": "minute", "s": "second", "ms": "ms", "us": "µs"}


class Band(NamedTuple):
    """The frequencies that are searched, and the spacing of aliases if the times have one."""

    low: float
    high: float
    period: float | None = None


class Clock(NamedTuple):
    """How dates and durations become numbers: in `unit`s, and dates from `origin`."""

    unit: str = "D"
    origin: np.datetime64 | None = None

    def read(self, name: str, times: Any) -> Array:
        values = as_datetimes(times)
        if values.dtype.kind == "M":
            if self.origin is None:
                raise TypeError(f"{name} holds dates, but the record's times were not dates")
            values = values - self.origin
        if values.dtype.kind == "m":
            return values / np.timedelta64(1, self.unit)  # type: ignore[call-overload]
        numbers = as_numbers(name, times)
        if numbers.dtype.kind == "c":
            raise TypeError(f"{name} must be real, not complex")
        return numbers


def as_datetimes(times: Any) -> Array:
    """An array in which dates or durations, from wherever they came, have NumPy's types."""
    if hasattr(times, "to_timestamp") and hasattr(times, "freqstr"):
        times = times.to_timestamp()
    zoned = getattr(getattr(times, "dtype", None), "tz", None) is not None
    values = np.asarray(times, "datetime64[ns]" if zoned else None)
    first = values.flat[0] if values.dtype.kind == "O" and values.size else None
    if isinstance(first, datetime.timedelta):
        return values.astype("timedelta64[us]")
    if isinstance(first, datetime.date):
        if getattr(first, "tzinfo", None) is not None:
            naive = [t.astimezone(datetime.UTC).replace(tzinfo=None) for t in values.flat]
            values = np.reshape(naive, values.shape)
        return values.astype("datetime64[us]")
    if values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in "YM":
        return values.astype("datetime64[D]")  # months and years have no fixed length
    return values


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
