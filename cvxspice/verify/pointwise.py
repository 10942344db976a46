"""What sampled points say of a candidate."""

import math

import numpy as np

from ..support.checks import Array
from .candidate import Candidate
from .report import DIFFERENT, INACCURATE, SAME
from .sides import SOLVER_ERROR

FEWEST = 3  # points at which both values are known well enough, for a verdict of the same


def compare_at_points(
    candidate: Candidate, minimiser: Array, own: Array | None, tol: float
) -> tuple[str, list[str]]:
    """A verdict and its notes, from points around the true `minimiser` and at the candidate's."""
    points = [*candidate.samples(minimiser), *([] if own is None else [own])]
    claimed, lower, upper = np.array([candidate.values(point) for point in points]).T
    with np.errstate(all="ignore"):
        slack = max(tol, SOLVER_ERROR) * np.nan_to_num(np.abs(upper), posinf=0)
        differs = (claimed < lower - slack) | (claimed > upper + slack)
        is_known = np.isfinite(claimed) & (upper - lower <= slack)
        ratios = claimed / upper
    if not differs.any():
        return SAME if is_known.sum() >= FEWEST else INACCURATE, []
    known = ratios[is_known] if np.all(is_known[differs]) else np.empty(0)
    if (
        len(known) >= FEWEST
        and known[0] > 0
        and np.ptp(known) <= 2 * max(tol, SOLVER_ERROR) * known[0]
    ):
        return DIFFERENT, [
            f"The candidate has the same minimiser and a scaled value: it is {known[0]:.6g} times "
            f"the regression objective at every point tried. Multiply it by {1 / known[0]:.6g}."
        ]
    worst = np.argmax(np.where(differs, np.nan_to_num(np.abs(ratios - 1), nan=math.inf), -1))
    notes = [
        f"The candidate differs at {differs.sum()} of {len(points)} points. At the worst it is "
        f"{claimed[worst] / 2:.6g}, where the regression objective is {upper[worst] / 2:.6g}."
    ]
    if own is not None and lower[-1] > upper[0] + slack[0]:
        notes.append(f"Its x is no minimiser: f there is {upper[-1]:.8g}, against {upper[0]:.8g}.")
    elif own is not None and upper[-1] <= lower[0] + slack[0]:
        notes.append("Its x does minimise f for these data.")
    return DIFFERENT, notes
