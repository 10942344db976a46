"""Records as they come: times in any guise, gaps, error bars and covariates."""

import math
from typing import Any

import numpy as np

from ..dictionaries import Band, lattice_step
from ..lines.clock import UNITS, Clock, as_datetimes
from ..lines.record import Record
from ..support.checks import Array, as_count, as_numbers, as_positive, as_vector, require_finite
from ..support.memory import TooLargeError

MOST_BINS = 5 * 10**6
BINS_PER_SAMPLE = 25  # the most that the default fmax asks for at irregular times


def read_record(
    y: Any, t: Any, fs: Any, errors: Any, trend: Any, covariates: Any, time_unit: str
) -> Record:
    values = as_vector("y", y, finite=False)
    observed = ~np.isnan(values)
    require_finite("y", np.where(observed, values, 0), "; mark a gap with NaN")
    times, clock, unit = _read_times(y, t, fs, time_unit, len(values))
    times = _of_observed("t", times, observed)
    trend = None if trend is None else as_count("trend", trend, 0)
    n_terms = 0 if trend is None else trend + 1
    if covariates is not None:
        covariates = _read_covariates(covariates, observed, values.dtype.kind != "c")
        n_terms += covariates.shape[1]
    least = n_terms + (2 if values.dtype.kind == "c" else 4)
    if len(times) < least:
        raise ValueError(
            f"too few samples: y has {len(times)} that are not gaps, and one line beside the trend "
            f"and covariates needs {least}"
        )
    if np.ptp(times) == 0:
        raise ValueError("t has only one distinct time")
    weights = np.ones(len(times)) if errors is None else _read_weights(errors, observed)
    return Record(times, values[observed], weights, observed, trend, covariates, clock, unit)


def _read_times(
    y: Any, t: Any, fs: Any, time_unit: str, count: int
) -> tuple[Array, Clock, str | None]:
    if time_unit not in UNITS:
        raise ValueError(f"time_unit must be one of {list(UNITS)}, not {time_unit!r}")
    clock = Clock(time_unit)
    if fs is not None:
        if t is not None:
            raise ValueError("give the times t or the sample rate fs, not both")
        return np.arange(count) / as_positive("fs", fs), clock, None
    name = "t"
    if t is None:
        index = getattr(y, "index", ())
        if not hasattr(index, "dtype") or len(index) != count:  # a list has an index method
            return np.arange(count, dtype=float), clock, "sample"
        t, name = index, "the index of y"
    stamps = as_datetimes(t)
    if stamps.dtype.kind == "M" and not np.isnat(stamps).all():
        clock = Clock(time_unit, stamps[~np.isnat(stamps)].min())
    unit = UNITS[time_unit] if stamps.dtype.kind in "Mm" else None
    return as_vector(name, clock.read(name, t), finite=False), clock, unit


def _of_observed(name: str, values: Array, observed: Array) -> Array:
    """The rows that go with observed samples; the others may hold anything."""
    if len(values) != len(observed):
        raise ValueError(f"the lengths differ: {name} has {len(values)} and y has {len(observed)}")
    require_finite(name, np.where(observed, values.T, 0).T)
    return values[observed]


def _read_covariates(covariates: Any, observed: Array, is_real: bool) -> Array:
    columns = as_numbers("covariates", covariates)
    if columns.ndim not in (1, 2):
        raise ValueError(f"covariates must be N×K, not of shape {columns.shape}")
    if is_real and columns.dtype.kind == "c":
        raise TypeError("covariates must be real when y is")
    return _of_observed("covariates", columns[:, None] if columns.ndim == 1 else columns, observed)


def _read_weights(errors: Any, observed: Array) -> Array:
    if np.ndim(errors) == 0:
        errors = np.full(len(observed), errors)
    bars = _of_observed("errors", as_vector("errors", errors, real=True, finite=False), observed)
    if bars.min() <= 0:
        first = np.flatnonzero(observed)[np.argmax(bars <= 0)]
        raise ValueError(f"errors must be positive, but the one at index {first} is not")
    weights = bars.min() / bars
    return weights / math.sqrt(np.mean(weights**2))


def search_band(record: Record, fmax: Any) -> Band:
    step = lattice_step(record.times)
    if fmax is not None:
        top = as_positive("fmax", fmax)
    elif step is not None:
        top = 0.5 / step
    else:
        spaces = np.diff(np.unique(record.times))
        top = min(0.5 / float(np.median(spaces)), BINS_PER_SAMPLE * len(spaces) / record.span)
    if top * record.span > MOST_BINS:
        raise TooLargeError(
            f"fmax = {top:g} over a record of length {record.span:g} needs a grid of "
            f"{top * record.span:.1e} bins, and the limit is {MOST_BINS:.0e}: lower fmax, or check "
            "its unit"
        )
    if top * record.span < 0.5:
        raise ValueError(
            f"fmax = {top:g} is less than half a cycle over the record; check its unit"
        )
    period = None if step is None else 1 / step
    if period is not None and top > period / 2 * (1 - 1e-9):
        top = period / 2  # everything above is an alias
    return Band(0.0 if record.is_real else -top, top, period)
