"""A primal-dual interior-point method, for any r and q.

With w = (π, s) and c = (B̂*z, z), it follows the solution of

    R(w) z = ŷ,      ∇penalties(w) − |c|² = slack,      w ∘ slack = μ

as μ falls to zero. Nothing in it needs sparsity or a non-zero residual, so it takes every case
that the active-set method leaves.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..dictionaries import Dictionary, Fourier, Unit
from ..problem.model import Model
from ..problem.penalties import Penalty
from ..support.checks import Array
from .covariance import Cholesky, Variances, add_diagonal, covariance, evaluate, is_tall
from .curvature import penalty_slopes
from .sliding import Slide, nearest, slide_terms


class Pace(NamedTuple):
    share: float  # of the way to the boundary that a step may go
    lead: float  # how far μ may fall ahead of the gradient's error
    doubt: float  # the power of the predictor's length that discounts its second-order terms
    bold: bool  # whether to trust that R is well conditioned when many powers are in use
    steps: int


# Rounding can end the bold path just short of the tolerance; the cautious one then starts afresh.
PACES = (Pace(0.97, 30, 0.5, True, 45), Pace(0.8, 1, 2, False, 100))


class Iterate(NamedTuple):
    """A point on the way, with the atoms that it is about and the gap that its μ stands for."""

    atoms: Array
    columns: Dictionary
    powers: Array
    slack: Array
    z: Array
    correlations: Array
    bound: float


def central_path(model: Model, atoms: Array, columns: Dictionary) -> Iterator[Iterate]:
    """Yield points, from a cold start, until the caller has enough or rounding allows no more."""
    n, m = columns.shape
    pi = np.full(m, 1 / model.signal_penalty(np.ones(m)))
    s = np.full(n, 1 / model.noise_penalty(np.ones(n)))
    start = evaluate(columns, model.y_unit, pi, s)
    scale = math.sqrt(start.misfit)
    powers = np.concatenate([pi, s]) * scale
    slack = 3 * scale / (m + n) / powers
    for pace in PACES:
        yield from _follow(model, atoms, columns, powers, slack, start.z / scale, pace)


def peak_path(
    model: Model, peaks: Array, powers: Array, slack: Array, z: Array
) -> Iterator[Iterate]:
    """The same from a warm start, with each atom riding a peak of |a(f)*z| as z moves."""
    return _follow(model, peaks, None, powers, slack, z, PACES[0]._replace(steps=20))


def _follow(
    model: Model,
    atoms: Array,
    fixed: Dictionary | None,
    powers: Array,
    slack: Array,
    z: Array,
    pace: Pace,
) -> Iterator[Iterate]:
    y, signal, noise = model.y_unit, model.signal_penalty, model.noise_penalty
    n, m = len(y), len(atoms)
    for _ in range(pace.steps):
        columns, slide = fixed, None
        if columns is None:
            peaks = model.dictionary.peaks(z, math.sqrt(signal.weight) / 2)[0]
            atoms = peaks[nearest(atoms, peaks)[0]]
            columns = Unit(model.dictionary.atoms(atoms))
            slide = slide_terms(model.dictionary, columns.matrix, z)
        c = np.concatenate([columns.correlate(z), z])
        mu = powers @ slack / (m + n)
        bound = mu * (m + n) / (signal(powers[:m]) + noise(powers[m:]))
        yield Iterate(atoms, columns, powers, slack, z, c[:m], bound)
        if not bound > 1e-15:
            return
        try:
            newton = _Newton(columns, signal, noise, powers, slack, c, slide, pace)
        except np.linalg.LinAlgError:
            return

        # Mehrotra's rule: the further a step with no barrier gets, the more μ may fall.
        step, c_step = newton.solve(newton.slope, y, powers * c)
        slack_step = -slack * (1 + step / powers)
        length = _reach(step / powers, slack_step / slack, 1)
        reached = (powers + length * step) @ (slack + length * slack_step) / (m + n)
        lag = np.abs(newton.slope + slack) @ powers / (m + n)
        target = min(mu, max(reached**2 / mu, mu / 100, lag / pace.lead))

        # The same step gives the second-order term of each of the three equations.
        trust = length**pace.doubt
        push = (target - trust * step * slack_step) / powers
        step, c_step = newton.solve(
            newton.slope + push + trust * np.abs(c_step) ** 2,
            y,
            powers * c + trust * step * c_step,
        )
        slack_step = push - slack * (1 + step / powers)
        length = _reach(step / powers, slack_step / slack, pace.share)
        powers, slack = powers + length * step, slack + length * slack_step
        z = z + length * c_step[m:]


def _reach(first: Array, second: Array, share: float) -> float:
    """The longest step, up to 1, along relative changes that uses this share of the way to 0."""
    return share / max(share, -float(first.min()), -float(second.min()))


class _Newton:
    """The linearised equations at one point.

    Each block of powers moves by a common scaling, along which its norm has no curvature, plus
    deviations whose curvature is diagonal. The deviations are eliminated into R, except those of
    the atoms in use: they are so large that R would lose its small eigenvalues.
    """

    def __init__(
        self,
        dictionary: Dictionary,
        signal: Penalty,
        noise: Penalty,
        powers: Array,
        slack: Array,
        c: Array,
        slide: Slide | None,
        pace: Pace,
    ) -> None:
        n, m = dictionary.shape
        self.dictionary, self.c = dictionary, c
        pull, barrier = np.abs(c) ** 2, slack / powers
        self.slope, self.give = pull.copy(), np.empty(m + n)
        scalings = []
        for penalty, block in ((signal, slice(m)), (noise, slice(m, None))):
            price, _, stiffness = penalty_slopes(penalty, powers[block], pull[block] + slack[block])
            self.slope[block] -= price
            self.give[block] = 1 / (barrier[block] + stiffness)
            if penalty.order > 1:
                scalings.append(np.zeros(m + n))
                scalings[-1][block] = powers[block] / (1 + barrier[block] / stiffness)
        self.scalings = np.reshape(scalings, (-1, m + n))

        self.kept = kept = np.arange(m) if is_tall(dictionary) else self._in_use(powers[m:], pace)
        own = np.concatenate([1 / self.give[kept], self.scalings @ slack])
        self.give[kept] = 0
        self.slides = np.empty((n, 0), c.dtype)
        if slide is not None:
            self.slides, own = slide.directions, np.concatenate([own, slide.bend / powers[:m]])
        stretch = c * np.sqrt(2 * self.give)
        self.inverse = covariance(
            dictionary, Variances(powers[:m], stretch[:m]), Variances(powers[m:], stretch[m:])
        )
        self.hessian = None
        if len(own):
            scaled = np.reshape([self.synthesize(c * shape) for shape in scalings], (-1, n)).T
            curvature = self.inverse.curvature(kept, c[kept], np.hstack([scaled, self.slides]))
            self.hessian = Cholesky(add_diagonal(curvature, own))

    def _in_use(self, s: Array, pace: Pace) -> Array:
        """The atoms that would swamp the small eigenvalues of R, 2N of them at most."""
        n, m = self.dictionary.shape
        # On a Fourier grid, that many powers in use leave R no small eigenvalues. Elsewhere they
        # may be near copies of a few atoms.
        many = np.count_nonzero(self.give > 1) > 1.2 * n
        if pace.bold and many and isinstance(self.dictionary, Fourier):
            return np.empty(0, int)
        give = self.give[:m]
        index = np.flatnonzero(give > max(1, 1e9 * s.min()))
        return index[np.argsort(give[index])[-2 * n :]]

    def synthesize(self, weights: Array) -> Array:
        """[B̂ I]·weights."""
        m = self.dictionary.shape[1]
        return self.dictionary.synthesize(weights[:m]) + weights[m:]

    def solve(self, load: Array, y: Array, held: Array) -> tuple[Array, Array]:
        """The steps of w and c, if the first two equations miss by y − [B̂ I]·held and `load`."""
        step = self.give * load
        shortfall = y - self.synthesize(held + self.c * step)
        c_step, force = self._respond(shortfall)
        if self.hessian is not None:
            left = load + force
            along = 2 * (c_step[-len(y) :].conj() @ self.slides).real
            explicit = self.hessian.solve(
                np.concatenate([left[self.kept], self.scalings @ left, along])
            )
            kept, scaled = len(self.kept), len(self.kept) + len(self.scalings)
            more = explicit[kept:scaled] @ self.scalings
            more[self.kept] += explicit[:kept]
            step += more
            # R⁻¹ magnifies rounding, so both solves must see the same rounding of the shortfall.
            shortfall -= self.synthesize(self.c * more) + self.slides @ explicit[scaled:]
            c_step, force = self._respond(shortfall)
        return step + self.give * force, c_step

    def _respond(self, shortfall: Array) -> tuple[Array, Array]:
        z_step = self.inverse.solve(shortfall)
        c_step = np.concatenate([self.dictionary.correlate(z_step), z_step])
        return c_step, 2 * (self.c.conj() * c_step).real
