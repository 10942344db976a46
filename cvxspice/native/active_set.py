"""Projected Newton on the powers of a few atoms, for r = 1 and q > 1: the fast path.

Each step is a small non-negative quadratic program in π and the scale of s. Without a grid, the
atoms' frequencies join it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.optimize

from ..dictionaries import Continuum, Unit
from ..problem.penalties import Penalty
from ..support.checks import Array
from .covariance import Cholesky, Point, Variances, add_diagonal, covariance, evaluate
from .curvature import penalty_slopes
from .sliding import Slide, merge_collisions, slide_terms

MAX_STEPS = 50
# As the residual vanishes ξ gains digits and z = e/s loses them. So faint noise is held for a few
# steps, to let z settle, and from there on every point is offered: one may have the best of either.
FAINT_NOISE, HELD_STEPS, LEAST_NOISE = 1e-5, 4, 1e-12
LEAST_VARIANCE = 1e-13


# One exception for a step that goes nowhere and for a factorisation that fails.
Stalled = np.linalg.LinAlgError


class Goal(NamedTuple):
    """The gap to reach. Certifying every Newton step costs an FFT each, so it is a choice."""

    tol: float
    every_step: bool = False


def suits(noise: Penalty) -> bool:
    """Whether the noise powers stay far enough from zero to need no barrier."""
    return noise.order > 1.1


def starting_powers(xi: Array, residual: Array, noise: Penalty) -> tuple[Array, Array]:
    s = noise.powers(residual)
    return np.abs(xi), np.maximum(s, 1e-3 * s.max())


def first_guess(
    columns: Array, y: Array, correlations: Array, noise: Penalty, s: float
) -> tuple[Array, float] | None:
    """π and the common s, if each ξ had the phase of its correlation. It saves two Newton steps.

    With phases fixed this is a non-negative LASSO with weight s. On its support π is linear in s,
    and the condition ‖e‖² = weight·s² can be solved for s.
    """
    turned = columns * np.sign(correlations)
    gram, fit = (turned.conj().T @ turned).real, (y.conj() @ turned).real
    used = np.flatnonzero(_bounded_minimum(gram.copy(), fit - s, np.zeros(len(fit))))
    if len(used) == 0:
        return None
    fit = fit[used]
    factor = Cholesky(gram[used[:, None], used])
    unshrunk, shrinkage = factor.solve(fit), factor.solve(np.ones(len(used)))
    left, room = np.vdot(y, y).real - fit @ unshrunk, noise.weight - shrinkage.sum()
    if left < 1e-12 or room <= 0:
        return None
    s, pi = math.sqrt(left / room), np.zeros(len(gram))
    pi[used] = np.maximum(unshrunk - s * shrinkage, 0)
    return pi, s


class Atoms(NamedTuple):
    """Stored unit columns. They slide if they have frequencies in a continuum."""

    columns: Unit
    continuum: Continuum | None = None
    frequencies: Array = np.empty(0)

    @classmethod
    def sliding(cls, continuum: Continuum, frequencies: Array) -> "Atoms":
        return cls(Unit(continuum.atoms(frequencies)), continuum, frequencies)


def descend(
    atoms: Atoms, y: Array, noise: Penalty, pi: Array, s: Array, goal: Goal
) -> Iterator[tuple[Atoms, Point]]:
    """Minimise ŷ*R⁻¹ŷ + Σπ + noise(s) on these atoms; yield the last point, or each one."""
    point = evaluate(atoms.columns, y, pi, s)
    value = _objective(point, noise)
    faint = 0
    for count in range(MAX_STEPS):
        slide = _slide(atoms, point)
        done = count > 0 and _gap(point, slide, noise, value) <= goal.tol / 4
        faint += point.s.max() < FAINT_NOISE
        if done or (count > 0 and (goal.every_step or faint)):
            yield atoms, point
        if done:
            return
        if point.s.max() < LEAST_NOISE:
            break
        fall = 0.0 if 0 < faint <= HELD_STEPS else 0.9
        pi_step, log_s_step, moments, decrease = _newton_step(
            atoms.columns, point, slide, noise, fall
        )
        length = 1.0
        while True:
            pi = point.pi + length * pi_step
            s = point.s * np.exp(length * log_s_step)
            moved = _moved(atoms, length * moments, pi, point.pi)
            trial = evaluate(moved.columns, y, pi, np.maximum(s, LEAST_VARIANCE))
            trial_value = _objective(trial, noise)
            if trial_value - value <= 1e-11 * value - 1e-4 * length * decrease:
                break
            length /= 3
            if length < 1e-3:
                raise Stalled
        atoms, point, value = moved, trial, trial_value
    raise Stalled


def _objective(point: Point, noise: Penalty) -> float:
    return point.misfit + float(point.pi.sum()) + noise(point.s)


def _gap(point: Point, slide: Slide | None, noise: Penalty, value: float) -> float:
    pull = np.abs(point.correlations) ** 2
    if slide is not None:
        pull[point.pi > 0] += slide.slope**2 / (2 * slide.bend)
    return 1 - 2 * point.misfit / value / max(math.sqrt(pull.max()), noise.ratio(point.z))


def _slide(atoms: Atoms, point: Point) -> Slide | None:
    """The terms for moving π·frequency of each atom that has power."""
    if atoms.continuum is None:
        return None
    return slide_terms(atoms.continuum, atoms.columns.matrix[:, point.pi > 0], point.z)


def _moved(atoms: Atoms, moments: Array, pi: Array, old_pi: Array) -> Atoms:
    """The atoms after they slide. Those that collide are merged in `pi`."""
    if atoms.continuum is None:
        return atoms
    live, frequencies = old_pi > 0, atoms.frequencies.copy()
    frequencies[live] += moments / np.maximum(pi, old_pi / 2)[live]
    frequencies %= 1
    merge_collisions(atoms.continuum, frequencies, pi)
    return Atoms.sliding(atoms.continuum, frequencies)


def _newton_step(
    columns: Unit, point: Point, slide: Slide | None, noise: Penalty, fall: float
) -> tuple[Array, Array, Array, float]:
    """The steps of π, of log s and of π·frequency, and the decrease that their slope promises.

    The scale of s may lose at most the share `fall`.
    """
    pi, s, z, c = point.pi, point.s, point.z, point.correlations
    k = len(pi)
    # With |c| rescaled so, the step solves 1/|c| = 1, which is linear in a lone atom's power.
    size = np.abs(c)
    scales = c * (np.sqrt((size + 1) / 2) / np.maximum(size, 1e-100))
    pull = np.abs(z) ** 2
    price, mean, stiffness = penalty_slopes(noise, s, pull)
    z_scaled = z * np.sqrt(mean / np.maximum(pull, 1e-100))
    noise_slope = pull - price

    slope = np.concatenate([size**2 - 1, [s @ noise_slope]])
    own = np.zeros(k + 1)
    extra = (s * z_scaled)[:, None]
    if slide is not None:
        slope = np.concatenate([slope, slide.slope])
        own = np.concatenate([own, slide.bend / pi[pi > 0]])
        extra = np.concatenate([extra, slide.directions], axis=1)

    inverse, load = point.inverse, slope
    varying = math.isfinite(stiffness[0])
    if varying:
        stretch = z_scaled * np.sqrt(2 / stiffness)
        inverse = covariance(columns, Variances(pi), Variances(s, stretch))
        forced = z_scaled * noise_slope / stiffness
        response = inverse.solve(forced)
        products = [scales.conj() * columns.correlate(response), response.conj() @ extra]
        load = slope - 2 * np.concatenate(products).real
    hessian = add_diagonal(inverse.curvature(np.arange(k), scales, extra), own)
    step = _bounded_minimum(hessian, load, np.concatenate([pi, [fall]]))

    log_s_step, decrease = math.log1p(step[k]) if step[k] < 0 else step[k], slope @ step
    if varying:
        response = inverse.solve(forced + columns.synthesize(scales * step[:k]) + extra @ step[k:])
        deviations = (noise_slope - 2 * (z_scaled.conj() * response).real) / stiffness
        log_s_step = log_s_step + deviations / s
        decrease += noise_slope @ deviations
    # No variance may leap far above the largest.
    return step[:k], np.minimum(log_s_step, np.log(s.max() / s) + 3), step[k + 1 :], decrease


def _bounded_minimum(hessian: Array, load: Array, room: Array) -> Array:
    """Minimise ½x·Hx − load·x, where the leading entries of x are at least −room."""
    k, free = len(room), len(load) - len(room)
    # Reversed, the free entries come first and the factor's last block is the bounded problem.
    factor = Cholesky(add_diagonal(hessian, 1e-13 * hessian.diagonal() + 1e-30)[::-1, ::-1])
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
