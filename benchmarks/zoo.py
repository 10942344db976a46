"""Sixteen norms to measure with, on powers whose number is a multiple of 20."""

import cvxpy as cp
import numpy as np
from cvxpy.transforms import indicator


def table(powers: cp.Expression, rows: int, columns: int) -> cp.Expression:
    return cp.reshape(powers, (rows, columns), order="C")


def group_maxima(powers: cp.Expression) -> cp.Expression:
    return cp.sum(cp.max(table(powers, -1, 4), axis=1))


def latent(powers: cp.Expression) -> cp.Expression:
    """Windows of four start at every second atom, and each power needs cover from its two."""
    levels, own = cp.Variable(powers.size // 2, nonneg=True), np.arange(powers.size) // 2
    cover = levels[own] + cp.multiply(own > 0, levels[own - 1])
    return 2 * cp.sum(levels) + indicator([powers <= cover])


def mirrored(powers: cp.Expression) -> cp.Expression:
    return cp.sum(cp.maximum(powers, powers[np.roll(np.arange(powers.size)[::-1], 1)]))


SPARSE = {
    "groups": lambda p: 2 * group_maxima(p),
    "sparse groups": lambda p: (cp.sum(p) + group_maxima(p)) / 2,
    "group SPICE": lambda p: 1.5 * cp.sum(cp.norm(table(p, -1, 4), 2, axis=1)),
    "latent groups": latent,
    "k-support": lambda p: cp.maximum(cp.sum(p) / 3, cp.max(p)),
    "exclusive": lambda p: 2 * cp.max(cp.sum(table(p, 4, -1), axis=1)),
    "elastic": lambda p: cp.sum_squares(p) + cp.sum(p),
    "l1 and l2": lambda p: 0.5 * cp.sum(p) + 0.5 * cp.norm(p, 2),
    "berhu": lambda p: indicator([p <= 0.1]) + cp.sum(p),
    "total variation": lambda p: 0.5 * cp.tv(p) + cp.sum(p),
    "smooth": lambda p: 100 * cp.sum_squares(cp.diff(p)) + cp.sum(p),
    "mirrored": mirrored,
}
DENSE = {
    "Huber": lambda p: 50 * cp.sum(cp.huber(p, 0.01)),
    "entropy": lambda p: cp.sum(p - 0.05 * cp.entr(p)),
    "log barrier": lambda p: cp.sum(p - 1e-4 * cp.log(p)),
    "box": lambda p: indicator([p >= 1e-4, p <= 0.2]) + cp.sum(p),
}
