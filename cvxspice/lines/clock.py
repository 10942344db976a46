"""Dates and durations as numbers."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from ..support.checks import Array, as_numbers

UNITS = {"D": "day", "h": "hour", "m": "minute", "s": "second", "ms": "ms", "us": "µs"}


class Clock(NamedTuple):
    """How dates and durations become numbers: in `unit`s, and dates from `origin`."""

    unit: str = "D"
    origin: np.datetime64 | None = None

    @property
    def tick(self) -> np.timedelta64:
        return np.timedelta64(1, self.unit)  # type: ignore[call-overload]

    def read(self, name: str, times: Any) -> Array:
        values = as_datetimes(times)
        if values.dtype.kind == "M":
            if self.origin is None:
                raise TypeError(f"{name} holds dates, but the record's times were not dates")
            values = values - self.origin
        if values.dtype.kind == "m":
            return values / self.tick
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
