"""`directions`: SPICE proposes, and least squares on all the snapshots decides."""

import math
from typing import Any

import numpy as np

from ..dictionaries import Geometry, Unit, geometry
from ..lines.aperture import Aperture, unspanned
from ..lines.leastsquares import Tones, optimise
from ..lines.refit import ROUGH, polished, settle
from ..lines.sources import Sources
from ..problem.model import Model
from ..problem.penalties import Penalty, lp_norm
from ..problem.snapshots import as_snapshots, factor_of, reduced
from ..support import rows
from ..support.checks import Array, as_count, as_positive, warn
from ..support.interrupts import passing_interrupts
from ..support.tables import counted
from ..support.threads import single_threaded
from . import aliases, sensors
from .candidates import CANDIDATE_ROUNDS, first_rounds
from .search import grow

ENTRY = 0.35  # of the way from the noise's mean height to the threshold: where SPICE's atoms enter
PROMISING = 0.6  # of that way: if no wave could add this much, no round is tried
MOST_ATOMS = 600  # the highest points of the grid, among which SPICE chooses
SAME_SOURCE = 0.3  # in bins: atoms this near a stronger one are part of it
LEAST_LEFT = 0.02  # of a wave, outside what the fitted sources span
MOST_SOURCES = 30  # unless the user asks for more: beyond that it is an image, not a list
# Candidates in a round. With nearly one for each sensor, any of them could stand in for any other.
FEWEST_CANDIDATES, SENSORS_PER_CANDIDATE = 3, 3
SILENT = 1e-6  # of the median sensor's size: one that gives less is left out
SPARE_SOURCES = 4  # are fitted beyond `max_sources`, and the least useful then dropped


@passing_interrupts()
def directions(
    y: Any,
    positions: Any,
    *,
    covariance: bool = False,
    n_snapshots: int | None = None,
    max_sources: int | None = None,
    false_alarm: float = 0.01,
) -> Sources:
    """The sources that an array sees, strongest first, with nothing to tune.

    `y` is sensors × snapshots of complex narrowband samples, or with `covariance` their mean
    YY*/L, whose L is then `n_snapshots`. `positions` are in wavelengths: N on a line, N×2 or N×3.
    A source in the unit direction u reaches the sensors as exp(+2πi·positions·u).

    Sources may be coherent, and one snapshot will do. Noise alone gives a source with a probability
    of about `false_alarm`. A real scene is rarely a few points, so give `max_sources` if you can.

    >>> positions = np.arange(8) / 2
    >>> y = np.exp(2j * np.pi * positions * np.sin(np.radians(25)))
    >>> directions(y, positions).angles.round(6)
    array([25.])
    """
    false_alarm = as_positive("false_alarm", false_alarm, below=1)
    most = MOST_SOURCES if max_sources is None else as_count("max_sources", max_sources)
    array = geometry(positions)
    factor, count, precision = _read(y, len(array.positions), covariance, n_snapshots)
    lengths = rows.root_mean_square(factor)
    is_live = lengths > SILENT * np.median(lengths)
    if 1 < is_live.sum() < len(is_live):
        array, factor = array.of(is_live), factor[is_live]
    else:
        is_live[:] = True
    n, columns = len(factor), factor / lp_norm(factor, 2)
    aperture = Aperture(array, columns, np.ones(n), count, false_alarm, precision)
    with single_threaded():
        tones = _search(aperture, min(most + SPARE_SOURCES, n - 1))
        is_capped = len(tones) >= min(most, n - 1) and tones.rss > aperture.enough
        is_capped = is_capped and max_sources is None and not tones.noise.is_white
        while len(tones) > most:
            tones = settle(tones.design, np.delete(tones.points, np.argmin(tones.jointly), axis=0))
        return _sources(array, factor, polished(tones), is_live, is_capped)


def _read(y: Any, n: int, covariance: bool, n_snapshots: int | None) -> tuple[Array, int, float]:
    """F with FF* = S, the number of snapshots, and the relative size of their rounding."""
    count = None if n_snapshots is None else as_count("n_snapshots", n_snapshots)
    values = factor_of("y", y) if covariance else rows.as_columns(as_snapshots("y", y))
    if len(values) != n:
        hint = "; it looks transposed, try y.T" if values.shape[1] == n else ""
        raise ValueError(f"y has {len(values)} rows, but there are {n} positions{hint}")
    if covariance and count is None:
        raise ValueError("a covariance needs n_snapshots, which says how well it is known")
    if (size := lp_norm(values, 2)) == 0:
        raise ValueError("y is all zeros, so there is nothing to estimate")
    kind = np.asarray(y).dtype
    precision = float(np.finfo(kind if kind.kind in "fc" else float).eps)
    if (
        not covariance
        and values.shape == (n, n)
        and np.allclose(values / size, values.conj().T / size)
    ):
        warn(
            "y is Hermitian, as a covariance is; if it is one, pass covariance=True and n_snapshots"
        )
    elif not covariance and values.dtype.kind != "c" and values.shape[1] > 1:
        warn("y is real, so each source has a mirror image; pass one bin of an STFT")
    factor = reduced(values, size).columns * (size / math.sqrt(values.shape[1])) + 0j
    return (
        factor,
        count or values.shape[1],
        3 * math.sqrt(n * precision) if covariance else precision,
    )


