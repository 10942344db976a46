"""Complex sinusoids at any times and frequencies, and an array's steering vectors."""

import math
from functools import cached_property
from typing import Any

import finufft
import numpy as np

from ..support.checks import Array, as_vector
from .base import Axis, Band, Sampling
from .finite import Finite

STORED_ENTRIES = 2**18  # up to here a stored matrix stays in the cache and beats any transform
# What a non-uniform FFT costs for each of its points, in entries of columns formed directly.
EVEN_COST, UNEVEN_COST = 4, 16
# A grid is closed to a circle only if the missing step is no more than this share of a period.
WIDEST_CLOSURE = 1 / 8
# Times may be off a lattice by this share of a step, and must fill this share of its points.
LATTICE_JITTER, LATTICE_FILL = 0.01, 0.01


class Sinusoids(Finite):
    """See `sinusoids`."""

    frequencies: Array

    def __init__(self, times: Array, frequencies: Array) -> None:
        self.times = times
        self.frequencies = frequencies
        self.shape = (len(times), len(frequencies))
        self.norms = math.sqrt(len(times))
        # Phases are formed about the middle of the record, so that large times lose no digits
        # between samples and every way of multiplying sees the same matrix.
        middle = (times.min() + times.max()) / 2
        self._angles = 2 * np.pi * (times - middle)
        self._phases = np.exp(2j * np.pi * (frequencies * middle % 1))

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.times, self._band)

    @cached_property
    def _band(self) -> Band:
        """The frequencies spanned, closed to a circle if one more step would reach an alias."""
        grid, step = np.unique(self.frequencies), lattice_step(self.times)
        low, high = float(grid[0]), float(grid[-1])
        if step is None:
            return Band(low, high)
        period = 1 / step
        widest = min(1.001 * np.diff(grid).max(initial=0), WIDEST_CLOSURE * period)
        closes = -1e-9 * period < low + period - high <= widest
        return Band(low, low + period if closes else high, period)

    def columns(self, index: Array) -> Array:
        return unit_circle(np.outer(self._angles, self.frequencies[index])) * self._phases[index]

    def multiply(self, x: Array) -> Array:
        if self._stored is not None:
            return self._stored @ x
        if not self._nufft_pays(int(np.count_nonzero(x))):
            return super().multiply(x)
        x = x * self._phases
        if self._even_grid is None:
            return finufft.nufft1d3(self.frequencies.copy(), x, self._angles, **self._nufft)
        points, carrier = self._even_grid
        return carrier * finufft.nufft1d2(points, x, isign=1, **self._nufft)

    def adjoint(self, z: Array) -> Array:
        if self._stored is not None:
            return (z.conj() @ self._stored).conj()
        if not self._nufft_pays(self.shape[1]):
            return super().adjoint(z)
        z = z.conj().astype(complex)
        if self._even_grid is None:
            sums = finufft.nufft1d3(self._angles, z, self.frequencies.copy(), **self._nufft)
        else:
            points, carrier = self._even_grid
            sums = finufft.nufft1d1(points, z * carrier, self.shape[1], **self._nufft)
        return (sums * self._phases).conj()

    def gram(self, index: Array, weights: Array | None = None) -> Array:
        """Evenly spaced frequencies make it Toeplitz, and one transform gives every entry."""
        if self._even_grid is None or not self._nufft_pays(len(index)):
            return super().gram(index, weights)
        offsets = index[:, None] - index
        kernel = (self._plain_kernel if weights is None else self._kernel(weights))[np.abs(offsets)]
        scales = self._phases[index] / self.norms
        return np.where(offsets < 0, kernel.conj(), kernel) * np.outer(scales.conj(), scales)

    def _kernel(self, weights: Array | float) -> Array:
        first = self.columns(np.array([0]))[:, 0]
        return self.adjoint(weights * first) * self._phases / self._phases[0]

    @cached_property
    def _plain_kernel(self) -> Array:
        return self._kernel(1.0)

    def _nufft_pays(self, n_columns: int) -> bool:
        """Whether a transform is cheaper than that many columns, and fits in memory."""
        n, m = self.shape
        if self._even_grid is not None:
            return n * n_columns > EVEN_COST * (n + m)
        bins = self._bins
        return n * n_columns > UNEVEN_COST * (n + m + bins) and bins < 4 * (n + m) + 2**22

    @cached_property
    def _bins(self) -> float:
        return float(np.ptp(self._angles) * np.ptp(self.frequencies) / (2 * np.pi))

    @cached_property
    def _nufft(self) -> dict[str, Any]:
        """All the accuracy that rounding leaves in a transform this long; finufft refuses more."""
        length = 4 * self._bins if self._even_grid is None else self.shape[1]
        return {"eps": max(1e-13, 2e-16 * length), "nthreads": 1}

    @cached_property
    def _stored(self) -> Array | None:
        return np.asarray(self) if math.prod(self.shape) <= STORED_ENTRIES else None

    @cached_property
    def _even_grid(self) -> tuple[Array, Array] | None:
        """Points and carrier for the cheaper transform that evenly spaced frequencies allow."""
        f = self.frequencies
        even, step = np.linspace(f[0], f[-1], len(f), retstep=True)
        if len(f) < 2 or np.abs(f - even).max() > 4 * np.spacing(np.abs(f).max()):
            return None
        turns = np.round(self._angles * step / (2 * np.pi))
        return self._angles * step - 2 * np.pi * turns, np.exp(1j * self._angles * f[len(f) // 2])


class Steering(Sinusoids):
    """See `steering`. Its frequencies are the sines of its angles."""

    def __init__(self, positions: Array, angles: Array) -> None:
        super().__init__(positions, np.sin(np.radians(angles)))
        self.angles = angles

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.times, self._band, spatial=True)

    def axis(self, where: Array) -> Axis:
        return Axis(self.angles, "angle (degrees)", "angle (°)")


def unit_circle(angles: Array) -> Array:
    """exp(i·angles), without the complex exponential's real part."""
    points = np.empty(angles.shape, complex)
    np.cos(angles, out=points.real)
    np.sin(angles, out=points.imag)
    return points


def lattice_step(times: Array) -> float | None:
    """The step of a lattice that holds all the times, or None if they are irregular.

    The lattice may have gaps, and the times may be off it by rounding, but at least one pair of
    them must be neighbours on it and one point in a hundred must be filled.
    """
    distinct = np.unique(times)
    if len(distinct) < 2:
        return None
    gaps = np.diff(distinct)
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    places = np.cumsum(np.round(gaps / step))
    if LATTICE_FILL * places[-1] > len(distinct):
        return None
    offsets = distinct[1:] - distinct[0]
    step = offsets[-1] / places[-1]
    return float(step) if np.abs(offsets - step * places).max() < LATTICE_JITTER * step else None


def sinusoids(times: Any, frequencies: Any) -> Sinusoids:
    """The dictionary exp(2πi·f·t), at any times and frequencies, in any order.

    A large one is never stored: it is multiplied by a non-uniform FFT where that pays.

    >>> sinusoids([0.0, 0.4, 1.7], [-0.25, 0.25]).shape
    (3, 2)
    """
    return Sinusoids(
        as_vector("times", times, real=True), as_vector("frequencies", frequencies, real=True)
    )


def steering(positions: Any, angles: Any) -> Steering:
    """The dictionary exp(2πi·d·sin θ): positions in wavelengths, degrees from broadside.

    >>> steering([0.0, 0.5, 1.0], range(-90, 91)).shape
    (3, 181)
    """
    degrees = as_vector("angles", angles, real=True)
    if np.abs(degrees).max() > 90 + 1e-9:
        raise ValueError("angles are in degrees from broadside and must lie in [-90, 90]")
    return Steering(as_vector("positions", positions, real=True), degrees)
