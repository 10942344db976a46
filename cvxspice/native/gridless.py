"""The native solver for a continuum: atoms that slide, or a grid refined around them."""

import math

import numpy as np

from ..dictionaries import Continuum
from ..problem.certificate import Primal, Steps, dual_bound, primal_bound, relative_gap
from ..problem.model import Model
from ..problem.penalties import Penalty
from ..support.checks import Array
from . import active_set
from .active_set import Goal
from .covariance import require_room
from .grid import FEW_SAMPLES, MAX_ROUNDS, strongest
from .interior import Iterate, peak_path
from .sliding import nearest
from .sparsify import interior_solution, sparsified

REFINEMENTS = 25


def solve_gridless(model: Model, goal: Goal, start: Primal) -> Steps:
    """Yield pairs of bounds, from `start` on, until one has a gap within the goal."""
    continuum: Continuum = model.dictionary
    require_room(len(model.y), 0, 16 * continuum.length)
    # Dividing f by the weight of Σπ leaves ξ as it is, and the bound on |a(f)*z| at 1.
    weight = model.noise_penalty.weight / model.signal_penalty.weight
    noise = Penalty(model.noise_penalty.order, weight)
    y, primal = model.y_unit, start
    z = noise.dual_of(primal.residual)
    pi, s = active_set.starting_powers(primal.xi, primal.residual, noise)
    peaks, heights = continuum.peaks(z, 1)
    yield primal, dual_bound(model, z, heights)
    for _ in range(MAX_ROUNDS if active_set.suits(noise) else 0):
        upper = primal.upper
        frequencies = np.concatenate([primal.atoms, _new_peaks(model, primal, peaks, heights)])
        require_room(len(y), 2 * len(frequencies))
        sliding = active_set.Atoms.sliding(continuum, frequencies)
        pi = np.concatenate([pi, np.zeros(len(frequencies) - len(pi))])
        try:
            for atoms, point in active_set.descend(sliding, y, noise, pi, s, goal):
                live = point.pi > 0
                pi, s = point.pi[live], point.s
                primal = primal_bound(model, atoms.frequencies[live], pi * point.correlations[live])
                peaks, heights = continuum.peaks(point.z, 1)
                yield primal, dual_bound(model, point.z, heights)
        except active_set.Stalled:
            break
        if len(pi) > 0.6 * len(y) or primal.upper >= upper:
            break
    new = _new_peaks(model, primal, peaks, heights)
    dense = len(peaks) > len(y) / 4 and not active_set.suits(noise)
    yield from _refine_grid(
        model, goal.tol, np.concatenate([primal.atoms, peaks if dense else new])
    )


def _new_peaks(model: Model, primal: Primal, peaks: Array, heights: Array) -> Array:
    """The strongest violating peaks that no atom sits on yet."""
    if len(primal.atoms):
        is_new = np.abs(nearest(peaks, primal.atoms)[1]) * model.dictionary.length > 0.02
        peaks, heights = peaks[is_new], heights[is_new]
    return peaks[strongest(heights, len(primal.atoms), len(model.y))]


def _refine_grid(model: Model, tol: float, seeds: Array) -> Steps:
    """Solve on a grid, then ride its peaks; if those were the wrong peaks, refine the grid."""
    continuum: Continuum = model.dictionary
    spacing = 1 / (4 * continuum.length)
    n = len(model.y)
    base = np.arange(0, 1, spacing) if n <= FEW_SAMPLES or len(seeds) > n / 4 else np.empty(0)
    grid = np.concatenate([base, seeds, seeds - spacing, seeds + spacing])
    bound, gap = math.sqrt(model.signal_penalty.weight), 1.0
    for _ in range(REFINEMENTS):
        raw, last = interior_solution(model, np.unique(grid % 1), max(3e-3 * gap, tol / 20))
        peaks, heights = continuum.peaks(last.z, 0.8 * bound)
        dual = dual_bound(model, last.z, heights)
        merged = _merged(model, raw, peaks)
        yield merged, dual
        gap = relative_gap(raw.upper, dual.lower)
        if gap <= tol / 5:  # the dual polynomial is flat, and has no peaks to gather atoms at
            yield raw, dual
        path = peak_path(model, peaks, *_warm_start(last, peaks, gap), dual.z)
        for primal, _, iterate in sparsified(model, path, tol):
            yield _merged(model, primal, iterate.atoms), dual_bound(model, iterate.z)
        spacing = min(spacing, math.sqrt(gap) / continuum.length) / 4
        around = merged.atoms[:, None] + spacing * np.array([-1, 1])
        base = np.concatenate([base, peaks[heights > bound]])
        grid = np.concatenate([base, raw.atoms, peaks, around.ravel()])


def _warm_start(last: Iterate, peaks: Array, gap: float) -> tuple[Array, Array]:
    """Powers gathered at the peaks, and slacks that centre them at the present gap."""
    m = len(last.atoms)
    pi = np.bincount(nearest(last.atoms, peaks)[0], last.powers[:m], len(peaks))
    powers = np.concatenate([pi, last.powers[m:]])
    mu = gap * pi.sum() / len(powers) + 1e-16
    return powers + mu, mu / (powers + mu)


def _merged(model: Model, primal: Primal, peaks: Array) -> Primal:
    """One atom for all those nearest to each peak, with their sum and their centre of mass."""
    owner, offset = nearest(primal.atoms, peaks)
    used, owner = np.unique(owner, return_inverse=True)
    size = np.abs(primal.xi)
    centre = np.bincount(owner, size * offset) / np.bincount(owner, size)
    xi = np.zeros(len(used), complex)
    turn = np.pi * (model.dictionary.length - 1) * (offset - centre[owner])
    np.add.at(xi, owner, primal.xi * np.exp(1j * turn))
    return primal_bound(model, (peaks[used] + centre) % 1, xi)