def _search(aperture: Aperture, most: int) -> Tones:
    """If the sensors seem to differ, it begins again and weighs them after every source."""
    tones = grow(Tones(aperture, aperture.no_points), _propose, most, _at_best_aliases)
    if not sensors.seem_unequal(aperture, tones):
        return tones
    weighed = sensors.reweighted(Tones(aperture, aperture.no_points))
    while len(weighed) < most and len(new := _propose(weighed, 1)):
        start = Tones(weighed.design, aperture.starts(np.concatenate([weighed.points, new])))
        more = sensors.reweighted(_at_best_aliases(optimise(start, ROUGH)))
        if len(more := settle(more.design, more.points)) <= len(weighed):
            break
        weighed = more
    is_even = isinstance(weighed.design, Aperture) and not np.ptp(weighed.design.weights)
    return tones if is_even else weighed


def _at_best_aliases(tones: Tones) -> Tones:
    better = aliases.best_aliases(tones)
    return tones if better is tones else settle(tones.design, better.points)


def _propose(tones: Tones, count: int) -> Array:
    """SPICE's clusters of atoms in the residual, with the peak of what one more source adds."""
    aperture = tones.design
    assert isinstance(aperture, Aperture)
    grid, (levels, freedom) = aperture.geometry.grid, tones.noise.at(aperture.geometry.grid[:1])
    mean, needed = levels[0] * aperture.n_snapshots, levels[0] * aperture.heights(freedom)[0]
    heights = aperture.heights_of(tones.residual)
    gains = heights / np.maximum(rows.sizes((unspanned(tones) @ aperture.atoms).T) ** 2, LEAST_LEFT)
    if len(tones) and gains.max() < min(mean + PROMISING * (needed - mean), tones.rss / 4):
        return grid[:0]
    best = grid[[np.argmax(gains)]]
    if count == 1:
        return best
    index = np.sort(np.argsort(heights)[-MOST_ATOMS:])
    entry = min(mean + ENTRY * (needed - mean), heights.max() / 2 + mean / 2, tones.rss / 4)
    model = Model(Unit(aperture.atoms[:, index]), tones.residual)
    # An atom enters when its height passes the residual's energy over this weight.
    primal = first_rounds(
        model.with_penalties(Penalty(1), Penalty(math.inf, tones.rss / entry)), CANDIDATE_ROUNDS
    )
    found = _clusters(aperture.geometry, grid[index[primal.atoms]], rows.sizes(primal.xi))
    is_new = aperture.distances(best, found).min(initial=np.inf) > SAME_SOURCE
    most = max(FEWEST_CANDIDATES, (len(tones.residual) - len(tones)) // SENSORS_PER_CANDIDATE)
    return np.concatenate([found[:1], best[: int(is_new)], found[1:]])[:most]


def _clusters(array: Geometry, points: Array, sizes: Array) -> Array:
    """The centre of each atom and the weaker ones near it, heaviest first."""
    centres, totals, is_free = [], [], np.ones(len(points), bool)
    for atom in np.argsort(-sizes):
        if is_free[atom]:
            own = is_free & (array.distances(points, points[[atom]])[:, 0] < SAME_SOURCE)
            centres.append(np.average(points[own], axis=0, weights=sizes[own]))
            totals.append(-sizes[own].sum())
            is_free &= ~own
    return np.reshape(centres, (-1, points.shape[1]))[np.argsort(totals)]


def _sources(
    array: Geometry, factor: Array, tones: Tones, is_live: Array, is_capped: bool
) -> Sources:
    design, k = tones.design, len(tones)
    assert isinstance(design, Aperture)
    unit, level = (lp_norm(factor, 2) * design.scale) ** 2, tones.noise.at(array.grid[:1])[0][0]
    noise, powers = unit * level * design.n_snapshots, unit * rows.sizes(tones.x) ** 2
    covariances = np.empty((0, *[array.grid.shape[1]] * 2))
    if k:
        # Noise adds to the mean square of a fitted signal.
        powers = np.maximum(powers - noise * tones.inverse.diagonal().real, powers / 100)
        along = array.tangents(tones.points)
        covariances = level / 2 * np.einsum("aki,kab,bkj->kij", along, tones.spread.place, along)
    is_faulty, notes = ~is_live, []
    is_faulty[is_live] = design.weights**-2 > sensors.FAULTY
    if is_faulty.any():
        named = ", ".join(map(str, np.flatnonzero(is_faulty)[:10]))
        notes.append(
            f"Discounted as dead or noisy: {counted(int(is_faulty.sum()), 'sensor')} ({named})."
        )
    if is_capped:
        notes.append(
            "The search met its cap, so the scene may not be a few points. Set max_sources."
        )
    order, rivals = np.argsort(-powers), aliases.close_rivals(tones)
    return Sources(
        array,
        factor,
        tones.points[order],
        covariances[order],
        powers[order],
        noise,
        rivals[order],
        is_faulty,
        tuple(notes),
    )
