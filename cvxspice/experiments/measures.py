"""How an estimate compares with the truth. Frequencies wrap at `period`, unless that is None."""

from typing import Any

import numpy as np
import scipy.optimize

from ..support.checks import Array, as_count, as_vector


def _offsets(estimated: Any, true: Any, period: float | None) -> Array:
    """A row for each true frequency, and a column for each estimate."""
    truth = as_vector("true", true, real=True)
    found = as_vector("estimated", estimated, real=True) if np.size(estimated) else np.empty(0)
    offsets = found - truth[:, None]
    return offsets if period is None else (offsets + period / 2) % period - period / 2


def frequency_errors(estimated: Any, true: Any, *, period: float | None = 1) -> Array:
    """Each true frequency's error, under the best one-to-one matching; NaN if it has no match.

    >>> frequency_errors([0.52, 0.99], [0.01, 0.5]).round(9)
    array([-0.02,  0.02])
    """
    offsets = _offsets(estimated, true, period)
    rows, columns = scipy.optimize.linear_sum_assignment(offsets**2)
    errors = np.full(len(offsets), np.nan)
    errors[rows] = offsets[rows, columns]
    return errors


def support_recovered(
    estimated: Any, true: Any, *, within: float = 0.002, period: float | None = 1
) -> bool:
    """Whether every estimate is near a true frequency, and every true frequency near an estimate.

    The default is the paper's: two points of a grid of 1000.
    """
    near = np.abs(_offsets(estimated, true, period)) <= within
    return bool(near.any(axis=0).all() and near.any(axis=1).all())


def cramer_rao(frequencies: Any, amplitudes: Any, noise_variance: float, n_samples: int) -> Array:
    """The least standard deviation of an unbiased estimate of each complex tone's frequency."""
    times = np.arange(as_count("n_samples", n_samples))[:, None]
    waves = np.exp(2j * np.pi * times * as_vector("frequencies", frequencies, real=True))
    slopes = 2j * np.pi * times * waves * as_vector("amplitudes", amplitudes)
    slopes -= waves @ np.linalg.lstsq(waves, slopes)[0]  # what unknown amplitudes could mimic
    return np.sqrt(noise_variance / 2 * np.linalg.inv((slopes.conj().T @ slopes).real).diagonal())
