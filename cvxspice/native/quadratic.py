"""A small quadratic program with lower bounds."""

import numpy as np
import scipy.optimize

from ..support.checks import Array
from ..support.cholesky import Cholesky, add_diagonal
from .goal import Stalled

RIDGE = 1e-13  # of a Hessian's diagonal: repeated atoms make it singular


def bounded_minimum(hessian: Array, load: Array, room: Array) -> Array:
    """Minimise ½x·Hx − load·x, where the leading entries of x are at least −room.

    With H = UᵀU this is min ‖Ux − U⁻ᵀload‖. In reverse order the free entries come first and can
    zero their rows, which leaves non-negative least squares in the last block of U. Near the
    optimum no bound holds, and the plain solution will do.
    """
    k, free = len(room), len(load) - len(room)
    factor = Cholesky(add_diagonal(hessian, RIDGE * hessian.diagonal() + 1e-30)[::-1, ::-1])
    if room.all() and ((step := factor.solve(load[::-1])[::-1])[:k] >= -room).all():
        return step
    upper, target = factor.lower.T, factor.whiten(load[::-1])
    block, room = upper[free:, free:], room[::-1]
    try:
        bounded = scipy.optimize.nnls(block, target[free:] + block @ room, maxiter=10 * k)[0] - room
    except (RuntimeError, ValueError):  # too many steps, or the Hessian overflowed
        raise Stalled from None
    if free:
        target[free:] = block @ bounded
        bounded = np.concatenate([factor.solve(factor.lower @ target)[:free], bounded])
    return bounded[::-1]
