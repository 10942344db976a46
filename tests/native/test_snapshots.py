"""Several snapshots in the native solvers."""

import os

import cvxpy as cp
import numpy as np
import pytest
from problems import gaussian, snapshot_model, snapshot_problem, weighted_gap

import cvxspice as cs

SWEEP = int(os.environ.get("CVXSPICE_SWEEP", 150))


@pytest.mark.parametrize("seed", range(SWEEP))
def test_every_corner_with_snapshots_is_certified(seed):
    model = snapshot_model(seed)
    fit = cs.solve(model)
    assert fit.converged
    assert -1e-11 <= weighted_gap(model, fit.x, fit.dual) <= 1.001e-8


@pytest.mark.parametrize("count", [3, 40])
def test_uniform_noise_gives_the_l21_regression(count):
    B, Y = snapshot_problem(0, count, is_complex=False)
    X, lengths = cp.Variable((B.shape[1], count)), np.linalg.norm(B, axis=0)
    cost = cp.norm(Y - B @ X, "fro") + cs.mu_from_q(1.3, len(B)) * lengths @ cp.norm(X, 2, axis=1)
    cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    fit = cs.solve(cs.Model(B, Y, q=1.3))
    assert len(fit.support) > 0
    np.testing.assert_allclose(B @ fit.x, B @ X.value, atol=1e-3)


def test_covariance_weighting_minimises_the_classical_criterion():
    B, Y = snapshot_problem(1, 30, is_complex=False)
    S, n = Y @ Y.T / 30, len(B)

    def root(matrix, power):
        values, vectors = np.linalg.eigh(matrix)
        return vectors * values**power @ vectors.T

    fit = cs.solve(cs.Model(B, Y, q=1, noise="varying", weighting="covariance"))
    R = B * fit.p @ B.T + np.diag(fit.sigma)
    literal = np.linalg.norm(root(R, -0.5) @ (S - R) @ root(S, -0.5)) ** 2
    assert fit.objective - 2 * n == pytest.approx(literal, abs=1e-6)

    p, sigma = cp.Variable(B.shape[1], nonneg=True), cp.Variable(n, nonneg=True)
    R = B @ cp.diag(p) @ B.T + cp.diag(sigma)
    expanded = cp.matrix_frac(root(S, 0.5), R) + cp.trace(np.linalg.inv(S) @ R) - 2 * n
    assert cp.Problem(cp.Minimize(expanded)).solve(cp.CLARABEL) == pytest.approx(literal, abs=1e-5)


def test_classical_spice_recovers_true_powers():
    B = cs.steering(np.arange(8) / 2, np.arange(-60, 61, 20))
    p, sigma = np.array([0, 4, 0, 0, 1, 0, 0]), np.linspace(0.5, 1, 8)
    S = np.asarray(B) * p @ np.asarray(B).conj().T + np.diag(sigma)
    model = cs.Model.from_covariance(B, S, q=1, noise="varying", weighting="covariance")
    fit = cs.solve(model, tol=1e-12)
    np.testing.assert_allclose(fit.p, p, atol=1e-4)
    np.testing.assert_allclose(fit.sigma, sigma, atol=1e-4)


@pytest.mark.parametrize("noise", ["uniform", "varying"])
@pytest.mark.parametrize("kind", ["fourier", "continuum"])
def test_copies_of_one_snapshot_are_that_snapshot(kind, noise, rng):
    y = cs.experiments.Scene((2, 1), 15, n_samples=12).draw(rng).y
    B, row = cs.fourier(12, 60) if kind == "fourier" else cs.continuum(12), gaussian(rng, 20, True)
    one, many = (cs.solve(cs.Model(B, each, noise=noise)) for each in (y, np.outer(y, row)))
    assert many.objective == pytest.approx(one.objective, rel=2e-8)
    np.testing.assert_allclose(many.x, np.outer(one.x, row), atol=2e-3)


@pytest.mark.parametrize("weighting", ["norm", "covariance"])
@pytest.mark.parametrize("noise", ["uniform", "varying"])
def test_the_fixed_point_method_takes_snapshots(noise, weighting):
    model = cs.Model(*snapshot_problem(2, 20), q=1.2, noise=noise, weighting=weighting)
    fit = cs.solve(model, method="fixed-point", tol=1e-5)
    assert fit.objective == pytest.approx(cs.solve(model).objective, rel=1e-5)
