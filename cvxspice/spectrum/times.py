"""The times of a record: given, implied by a rate, or carried by the container of its samples."""

from typing import Any

import numpy as np

from ..lines.clock import SAMPLE, SPELLINGS, TIME_UNITS, Clock
from ..support.checks import Array, as_positive, as_vector, warn
from ..support.units import per, unit_of
from .cadence import regular_step

COARSE = 0.05  # of the spacing: times that are rounded by more blur the fastest lines


def read_times(y: Any, t: Any, fs: Any, time_unit: str, count: int) -> tuple[Array, Clock]:
    if time_unit not in TIME_UNITS:
        raise ValueError(f"time_unit must be one of {list(TIME_UNITS)}, not {time_unit!r}")
    fallback, labels = TIME_UNITS[time_unit], _labels(y, count)
    if fs is not None:
        if t is not None:
            raise ValueError("give the times t or the sample rate fs, not both")
        rate, unit = _read_rate(fs)
        return _places(labels, count) / rate, Clock(unit, fallback=fallback)
    if t is None and labels is None:
        return np.arange(count, dtype=float), Clock(SAMPLE, fallback=fallback)
    name, given = ("the index of y", labels) if t is None else ("t", t)
    clock = Clock.of(name, given, fallback)
    times = as_vector(name, clock.read(name, given), finite=False)
    kind = getattr(given, "dtype", None)
    if t is None and getattr(kind, "kind", "") in ("i", "u"):
        _warn_if_unordered(times)
    if str(kind).lower() in ("float32", "float16"):
        _warn_if_coarse(name, times, np.dtype(str(kind).lower()))
    return times, clock


def _labels(y: Any, count: int) -> Any:
    """A Series's index, or a DataArray's coordinate along its samples."""
    if hasattr(y, "dims") and hasattr(y, "coords"):
        along = [name for name in y.dims if y.sizes[name] == count]
        others = [c for c in y.coords.values() if c.dims == tuple(along) and c.dtype.kind in "Mm"]
        return y.coords[along[0]] if along and along[0] in y.coords else next(iter(others), None)
    index = getattr(y, "index", ())
    return (
        index if hasattr(index, "dtype") and len(index) == count else None
    )  # a list's is a method


def _read_rate(fs: Any) -> tuple[float, str | None]:
    if not (own := unit_of(fs)):
        return as_positive("fs", fs if own is None else float(fs)), None
    unit = "second" if "Hz" in own or "hertz" in own else str(unit_of(1 / fs))
    if "/" in unit:
        raise ValueError(f"fs is in {own}, which is no rate; for a spacing, pass its reciprocal")
    return as_positive("fs", float(per("fs", fs, unit))), SPELLINGS.get(unit, unit)


def _places(labels: Any, count: int) -> Array:
    """Each row's place in the sequence, with gaps where the labels show that rows were dropped."""
    rows = np.arange(count, dtype=float)
    try:
        times = Clock.of("", labels, "second").read("", labels)
    except (TypeError, ValueError):  # no labels, or not times
        return rows
    if times.shape != rows.shape or count < 3 or not np.all((gaps := np.diff(times)) > 0):
        return rows
    if (step := regular_step(times)) is not None:
        return np.r_[0, np.cumsum(np.maximum(np.rint(gaps / step), 1))]
    warn("the index of y is uneven, but fs takes the rows as even. Leave fs out to use the index")
    return rows


def _warn_if_unordered(times: Array) -> None:
    gaps = np.diff(times)
    if np.any(gaps > 0) and np.any(gaps < 0):
        cause = "restarts" if len(np.unique(times)) < len(times) else "is shuffled"
        warn(
            f"the integer index of y {cause}, and it is taken as the times. If it only labels "
            "rows, use y.reset_index(drop=True) or give t; if it is the times, pass t=y.index"
        )


def _warn_if_coarse(name: str, times: Array, kind: np.dtype) -> None:
    known = np.sort(times[np.isfinite(times)])
    if len(known) < 2:
        return
    gaps, resolution = np.diff(known), float(np.spacing(kind.type(np.abs(known).max())))
    is_exact = np.ptp(gaps) == 0 or not np.any(gaps % (4 * resolution))
    if resolution > COARSE * np.median(gaps) and not is_exact:
        warn(
            f"{name} is {kind}, which rounds these times to {resolution:.3g}: too coarse for their "
            "spacing. Load them as float64, or subtract a start time before they are rounded"
        )
