"""Bounds on f* from a conic solver's point, with custom norms and users' constraints."""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..dictionaries import Dictionary
from ..problem.certificate import Dual, Primal, dual_bound, primal_bound
from ..problem.model import Model
from ..problem.normalised import Problem
from ..support.checks import Array
from .cones import Constraints
from .conjugate import ConjugateBound
from .powers import Powers

# Coefficients and constraint violations below this are a conic solver's noise.
SOLVER_NOISE = 1e-6


class Solution(NamedTuple):
    """What a solved form holds: its atoms, their ξ, their π if it has them, and z."""

    atoms: Array
    xi: Array
    pi: Array | None
    z: Array


class Proof:
    """`signal` and `noise` are kept only where the powers do not follow from ξ in closed form.

    The lower bound leaves out any constraint that is not on the powers alone. It is still a bound
    then, but it need not be tight, and `is_tight` is false.
    """

    def __init__(
        self, plain: cp.Problem, signal: Powers | None, noise: Powers | None, added: Constraints
    ) -> None:
        blocks = [block for block in (signal, noise) if block is not None]
        others = {v.id for v in plain.variables()}
        others -= {v.id for block in blocks for v in (block.variable, *block.cost.variables())}
        on_powers = [c for c in added if others.isdisjoint(v.id for v in c.variables())]
        self.is_constrained, self.is_tight = bool(added), len(on_powers) == len(added)
        touched = {v.id for constraint in added for v in constraint.variables()}
        self.signal, self.noise = (
            block if block and (block.is_custom or block.variable.id in touched) else None
            for block in (signal, noise)
        )
        self.conjugate = None
        if self.signal or self.noise:
            self.conjugate = ConjugateBound(self.signal, self.noise, on_powers)

    def lower_bound(self, problem: Problem[Dictionary], z: Array) -> Dual:
        z = z if np.vdot(z, problem.y).real >= 0 else -z  # solvers differ in the duals' sign
        return dual_bound(problem, z) if self.conjugate is None else self.conjugate(problem, z)

    def upper_bound(
        self, problem: Problem[Dictionary], solution: Solution
    ) -> tuple[Primal, tuple[Array, Array]]:
        """f and (π, s) at the solver's point, worked out afresh so that no slack can lower f."""
        atoms, xi, pi, _ = solution
        if pi is None or (self.signal is None and not self.is_constrained):
            pi = problem.signal.powers(xi)
        else:
            # A coefficient that is only noise must not be divided by a power that is less.
            xi = np.where((np.abs(xi) < SOLVER_NOISE) & (np.abs(xi) > 1e3 * pi), 0, xi)
        cost = problem.signal(pi) if self.signal is None else self.signal.cost_at(pi)
        primal = primal_bound(problem, atoms, xi)
        e = primal.residual
        s, noise_cost = problem.noise.powers(e), problem.noise.induced(e)
        if self.noise is not None:
            # Likewise, a variance of 0 may have to rise a little to cover the residual.
            raised = [self.noise.value + floor for floor in (0, 1e-10, 1e-9, 1e-8, 1e-7)]
            costs = [_ratio_sum(e, s) + self.noise.cost_at(s) for s in raised]
            s, noise_cost = raised[np.argmin(costs)], min(costs)
        return primal._replace(upper=_ratio_sum(xi, pi) + cost + noise_cost), (pi, s)

    def in_use(self, model: Model, xi: Array, z: Array) -> Array:
        """Interior points have no zeros, so an atom counts if it outweighs its slack."""
        size = np.abs(xi)
        if model.is_gridless:
            return size > 0
        if model.r > 1 or self.is_constrained or model.signal_norm is not None:
            return size > max(SOLVER_NOISE, 1e-4 * size.max())
        heights = np.abs(model.dictionary.scan(z)[1]) / model.normalised.signal.roots
        return size > np.maximum(1 - heights, SOLVER_NOISE)


def _ratio_sum(coefficients: Array, powers: Array) -> float:
    used = coefficients != 0
    return (
        float(np.sum(np.abs(coefficients[used]) ** 2 / powers[used]))
        if powers[used].all()
        else math.inf
    )
