"""The slope and curvature of a built-in penalty, as both Newton methods need them."""

import math

import numpy as np

from ..problem.penalties import Penalty, lp_norm
from ..support.checks import Array

# Beyond this order the powers are equal to within rounding, and are treated as equal.
SHARED_ORDER = 1e11


def penalty_slopes(penalty: Penalty, powers: Array, pull: Array) -> tuple[Array, Array, Array]:
    """The penalty's gradient, its logarithmic mean with `pull`, and the curvature from that mean.

    At the optimum the gradient, (power/norm)^(r−1), equals `pull`. That equation is linear in
    logarithms, and taking the curvature at this mean makes a Newton step solve it as such,
    whether r is 1.001 or a million. The curvature is for steps that do not scale all the powers.
    """
    if penalty.order == 1:
        price = np.full(len(powers), penalty.weight)
        return price, price, np.zeros(len(powers))
    pull = np.maximum(pull, 1e-100)
    if penalty.order > SHARED_ORDER:
        excess = math.log(powers @ pull / penalty(powers)) or 1e-100
        mean = pull * (-math.expm1(-excess) / excess)
        return pull * math.exp(-excess), mean, np.full(len(powers), math.inf)
    # Measured from the largest power, the logarithms keep their digits when multiplied by r.
    top = powers.max()
    logs = np.log1p(np.maximum((powers - top) / top, -0.5)) + np.log(
        np.minimum(2 * powers / top, 1)
    )
    log_norm = math.log(lp_norm(np.exp(penalty.order * logs), 1)) / penalty.order
    log_price = (penalty.order - 1) * (logs - log_norm) + math.log(penalty.weight)
    price = np.exp(log_price)
    distance = np.abs(np.log(pull) - log_price) + 1e-100
    mean = np.maximum(price, pull) * (-np.expm1(-distance) / distance)
    return price, mean, (penalty.order - 1) * mean / powers
