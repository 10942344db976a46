"""When a custom norm lets the first atom in."""

import math

import numpy as np

from ..conic.program import ZERO, Cones
from ..conic.solution import solve
from ..problem.model import Model
from ..support.checks import Array
from .norms import Norms

STEP = 1e-9  # of |B̂*z|²·π: small enough to stand for 0, and the program is scaled to match


def entry_ratio(model: Model, z: Array) -> float:
    """The largest √(|B̂*z|²·π / g(π)) as π tends to 0. The solution is empty if it is at most 1.

    Its reciprocal squared is the multiplier of |B̂*z|²·π = STEP in the least g(π) − g(0).
    """
    with model.compiled.borrow("norms", lambda: Norms(model)) as norms:
        costs = norms.pruner().costs
    program, pulls = costs.program, np.abs(model.dictionary.scan(z)[1]) ** 2
    row = np.bincount(costs.columns[0], pulls, len(program.c))
    if not row.any():
        return 0.0
    stepped = program.extended(np.empty(0), row[None], np.array([STEP]), Cones.of(ZERO, [1]))
    solution = solve(stepped, STEP)
    slope = -solution.y[-1]
    return slope**-0.5 if solution.has_point and slope > 0 else math.inf
