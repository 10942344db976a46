"""The native solver for a finite dictionary: which atoms to work on, and with which method."""

from collections.abc import Iterator

import numpy as np

from ..dictionaries import Fourier, Unit
from ..problem.certificate import Primal, Steps, dual_bound, primal_bound, relative_gap
from ..problem.model import Model
from ..support.checks import Array
from . import active_set
from .active_set import Goal
from .covariance import Cholesky, require_room
from .sparsify import interior_solution, interior_steps

Round = Iterator[tuple[Primal, Array, Array, Array]]  # ξ, z, π and s

MAX_ROUNDS = 200
# Up to this size, one interior-point run on every atom beats several on a few.
FEW_SAMPLES, FEW_ENTRIES = 128, 2**17


def solve_grid(model: Model, goal: Goal, start: Primal) -> Steps:
    """Yield pairs of bounds, from `start` on, until one has a gap within the goal."""
    dictionary = model.dictionary
    n, m = dictionary.shape
    require_room(n, m if model.r > 1 else 0, m)
    small = n <= FEW_SAMPLES and (isinstance(dictionary, Fourier) or n * m <= FEW_ENTRIES)
    z = model.noise_penalty.dual_of(start.residual)
    correlations = dictionary.correlate(z)
    yield start, dual_bound(model, z, correlations)
    if model.r == 1 and (active_set.suits(model.noise_penalty) or not small):
        yield from _working_set(model, goal, start, correlations, small)
    for primal, dual, _ in interior_steps(model, np.arange(m), goal.tol):
        yield primal, dual


def _working_set(
    model: Model, goal: Goal, primal: Primal, correlations: Array, small: bool
) -> Steps:
    """Solve on a few atoms and add those that z violates; return if the answer is not sparse."""
    dictionary, noise = model.dictionary, model.noise_penalty
    n, m = dictionary.shape
    newton = active_set.suits(noise)
    pi, s = active_set.starting_powers(primal.xi, primal.residual, noise)
    index, gap = primal.atoms, 1.0
    for _ in range(MAX_ROUNDS):
        # After an interior-point solve z depends on atoms without power too, so all of them stay.
        kept = primal.atoms if newton else index
        index = np.concatenate([kept, _violators(np.abs(correlations), kept, n)])
        # FFTs make the interior-point method on a whole Fourier grid no dearer than on a few atoms.
        dense = 0.7 if newton or not isinstance(dictionary, Fourier) else 0.1
        if len(primal.atoms) > dense * n or len(index) > 4 * n:
            return
        require_room(n, len(index))
        steps = (
            _newton_round(model, index, primal, correlations[index], pi, s, goal)
            if newton
            else _interior_round(model, index, goal)
        )
        try:
            for step in steps:
                primal, z, pi, s = step
                correlations = dictionary.correlate(z)
                dual = dual_bound(model, z, correlations)
                yield primal, dual
        except active_set.Stalled:
            if small or not newton:
                return
            newton, gap = False, np.inf
            continue
        gap, last_gap = relative_gap(primal.upper, dual.lower), gap
        if len(index) in (len(kept), m) and gap > last_gap / 2:  # nothing left to gain here
            return


def strongest(heights: Array, n_active: int, n_samples: int) -> Array:
    """Which violating peaks to add: not the low ones, which are mostly sidelobes of the rest."""
    if len(heights) > n_samples / 20:
        # The noise itself is above the bound, so about this many atoms will be needed.
        require_room(n_samples, len(heights))
    top = heights.max(initial=1)
    order = np.argsort(heights)[-max(10, n_active) :]
    return order[heights[order] > 1 + 0.3 * (top - 1)]


def _violators(size: Array, kept: Array, n_samples: int) -> Array:
    """The strongest local peaks of |B̂*z| above 1, and their neighbours that are above it too."""
    peaks, m = np.flatnonzero(size > 1), len(size)
    height = size[peaks]
    peaks = peaks[(height >= size[peaks - 1]) & (height >= size[(peaks + 1) % m])]
    peaks = peaks[strongest(size[peaks], len(kept), n_samples)]
    chosen = (peaks[:, None] + (-1, 0, 1)).ravel() % m
    return np.array(sorted(set(chosen[size[chosen] > 1].tolist()) - set(kept.tolist())), int)


def _interior_round(model: Model, index: Array, goal: Goal) -> Round:
    primal, iterate = interior_solution(model, index, goal.tol / 4)
    yield primal, iterate.z, np.abs(primal.xi), iterate.powers[len(index) :]


def _newton_round(
    model: Model, index: Array, last: Primal, correlations: Array, pi: Array, s: Array, goal: Goal
) -> Round:
    """The active-set method on these atoms, of which the first are `last`'s."""
    y, noise = model.y_unit, model.noise_penalty
    pi = np.concatenate([pi, np.zeros(len(index) - len(pi))])
    compressed = model.noise == "uniform" and len(index) < len(y)
    if compressed:
        columns, y = _compress(model.dictionary.gram(index), last, correlations * s[0])
    else:
        columns = model.dictionary.atoms(index).astype(y.dtype, copy=False)
    if model.noise == "uniform":
        guess = None if pi.any() else active_set.first_guess(columns, y, correlations, noise, s[0])
        pi, level = guess or (pi, s[0])
        s = np.full(len(y), level)
    for _, point in active_set.descend(active_set.Atoms(Unit(columns)), y, noise, pi, s, goal):
        live = point.pi > 0
        primal = primal_bound(model, index[live], (point.pi * point.correlations)[live])
        z = primal.residual / point.s[0] if compressed else point.z
        yield primal, z, point.pi[live], point.s


def _compress(atom_gram: Array, last: Primal, with_residual: Array) -> tuple[Array, Array]:
    """K atoms and ŷ in K + 1 coordinates that keep their inner products.

    That is all that uniform noise sees. Working from the last residual, not from ŷ, keeps the
    digits of a small one.
    """
    k, residual = len(atom_gram), last.residual
    gram = np.zeros((k + 1, k + 1), residual.dtype)
    gram[:k, :k] = atom_gram
    gram[k, :k] = with_residual.conj()
    gram[k, k] = np.vdot(residual, residual)
    rows = Cholesky(gram).lower.conj().T
    return rows[:, :k], rows[:, : len(last.xi)] @ last.xi + rows[:, k]
