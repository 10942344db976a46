"""From interior points, where every atom has some power, to coefficients with exact zeros."""

from collections.abc import Iterator

import numpy as np

from ..dictionaries import Unit
from ..problem.certificate import Dual, Primal, dual_bound, relative_gap
from ..problem.model import Model
from ..support.checks import Array
from .covariance import is_tall, require_room
from .interior import Iterate, central_path

Step = tuple[Primal, Dual, Iterate]


def sparsified(model: Model, path: Iterator[Iterate], tol: float) -> Iterator[Step]:
    """Each point's bounds among its own atoms, until one is within `tol` with idle atoms at 0."""
    for iterate in path:
        dual = dual_bound(model, iterate.z, iterate.correlations)
        primal = _primal(model, iterate, 0)
        if not relative_gap(primal.upper, dual.lower) <= tol:
            yield primal._replace(interior=True), dual, iterate
            continue
        # An atom whose power is below its slack is on its way to zero.
        cuts = [np.inf, 1 if model.signal_penalty.order == 1 else 0]
        if iterate.bound < tol / 100:
            cuts += [1e-2, 1e-4, 1e-6, 1e-8, 0]
        for cut in cuts:
            primal = _primal(model, iterate, cut)
            if relative_gap(primal.upper, dual.lower) <= tol:
                yield primal, dual, iterate
                return


def _primal(model: Model, iterate: Iterate, cut: float) -> Primal:
    pi, slack = iterate.powers[: len(iterate.atoms)], iterate.slack[: len(iterate.atoms)]
    xi = pi * iterate.correlations * (pi / slack > cut)
    residual, live = model.y_unit - iterate.columns.synthesize(xi), xi != 0
    upper = model.signal_penalty.induced(xi) + model.noise_penalty.induced(residual)
    return Primal(iterate.atoms[live], xi[live], residual, upper)


def interior_steps(model: Model, atoms: Array, tol: float) -> Iterator[Step]:
    """The interior-point method on these atoms alone."""
    columns, y = model.dictionary, model.y_unit
    require_room(len(y), len(atoms))
    whole = not model.is_gridless and np.array_equal(atoms, np.arange(columns.shape[1]))
    if not whole or is_tall(columns) or columns.is_real != model.is_real:
        columns = Unit(columns.atoms(atoms).astype(y.dtype, copy=False))
    return sparsified(model, central_path(model, atoms, columns), tol)


def interior_solution(model: Model, atoms: Array, tol: float) -> tuple[Primal, Iterate]:
    """The best of those steps."""
    steps = interior_steps(model, atoms, tol)
    primal, _, iterate = min(steps, key=lambda step: step[0].upper - step[1].lower)
    return primal, iterate
