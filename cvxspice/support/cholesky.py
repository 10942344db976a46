"""Cholesky's factor straight from LAPACK: on small matrices SciPy's checks cost more than it."""

import numpy as np
from scipy.linalg import lapack

from .checks import Array
from .threads import callers_threads

# Shares of the diagonal added to a matrix that fails: from rounding up to what is no longer it.
FIRST_NUDGE, LAST_NUDGE = 1e-15, 1e-3
LARGE = 800  # rows, from which on more threads gain more than waking them costs


class Cholesky:
    """A factorised positive definite matrix; one that rounding left indefinite is nudged."""

    def __init__(self, matrix: Array) -> None:
        is_complex = matrix.dtype.kind == "c"
        factorise = lapack.zpotrf if is_complex else lapack.dpotrf
        self._solve = lapack.zpotrs if is_complex else lapack.dpotrs
        self._triangular = lapack.ztrtrs if is_complex else lapack.dtrtrs
        if len(matrix) > LARGE:
            factorise = callers_threads()(factorise)
        self.lower, failed = factorise(matrix, lower=True)
        nudge = FIRST_NUDGE
        while failed:
            if nudge > LAST_NUDGE:
                raise np.linalg.LinAlgError("the matrix is not positive definite")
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
