"""No wrong candidate passes by accident, and no true one fails."""

import os

import cvxpy as cp
import numpy as np
import pytest
from problems import gaussian, sparse_problem

import cvxspice as cs
from cvxspice.verify import compare
from cvxspice.verify.report import DIFFERENT, INACCURATE
from cvxspice.verify.sides import Side

SWEEP = int(os.environ.get("CVXSPICE_SWEEP", 24))


@pytest.mark.parametrize("seed", range(SWEEP))
def test_one_wrong_term_is_seen_in_any_kind_of_fit(seed):
    """The terms are the loss, ℓ1 on six atoms, and ℓ2 on the others."""
    rng, kind = np.random.default_rng(seed), ["empty", "exact", "ordinary"][seed % 3]
    is_complex, is_uniform = rng.random(2) < 0.5
    B = gaussian(rng, (8, 12), is_complex)
    y = B[:, :2] @ [2, -1] + (kind != "exact") * 0.3 * gaussian(rng, 8, is_complex)
    # A few draws need a lighter penalty to give their kind of fit.
    for cost in {"empty": 100, "exact": 0.05, "ordinary": 1}[kind] / 4.0 ** np.arange(4):
        model = cs.Model(
            B,
            y,
            noise="uniform" if is_uniform else "varying",
            signal_norm=lambda p, cost=cost: cost * (cp.sum(p[:6]) + 4 * cp.max(p[6:])),
        )
        fit = cs.solve(model)
        is_exact, is_empty = np.linalg.norm(fit.residual) < 1e-6, not fit.x.any()
        if is_kind := {"empty": is_empty, "exact": is_exact, "ordinary": not is_empty}[kind]:
            break
    assert is_kind

    def claim(factors):
        def candidate(xi, e):
            loss = 8**0.25 * cp.norm(e) if is_uniform else cp.pnorm(e, 4 / 3)
            terms = [loss, cost**0.5 * cp.norm1(xi[:6]), 2 * cost**0.5 * cp.norm(xi[6:])]
            return sum(factor * term for factor, term in zip(factors, terms, strict=True))

        return candidate

    wrong = np.ones(3)
    wrong[seed // 3 % 3] = rng.choice([0.5, 0.98, 1.02, 100])
    assert cs.verify(model, claim(np.ones(3))).ok
    assert cs.verify(model, claim(wrong)).verdict == DIFFERENT


B, Y = sparse_problem(0)
MODEL = cs.Model(B, Y)


def test_a_scaled_value_with_the_same_minimiser_is_named():
    mu = cs.mu_from_q(2, 10)
    report = cs.verify(MODEL, lambda xi, e: cp.norm(e) + mu * cp.norm1(xi))
    assert not report.ok and "same minimiser" in repr(report) and f"{1 / mu:.5f}" in repr(report)


def test_an_equal_minimum_at_another_x_is_different():
    model = cs.Model(np.eye(2), [1, 1], signal_norm=cs.norms.weighted([0.25, 9]))
    report = cs.verify(model, lambda xi, e: 2**0.25 * cp.norm(e) + [3, 0.5] @ cp.abs(xi))
    assert report.rows[-1].objective == pytest.approx(report.reference)
    assert report.verdict == DIFFERENT and "no minimiser" in repr(report)


def test_a_candidate_may_write_its_own_residual_and_variables():
    atoms, y = B / np.linalg.norm(B, axis=0), Y / np.linalg.norm(Y)

    def candidate(xi, e):
        split = cp.Variable(16)
        return 10**0.25 * cp.norm(y - atoms @ xi) + cp.norm1(split) + cp.norm1(xi - split)

    assert cs.verify(MODEL, candidate).ok


def test_nothing_differs_from_an_unproven_reference():
    def side(value):
        return lambda: Side(value, np.nan, value, True, np.ones(2), 0.0)

    assert compare.compare({"one": side(1.0), "other": side(2.0)}, None, 1e-5).verdict == INACCURATE


def test_the_search_sees_a_loss_that_exact_fits_hide():
    model = cs.Model(B, Y, signal_norm=lambda p: 1e-4 * cp.sum(p))

    def claim(weight):
        return lambda xi, e: weight * e.size**0.25 * cp.norm(e) + 0.01 * cp.norm1(xi)

    options = {"rng": 0, "trials": 1, "n_samples": 2, "n_atoms": 6}
    assert cs.find_counterexample(model, claim(3), **options)
    assert cs.find_counterexample(model, claim(1), **options) is None


def test_a_candidate_that_is_wrong_only_at_sparse_points():
    def candidate(xi, e):
        return 10**0.25 * cp.norm(e) + cp.maximum(cp.norm1(xi), 1.2 * cp.norm_inf(xi))

    assert cs.verify(MODEL, candidate).verdict == DIFFERENT
