"""What every native solver is asked for, and how it says that it can do no more."""

from typing import NamedTuple

import numpy as np

# One exception for a step that goes nowhere and for a factorisation that fails.
Stalled = np.linalg.LinAlgError
# An inner problem is solved to this share of the gap, which leaves room for the atoms outside it.
INNER_SHARE = 1 / 4
LEAST_GAIN, NEWTON_CONSTANT = 3, 10  # a good step takes a gap g below g/3 and 10g²
FEW_DIGITS = 1e-4  # a tolerance that a round meets in a step or two as it is
TINY = 1e-100  # stands in for a zero that would be divided by


class Goal(NamedTuple):
    """The gap to reach. Certifying every Newton step costs an FFT each, so it is a choice."""

    tol: float
    every_step: bool = False

    def ahead_of(self, gap: float) -> "Goal":
        """For a round that starts at this gap: what one good Newton step gains.

        Where checking every atom costs less than a step, more digits are wasted on a wrong set.
        """
        if self.tol > FEW_DIGITS:
            return self
        return Goal(max(self.tol, min(gap / LEAST_GAIN, NEWTON_CONSTANT * gap**2)), self.every_step)
