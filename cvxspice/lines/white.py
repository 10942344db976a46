"""The noise in snapshots: one level everywhere."""

import math
from functools import cached_property

import numpy as np

from ..support.checks import Array
from .design import ROUNDING

# Over the root of the number of snapshots: how far chance takes an eigenvalue past the edge.
EXCESS = 1.5


class White:
    """From a residual that stands for `n_snapshots`, with so many real numbers left in it."""

    def __init__(self, residual: Array, n_lines: int, freedom: int, n_snapshots: int) -> None:
        parts = 2 if residual.dtype.kind == "c" else 1
        self._residual, self._freedom = residual, freedom / 2
        self._shape = len(residual) - n_lines * (2 // parts), n_snapshots
        self.variance = max(parts * float(np.vdot(residual, residual).real) / freedom, ROUNDING**2)

    @cached_property
    def is_white(self) -> bool:
        """Whether the residual's largest eigenvalue is within Marchenko and Pastur's edge."""
        edge = sum(math.sqrt(max(side, 0)) for side in self._shape) ** 2
        top = np.linalg.norm(self._residual, 2) ** 2
        return bool(
            self._shape[0] > 1
            and top < (1 + EXCESS / math.sqrt(self._shape[1])) * edge * self.variance
        )

    def at(self, points: Array) -> tuple[Array, Array]:
        return np.full(len(points), self.variance), np.full(len(points), self._freedom)
