"""Custom norms of any size whose regression is known, and that regression without the package."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from problems import gaussian

import cvxspice as cs


def k_support_norm(u, k=3):
    """The closed form of Argyriou, Foygel and Srebro (2012)."""
    sizes = np.sort(np.abs(u))[::-1]
    for head in range(k - 1, -1, -1):
        mean = sizes[head:].sum() / (k - head)
        if head == 0 or sizes[head - 1] >= mean:
            return np.sqrt(sizes[:head] @ sizes[:head] + (k - head) * mean**2)


def k_support_expression(sizes):
    shares = cp.Variable(sizes.size, nonneg=True)
    ratios = sum(cp.quad_over_lin(sizes[k], shares[k]) for k in range(sizes.size))
    return (ratios + cp.maximum(cp.max(shares), cp.sum(shares) / 3)) / 2


def fours(values):
    return cp.reshape(values, (-1, 4), order="C")


SQUARED = 1.5 / 2 ** (2 / 3)
# Each g, then its Ω/2 as an expression and as a number. The maximum with 0 hides that g is linear.
KINDS = {
    "weighted": (lambda p: cp.sum(cp.pos(p)), cp.sum, np.sum),
    "group": (
        lambda p: cp.sum(cp.max(fours(p), axis=1)),
        lambda u: cp.sum(cp.norm(fours(u), axis=1)),
        lambda u: np.linalg.norm(u.reshape(-1, 4), axis=1).sum(),
    ),
    "k-support": (cs.norms.k_support(3), k_support_expression, k_support_norm),
    "squared": (
        lambda p: cp.sum(p) ** 2,
        lambda u: SQUARED * cp.sum(u) ** (4 / 3),
        lambda u: SQUARED * u.sum() ** (4 / 3),
    ),
}


class Known(NamedTuple):
    """A model with g(weights ∘ π), whose penalty is therefore Ω(√weights ∘ ξ)."""

    model: cs.Model
    kind: str
    weights: np.ndarray

    def value(self, xi):
        """The regression's objective, which is f at the best powers for ξ."""
        B, y = self.units()
        penalty = KINDS[self.kind][2](np.sqrt(self.weights) * np.abs(xi))
        return 2 * (self.loss(y - B @ xi, np.linalg.norm) + penalty)

    def loss(self, e, norm):
        return e.size**0.25 * norm(e, 2) if self.model.noise == "uniform" else norm(e, 4 / 3)

    def units(self):
        B, y = np.asarray(self.model.dictionary), self.model.y
        return B / np.linalg.norm(B, axis=0), y / np.linalg.norm(y)

    def xi_of(self, fit):
        lengths = np.linalg.norm(self.model.dictionary, axis=0)
        return fit.x * lengths / np.linalg.norm(self.model.y)

    def best_value(self, size):
        """The objective at the regression's minimiser, so at least f*. `size` is a rough f*."""
        (B, y), scales = self.units(), size / np.sqrt(self.weights)
        u, sizes = cp.Variable(len(scales), complex=np.iscomplexobj(y)), cp.Variable(len(scales))
        degree = 1 / 3 if self.kind == "squared" else 0
        cost = self.loss(y - B @ cp.multiply(scales, u), cp.pnorm) / size
        cost += size**degree * KINDS[self.kind][1](cp.pos(sizes))
        problem = cp.Problem(cp.Minimize(cost), [cp.abs(u) <= sizes])
        problem.solve(cp.CLARABEL, tol_gap_rel=1e-11, tol_gap_abs=1e-11, accept_unknown=True)
        return self.value(scales * u.value)


def known_model(seed):
    rng = np.random.default_rng(seed)
    kind, is_complex = list(KINDS)[seed % 4], rng.random() < 0.5
    n, m = rng.integers(4, 25), 4 * rng.integers(1, 16)
    B = gaussian(rng, (n, m), is_complex)
    y = B[:, :3] @ [2, -1, 1] + rng.choice([0, 0.01, 0.3, 1]) * gaussian(rng, n, is_complex)
    centre = rng.uniform(-6, 6) * rng.integers(2)
    weights = 10 ** (centre + rng.choice([0, 0.5, 1]) * (6 - abs(centre)) * rng.uniform(-1, 1, m))

    def norm(powers):
        return KINDS[kind][0](cp.multiply(weights, powers))

    noise = str(rng.choice(["uniform", "varying"]))
    return Known(cs.Model(B, y, noise=noise, signal_norm=norm), kind, weights)
