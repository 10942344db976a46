"""The weights of classical SPICE, which come from the sample covariance."""

import numpy as np

from ..dictionaries import Finite
from ..support.checks import Array
from ..support.rows import as_columns

SINGULAR = 1e-13  # of the largest eigenvalue


def covariance_weights(dictionary: Finite, y_unit: Array) -> tuple[Array, Array]:
    """b̂*Ŝ⁻¹b̂ for each atom, and the diagonal of Ŝ⁻¹, where Ŝ = ŶŶ*."""
    vectors, roots, _ = np.linalg.svd(as_columns(y_unit), full_matrices=False)
    if (rank := int(np.sum(roots**2 > SINGULAR * roots[0] ** 2))) < len(y_unit):
        raise ValueError(
            f"weighting='covariance' inverts the sample covariance, which is singular: it has rank "
            f"{rank} for {len(y_unit)} sensors. Use weighting='norm', or more snapshots with noise"
        )
    whitening = vectors / roots
    on_atoms = sum(np.abs(dictionary.correlate(column)) ** 2 for column in whitening.T)
    # A zero column is never used, but its weight must be positive like the rest.
    return np.where(on_atoms > 0, on_atoms, 1), np.sum(np.abs(whitening) ** 2, axis=1)
