"""Dense linear algebra with no overhead: Cholesky's factor, and a bounded quadratic program."""

import numpy as np
import scipy.optimize
from scipy.linalg import lapack

from ..support.checks import Array
from .goal import Stalled

# Shares of the diagonal added to a matrix that fails: from rounding up to what is no longer it.
FIRST_NUDGE, LAST_NUDGE = 1e-15, 1e-3
RIDGE = 1e-13  # of a Hessian's diagonal: repeated atoms make it singular


class Cholesky:
    """A factorised positive definite matrix; one that rounding left indefinite is nudged."""

    def __init__(self, matrix: Array) -> None:
        is_complex = matrix.dtype.kind == "c"
        factorise = lapack.zpotrf if is_complex else lapack.dpotrf
        self._solve = lapack.zpotrs if is_complex else lapack.dpotrs
        self._triangular = lapack.ztrtrs if is_complex else lapack.dtrtrs
        self.lower, failed = factorise(matrix, lower=True)
        nudge = FIRST_NUDGE
        while failed:
            if nudge > LAST_NUDGE:
                raise Stalled("the matrix is not positive definite")
            diagonal = np.abs(matrix.diagonal())
            shift = nudge * (diagonal + nudge * diagonal.max())
            self.lower, failed = factorise(matrix + np.diag(shift), lower=True)
            nudge *= 10

    def solve(self, values: Array) -> Array:
        return self._solve(self.lower, values, lower=True)[0]

    def whiten(self, values: Array) -> Array:
        return self._triangular(self.lower, values, lower=True)[0]


def add_diagonal(matrix: Array, values: Array | float) -> Array:
    """Add to the diagonal in place."""
    matrix.flat[:: len(matrix) + 1] += values
    return matrix


def bounded_minimum(hessian: Array, load: Array, room: Array) -> Array:
    """Minimise ½x·Hx − load·x, where the leading entries of x are at least −room.

    With H = UᵀU this is min ‖Ux − U⁻ᵀload‖. In reverse order the free entries come first and can
    zero their rows, which leaves non-negative least squares in the last block of U.
    """
    k, free = len(room), len(load) - len(room)
    factor = Cholesky(add_diagonal(hessian, RIDGE * hessian.diagonal() + 1e-30)[::-1, ::-1])
    upper, target = factor.lower.T, factor.whiten(load[::-1])
    block, room = upper[free:, free:], room[::-1]
    try:
        bounded = scipy.optimize.nnls(block, target[free:] + block @ room, maxiter=10 * k)[0] - room
    except RuntimeError:
        raise Stalled from None
    if free:
        target[free:] = block @ bounded
        bounded = np.concatenate([factor.solve(factor.lower @ target)[:free], bounded])
    return bounded[::-1]
