"""One step downhill from ξ = 0, for a run that was stopped before it found anything better."""

import numpy as np
import scipy.optimize

from ..problem.certificate import Primal, primal_bound
from ..problem.model import Model


def steepest_step(model: Model, empty: Primal) -> Primal:
    z = model.noise_penalty.dual_of(model.y_unit)
    if model.is_gridless:
        atoms = model.dictionary.peaks(z)[0][:1]
        direction = z @ model.dictionary.atoms(atoms).conj()
    else:
        c = model.dictionary.correlate(z)
        size = np.abs(c) / (np.abs(c).max() or 1)
        # For r = 1 the infinite exponent leaves the best atom alone.
        direction = np.sign(c) * size ** (model.signal_penalty.dual_order - 1)
        atoms = np.flatnonzero(direction)
        direction = direction[atoms]
    change = model.dictionary.combine(atoms, direction)
    price = model.signal_penalty.induced(direction)
    if price == 0:
        return empty
    length = scipy.optimize.minimize_scalar(
        lambda t: model.noise_penalty.induced(model.y_unit - t * change) + t * price,
        bounds=(0, empty.upper / price),
    ).x
    return min(empty, primal_bound(model, atoms, length * direction), key=lambda p: p.upper)
