"""The penalty Ω(ξ) = min over π of Σ|ξ|²/π + g(π), which a norm g puts on the coefficients."""

from typing import Any

import cvxpy as cp
import numpy as np

from ..problem.expressions import Norm
from ..problem.penalties import Penalty, lp_norm
from ..support.axes import Axes, axes
from ..support.checks import as_vector
from .cones import Stacked, ratios
from .conjugate import require_attained
from .powers import Powers
from .rescale import with_unit_atoms
from .solvers import call


def _checked(norm: Norm, size: int) -> Powers:
    powers = Powers("norm", size, Penalty(1), norm)
    require_attained(powers, [])
    return powers


def induced_penalty(norm: Norm, xi: Any) -> float:
    """Ω(ξ) = min over π ≥ 0 of Σ|ξ_k|²/π_k + norm(π). The regression form has Ω/2.

    >>> round(induced_penalty(cp.max, [3, 4j]), 5)  # twice the ℓ2 norm
    10.0
    """
    sizes = np.abs(as_vector("xi", xi))
    pi = _checked(norm, len(sizes)).vector
    unit = lp_norm(sizes, 2) or 1.0
    variable = Stacked(len(sizes), is_real=True, name="xi")
    total, cones = ratios(variable, pi)
    # Measured in units of ‖ξ‖, every number that the solver sees is near 1.
    cost = total + cp.sum(with_unit_atoms(norm(unit * pi))) / unit
    problem = cp.Problem(cp.Minimize(cost), [variable.flat == sizes / unit, *cones])
    call(problem, cp.CLARABEL)
    return unit * float(problem.value)


def plot_unit_ball(norm: Norm, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw Ω(ξ)/2 = 1 for two coefficients. `style` goes to Matplotlib's `plot`."""
    xi, powers = Stacked(2, is_real=True, name="xi"), _checked(norm, 2)
    total, cones = ratios(xi, powers.vector)
    cost = total + powers.cost
    direction, radius = cp.Parameter(2), cp.Variable()
    problem = cp.Problem(cp.Maximize(radius), [xi.flat == radius * direction, cost <= 2, *cones])
    corner = []
    for angle in np.linspace(0, np.pi / 2, 61):
        direction.value = np.array([np.cos(angle), np.sin(angle)])
        call(problem, cp.CLARABEL)
        corner.append(xi.value)
    # Ω depends on |ξ| alone, so one quadrant gives the other three.
    half = np.vstack([corner, np.array(corner)[::-1] * [-1, 1]])
    ax = axes(ax)
    ax.plot(*np.vstack([half, -half]).T, **{"color": "black", **style})
    ax.set(xlabel="ξ₁", ylabel="ξ₂", aspect="equal")
    return ax
