"""The built-in penalty on a vector of powers, with the closed forms that follow from it."""

import math
from dataclasses import dataclass

import numpy as np

from ..support.checks import Array


def lp_norm(values: Array, order: float) -> float:
    """‖values‖ of any order in [1, ∞], free of overflow and underflow."""
    if order == 2 and 1e-200 < (energy := np.vdot(values, values).real) < 1e200:
        return math.sqrt(energy)
    sizes = np.abs(values)
    if order == 1:
        return float(sizes.sum())
    top = float(sizes.max(initial=0))
    if order == math.inf or top == 0:
        return top
    return top * float(((sizes / top) ** order).sum()) ** (1 / order)


@dataclass(frozen=True)
class Penalty:
    """weight·‖powers‖ of some order r. Powers that are all equal are the case r = ∞."""

    order: float
    weight: float = 1.0

    @property
    def regression_order(self) -> float:
        """2r/(r+1)."""
        return 2 / (1 + 1 / self.order)

    @property
    def dual_order(self) -> float:
        """2r/(r−1)."""
        return math.inf if self.order == 1 else 2 / (1 - 1 / self.order)

    def __call__(self, powers: Array) -> float:
        return self.weight * lp_norm(powers, self.order)

    def induced(self, coefficients: Array) -> float:
        """The minimum over the powers of Σ|coefficient|²/power + penalty."""
        return 2 * math.sqrt(self.weight) * lp_norm(coefficients, self.regression_order)

    def powers(self, coefficients: Array) -> Array:
        """The powers that reach that minimum."""
        size = lp_norm(coefficients, self.regression_order)
        if size == 0:
            return np.zeros(len(coefficients))
        shares = (np.abs(coefficients) / size) ** (2 / (self.order + 1))
        return shares * (size / math.sqrt(self.weight))

    def ratio(self, correlations: Array) -> float:
        """The left side of this penalty's constraint in the dual, over the right."""
        return lp_norm(correlations, self.dual_order) / math.sqrt(self.weight)

    def dual_of(self, coefficients: Array) -> Array:
        """coefficients/powers, the dual vector that is tight for them; 0 where the power is."""
        powers = self.powers(coefficients)
        return coefficients / np.where(powers > 0, powers, np.inf)
