"""The paper's equivalences, each with its two sides computed independently."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from problems import gaussian, sparse_problem

import cvxspice as cs

# Results of the authors' MATLAB routine q_SPICE.m (Swärd, Adalbjörnsson and Jakobsson).
AUTHORS = json.loads(Path(__file__).with_name("authors.json").read_text())


@pytest.mark.parametrize("case", AUTHORS, ids=lambda case: f"q={case['q']}")
@pytest.mark.parametrize("solve", [cs.solve, lambda model: cs.regression_form(model).solve()])
def test_the_authors_results(case, solve):
    y, x = (np.array(case[key]) @ [1, 1j] for key in "yx")
    options = {key: case[key] for key in ("r", "q", "noise")}
    fit = solve(cs.Model(cs.fourier(24, case["n_freqs"]), y, **options))
    assert fit.objective == pytest.approx(case["objective"], abs=1e-6)
    assert fit.support.tolist() == case["support"]
    np.testing.assert_allclose(fit.x[fit.support], x, atol=5e-3)


@pytest.fixture
def problem():
    B, y = sparse_problem(1, n=12, m=8)
    return B / np.abs(B).max(axis=0) * np.arange(1, 9), y


def minimiser(cost, size):
    x = cp.Variable(size)
    cp.Problem(cp.Minimize(cost(x))).solve(cp.CLARABEL)
    return x.value


def covariance(B, fit):
    return (B * fit.p) @ B.conj().T + np.diag(fit.sigma)


def test_uniform_noise_is_the_square_root_lasso(problem):
    B, y = problem
    mu, lengths = 12 ** (-1 / 4), np.linalg.norm(B, axis=0)
    x = minimiser(lambda x: cp.norm(y - B @ x) + mu * lengths @ cp.abs(x), 8)
    assert np.abs(x).max() > 0.1
    np.testing.assert_allclose(cs.solve(cs.Model(B, y, q=2)).x, x, atol=1e-3)


def test_varying_noise_at_q_one_is_the_least_absolute_deviations_lasso(problem):
    B, y = problem
    costs = np.r_[np.linalg.norm(B, axis=0), np.ones(12)]
    columns = np.c_[B, np.eye(12)]
    program = scipy.optimize.linprog(np.r_[costs, costs], A_eq=np.c_[columns, -columns], b_eq=y)
    fit = cs.solve(cs.Model(B, y, q=1, noise="varying"))
    assert fit.objective == pytest.approx(2 * program.fun / np.linalg.norm(y), rel=1e-7)
    np.testing.assert_allclose(fit.x, program.x[:8] - program.x[20:28], atol=1e-5)


def test_r_infinite_is_square_root_ridge(problem):
    B, y = problem
    fit = cs.solve(cs.Model(B, y, r=np.inf, q=3))
    lengths = np.linalg.norm(B, axis=0)
    # Its optimality condition is that of ordinary ridge, at this weight.
    weight = 12 ** (-1 / 6) * np.linalg.norm(fit.residual) / np.linalg.norm(lengths * fit.x)
    ridge = np.linalg.solve(B.T @ B + weight * np.diag(lengths**2), B.T @ y)
    np.testing.assert_allclose(fit.x, ridge, atol=1e-4)


def test_spice_minimises_the_covariance_fitting_criterion(rng):
    B, y = sparse_problem(2, n=8, m=5, is_complex=True)
    fit = cs.solve(cs.Model(B, y, q=1))

    def misfit(R):
        error = np.linalg.inv(scipy.linalg.sqrtm(R)) @ (R - np.outer(y, y.conj()))
        return np.linalg.norm(error) ** 2

    least = misfit(covariance(B, fit))
    assert least == pytest.approx(np.linalg.norm(y) ** 2 * (fit.objective - 2), rel=1e-6)
    for _ in range(20):
        p = fit.p * rng.uniform(0.9, 1.1, 5)
        assert misfit((B * p) @ B.conj().T + np.diag(fit.sigma * rng.uniform(0.9, 1.1))) > least


@pytest.mark.parametrize("noise", ["uniform", "varying"])
def test_lemma_1(noise):
    B, y = sparse_problem(3, is_complex=True)
    fit = cs.solve(cs.Model(B, y, r=1.5, noise=noise), tol=1e-12)
    z = np.linalg.solve(covariance(B, fit), y)
    np.testing.assert_allclose(fit.x, fit.p * (B.conj().T @ z), rtol=1e-4)
    lifted = np.sum(np.abs(fit.residual) ** 2 / fit.sigma) + np.sum(np.abs(fit.x) ** 2 / fit.p)
    assert np.vdot(y, z).real == pytest.approx(lifted, rel=1e-8)


def test_the_constrained_form_has_the_same_powers_up_to_half_the_optimum(problem):
    B, y = problem
    p, sigma = cp.Variable(8, nonneg=True), cp.Variable(12, nonneg=True)
    penalty = (np.linalg.norm(B, axis=0) ** 2 @ p + cp.norm(sigma)) / (y @ y)
    misfit = cp.matrix_frac(y, B @ cp.diag(p) @ B.T + cp.diag(sigma))
    least = cp.Problem(cp.Minimize(misfit), [penalty <= 1]).solve(cp.CLARABEL)
    fit = cs.solve(cs.Model(B, y, noise="varying"))
    assert least == pytest.approx((fit.objective / 2) ** 2, rel=1e-6)
    np.testing.assert_allclose(p.value * fit.objective / 2, fit.p, atol=1e-3 * fit.p.max())


def test_orthonormal_atoms_have_a_closed_form(rng):
    """One atom and a residual at right angles: f*/2 = c + √(κ² − 1)·√(1 − c²), for κ² = N^(1/q)."""
    y = np.r_[5, gaussian(rng, 8, False)]
    c = 5 / np.linalg.norm(y)
    fit = cs.solve(cs.Model(np.eye(9)[:, :1], y, q=2))
    assert fit.objective / 2 == pytest.approx(c + np.sqrt(2 * (1 - c**2)), rel=1e-8)
