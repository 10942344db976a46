"""An array's snapshots as a design: sources in any direction that it can see."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..dictionaries import Geometry
from ..support.checks import Array
from .design import ROUNDING, Basis, Design, Noise, Stored, rival_height
from .leastsquares import Tones
from .white import White

# In noise levels, at the horizon: between grating lobes that fit alike, this picks the nearest to
# broadside.
OFF_AXIS = 1.0


@dataclass(eq=False)
class Aperture(Design):
    """`columns` stand for the snapshots at unit length, and `weights` multiply the sensors.

    `precision` is the rounding of the snapshots' type, relative to their size.
    """

    geometry: Geometry
    columns: Array
    weights: Array
    n_snapshots: int
    false_alarm: float | None
    precision: float

    # Every snapshot has amplitudes of its own, so what inflates their noise passes for power.
    # And with enough of them any flaw of calibration is significant.
    most_inflation, least_height = 4.0, 1.1

    def __post_init__(self) -> None:
        n, weighted = len(self.columns), self.weights[:, None] * self.columns
        self.scale = float(np.linalg.norm(weighted)) / math.sqrt(n)
        self.target, self.room = weighted / self.scale, 2 * n * self.n_snapshots
        self.enough = n * max(ROUNDING, self.precision) ** 2
        self.n_coordinates, self.no_points = self.geometry.n_coordinates, self.geometry.grid[:0]

    @cached_property
    def atoms(self) -> Array:
        """The weighted waves of the grid, at unit length."""
        return (self.weights / np.linalg.norm(self.weights))[:, None] * self.geometry.waves(
            self.geometry.grid
        )

    def heights_of(self, values: Array) -> Array:
        """What each of those would take from the values: the beamformer's response."""
        return np.sum(np.abs(self.atoms.T @ values.conj()) ** 2, axis=1)

    def basis(self, points: Array) -> Basis:
        geometry = self.geometry
        waves = self.weights[:, None] * geometry.waves(points)

        def derivatives() -> Array:
            rates = (
                2j * np.pi * geometry.positions @ along.T for along in geometry.tangents(points)
            )
            return np.hstack([rate * waves for rate in rates])

        return Stored(waves, derivatives)

    def moved(self, points: Array, steps: Array | float) -> Array:
        return self.geometry.moved(points, steps)

    def starts(self, points: Array) -> Array:
        return self.geometry.starts(points)

    def distances(self, points: Array, others: Array) -> Array:
        return self.geometry.distances(points, others)

    def rivals(self, values: Array, own: Array, others: Array, level: float) -> Array:
        grid, heights = self.geometry.grid, self.heights_of(values)
        height = heights[np.argmax(-np.sum((grid - own) ** 2, axis=1))]
        return grid[self.geometry.peaks(heights, rival_height(height, level))]

    def surprise(self, points: Array) -> float:
        return OFF_AXIS * float(self.geometry.off_axis(points).sum())

    def noise(self, residual: Array, points: Array, freedom: int) -> Noise:
        return White(residual, len(points), freedom, self.n_snapshots)

    @property
    def trials(self) -> tuple[float, float]:
        return self.geometry.trials


def unspanned(tones: Tones) -> Array:
    """The projection on what the fitted sources' waves do not span."""
    waves = tones.basis.combine(np.eye(len(tones)))
    return np.eye(len(waves)) - waves @ np.linalg.pinv(waves)
