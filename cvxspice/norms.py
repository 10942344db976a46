"""Ready-made norms. Each call returns a function for `signal_norm=` or `noise_norm=`.

They are no more than what you could write yourself: a function from the CVXPY vector of
normalised powers π to a convex scalar. Ω is the penalty that it induces on the coefficients ξ.
"""

import math
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from .problem.expressions import Norm
from .support.checks import Array, as_count, as_order, as_positive, as_real, as_vector

__all__ = ["group", "k_support", "l1_plus_tv", "mix", "shared_blocks", "sum_largest", "weighted"]


def weighted(weights: Any) -> Norm:
    """Σ c_k·π_k. Then Ω/2 = Σ √c_k·|ξ_k|."""
    costs = as_vector("weights", weights, real=True)
    if costs.min() <= 0:
        raise ValueError("weights must be positive, or the minimum is not attained")
    return lambda powers: costs @ powers


def group(groups: Iterable[Any], *, r: float = math.inf) -> Norm:
    """Σ_G ‖π_G‖_r, over lists of indices that may overlap.

    For disjoint groups Ω/2 = Σ_G ‖ξ_G‖_{2r/(r+1)}, which at r = ∞ is the group LASSO.
    """
    members, order = [_indices(indices) for indices in groups], as_order("r", r)
    if not members:
        raise ValueError("groups is empty")
    if order < math.inf:
        return lambda powers: cp.sum(cp.hstack([_norm(powers[each], order) for each in members]))
    return lambda powers: cp.sum(_largest_of_each(powers, members))


def sum_largest(k: int) -> Norm:
    """The sum of the k largest powers: ℓ∞ at k = 1 and ℓ1 at k = M."""
    count = as_count("k", k)
    return lambda powers: cp.sum_largest(powers, count) if count < powers.size else cp.sum(powers)


def k_support(k: int) -> Norm:
    """max(‖π‖_∞, ‖π‖₁/k). Then Ω/2 is the k-support norm: ℓ1 at k = 1 and ℓ2 at k = M."""
    count = as_count("k", k)
    return lambda powers: cp.maximum(cp.max(powers), cp.sum(powers) / count)


def mix(first: Norm | float, second: Norm | float, *, share: float = 0.5) -> Norm:
    """share·first + (1 − share)·second. Each is a norm, or the order of an ℓp norm."""
    if not 0 <= as_real("share", share) <= 1:
        raise ValueError(f"share must lie in [0, 1], not {share}")
    one, other = _as_norm("first", first), _as_norm("second", second)
    return lambda powers: share * one(powers) + (1 - share) * other(powers)


def l1_plus_tv(weight: float = 1.0) -> Norm:
    """Σπ + weight·Σ|π_{k+1} − π_k|, for spectra in flat bands.

    Total variation alone has no minimiser: it lets all the powers grow together.
    """
    weight = as_positive("weight", weight)
    return lambda powers: cp.sum(powers) + weight * cp.norm1(cp.diff(powers))


def shared_blocks(length: int, *, q: float = 2) -> Norm:
    """‖s‖_q, with one variance for each block of `length` samples. Use it with noise="varying".

    Every sample pays for the largest variance in its block, so all of them take that variance.
    """
    length, order = as_count("length", length), as_order("q", q)

    def norm(variances: cp.Expression) -> cp.Expression:
        blocks = np.split(np.arange(variances.size), range(length, variances.size, length))
        counts = np.array([len(block) for block in blocks])
        return _norm(cp.multiply(counts ** (1 / order), _largest_of_each(variances, blocks)), order)

    return norm


def _largest_of_each(powers: cp.Expression, groups: list[Array]) -> cp.Expression:
    # Repeating members changes no maximum, and makes the groups one rectangle.
    width = max(map(len, groups))
    table = np.concatenate([np.resize(indices, width) for indices in groups])
    return cp.max(cp.reshape(powers[table], (len(groups), width), order="C"), axis=1)


def _norm(values: cp.Expression, order: float) -> cp.Expression:
    if order in (1, 2, math.inf):
        return cp.norm(values, order)
    return cp.pnorm(values, order, approx=False)


def _as_norm(name: str, norm: Norm | float) -> Norm:
    if callable(norm):
        return norm
    order = as_order(name, norm)
    return lambda powers: _norm(powers, order)


def _indices(indices: Any) -> Array:
    array = np.asarray(indices)
    if array.ndim != 1 or array.size == 0 or array.dtype.kind not in "iu" or array.min() < 0:
        raise ValueError(f"each group must be a non-empty list of atom indices, not {indices!r}")
    return array.copy()
