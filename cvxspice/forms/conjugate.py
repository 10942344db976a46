"""The lower bound for custom norms and constrained powers, from the user's expressions alone.

By Cauchy and Schwarz, ŷ*R⁻¹ŷ ≥ (Re z*ŷ)²/z*Rz for every z, and z*Rz is linear in the powers. So

    f* ≥ min over π, s of  (Re z*ŷ)² / (|B̂*z|²·π + |z|²·s) + g(π) + h(s).

That is the conjugate bound 2 Re z*ŷ − g°(|B̂*z|²) − h°(|z|²) at the best multiple of z. It is
finite whether or not the penalties are homogeneous, and it has no dictionary in it.
"""

import math

import cvxpy as cp
import numpy as np

from ..dictionaries import Dictionary
from ..problem.certificate import Dual
from ..problem.normalised import Problem
from ..support.checks import Array
from .cones import Constraints
from .powers import Powers
from .solvers import optimal_value

# Ten times the solver's tolerance is taken off the bound, so that its error cannot raise it.
MARGIN = 1e-7


class ConjugateBound:
    """The bound with `signal` and `noise` as variables. A block given as None is built in."""

    def __init__(
        self, signal: Powers | None, noise: Powers | None, constraints: Constraints
    ) -> None:
        self.blocks = signal, noise
        self.pulls = [cp.Parameter(1 if b is None else b.vector.size) for b in self.blocks]
        variance, cost, cones = 0, 0, [constraint.copy() for constraint in constraints]
        for block, pull in zip(self.blocks, self.pulls, strict=True):
            # A free built-in block puts all its penalty where it buys the most variance.
            spent = cp.Variable(1, nonneg=True)
            variance += pull @ (spent if block is None else block.vector)
            cost += cp.sum(spent) if block is None else block.cost
            cones += [] if block is None else [cone.copy() for cone in block.cones]
        self.problem = cp.Problem(cp.Minimize(cp.inv_pos(variance) + cost), cones)
        self.cones = cones

    def __call__(self, problem: Problem[Dictionary], z: Array) -> Dual:
        fit = float(np.vdot(z, problem.y).real)
        if not fit > 0:
            return Dual(z, math.nan)
        sides = problem.dictionary.scan(z / fit)[1], z / fit
        penalties = problem.signal, problem.noise
        for block, pull, side, penalty in zip(
            self.blocks, self.pulls, sides, penalties, strict=True
        ):
            pull.value = np.abs([penalty.ratio(side)] if block is None else side) ** 2
        value = optimal_value(self.problem)
        return Dual(z, math.nan if value is None else value - MARGIN * max(1, abs(value)))


def require_attained(block: Powers, constraints: Constraints) -> None:
    """Refuse a penalty that lets some powers grow for free: f then has no minimiser."""
    near, far = (
        optimal_value(
            cp.Problem(cp.Minimize(block.cost), [cp.sum(block.vector) == t, *constraints])
        )
        for t in (1e2, 1e4)
    )
    if near is not None and far is not None and far < near + 1e-4:
        raise ValueError(
            f"{block.name} leaves the minimum unattained: some powers can grow without "
            "bound at no cost. Penalise every entry, for instance by adding a small "
            "multiple of cp.sum(powers)"
        )
