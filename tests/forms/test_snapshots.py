"""Several snapshots in every form, under custom norms, and in `verify`."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from problems import gaussian, snapshot_problem

import cvxspice as cs

FORMS = [cs.covariance_form, cs.lifted_form, cs.regression_form, cs.dual_form]
DATA = [("norm", 2), ("norm", 6), ("norm", 50), ("covariance", 6), ("covariance", 50)]
CASES = list(itertools.product([1, 1.5, np.inf], [1, 1.3, np.inf], ["uniform", "varying"], DATA))


def rows(matrix):
    return cp.norm(matrix, 2, axis=1)


def literal_criterion(model, p, sigma):
    B, S = np.asarray(model.dictionary), model.y @ model.y.conj().T / model.y.shape[1]
    metric = np.linalg.inv(S) if model.weighting == "covariance" else np.eye(len(S)) / np.trace(S)
    on_atoms, on_samples = (B.conj().T @ metric @ B).diagonal().real, metric.diagonal().real
    R = B * p @ B.conj().T + np.diag(sigma + 1e-12 * np.trace(S).real)
    penalties = np.linalg.norm(on_atoms * p, model.r) + np.linalg.norm(on_samples * sigma, model.q)
    return np.trace(np.linalg.solve(R, S)).real + penalties


@pytest.mark.parametrize(("r", "q", "noise", "data"), CASES)
def test_every_form_agrees_with_the_native_solver(r, q, noise, data):
    seed = CASES.index((r, q, noise, data))
    B, Y = snapshot_problem(seed, data[1], is_complex=seed % 2 == 1)
    model = cs.Model(B, Y, r=r, q=q, noise=noise, weighting=data[0])
    fits = [cs.solve(model)]
    for form in (build(model) for build in FORMS):
        fits.append(form.solve())
        assert form.problem.value == pytest.approx(fits[0].objective, rel=1e-5)
    for fit in fits:
        assert literal_criterion(model, fit.p, fit.sigma) == pytest.approx(fits[0].objective, 1e-5)
        np.testing.assert_allclose(B @ fit.x + fit.residual, Y, atol=1e-9)
        assert fit.dual.shape == Y.shape


@pytest.mark.parametrize("count", [2, 30])
@pytest.mark.parametrize("noise", ["uniform", "varying"])
@pytest.mark.parametrize("samples", [np.arange(6), np.array([0, 1, 2, 5, 7, 8])])
def test_the_gridless_form_agrees_with_the_native_solver(samples, noise, count, rng):
    waves = np.exp(2j * np.pi * np.outer(samples, [0.1, 0.38]))
    Y = waves @ gaussian(rng, (2, count), True) + 0.1 * gaussian(rng, (len(samples), count), True)
    model = cs.Model(cs.continuum(samples), Y, q=1.2, noise=noise)
    fit, form = cs.solve(model), cs.gridless_form(model)
    assert form.solve().objective == pytest.approx(fit.objective, rel=1e-5)
    assert form.problem.value == pytest.approx(fit.objective, rel=1e-5)
    assert np.sort(fit.refine().frequencies[:2]) == pytest.approx([0.1, 0.38], abs=0.02)


@pytest.mark.parametrize("weighting", ["norm", "covariance"])
@pytest.mark.parametrize("noise", ["uniform", "varying"])
def test_a_custom_norm_is_the_built_in_one_that_it_spells_out(noise, weighting):
    B, Y = snapshot_problem(3, 20)
    options = {"noise": noise, "weighting": weighting}
    for orders, norms in (
        ({"r": 2, "q": 1.25}, {"signal_norm": cp.norm2, "q": 1.25}),
        ({"r": 1, "q": 1}, {"signal_norm": cp.sum, "noise_norm": cp.sum}),
        ({"r": 1, "q": 2}, {"noise_norm": cp.norm2}),
    ):
        expected = cs.solve(cs.Model(B, Y, **orders, **options)).objective
        model = cs.Model(B, Y, **norms, **options)
        for fit in (cs.solve(model), cs.lifted_form(model).solve()):
            assert fit.objective == pytest.approx(expected, rel=1e-5) and fit.gap <= 1e-5


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("count", [3, 20])
def test_a_candidate_gets_matrices(count, is_complex):
    model = cs.Model(*snapshot_problem(4, count, is_complex), q=1, noise="varying")
    assert cs.verify(model, lambda xi, e: cp.sum(rows(e)) + cp.sum(rows(xi))).ok
    assert not cs.verify(model, lambda xi, e: cp.sum(rows(e)) + cp.sum(cp.abs(xi))).ok


def test_a_counterexample_has_snapshots():
    model = cs.Model(*snapshot_problem(4, 3, False), q=1, noise="varying")
    found = cs.find_counterexample(
        model, lambda xi, e: cp.sum(cp.abs(e)) + cp.sum(cp.abs(xi)), rng=0
    )
    assert found.y.ndim == 2


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_constraint_is_on_the_users_snapshots(is_complex):
    B, Y = snapshot_problem(5, 20, is_complex)
    form = cs.lifted_form(cs.Model(B, Y, q=1))
    fit = form.solve()
    np.testing.assert_allclose(form.x.value, fit.x, atol=1e-2 * np.abs(fit.x).max())
    banned = form.subject_to(form.p[0] == 0)
    for y in (Y, Y[::-1]):
        expected = cs.solve(cs.Model(B[:, 1:], y, q=1)).objective
        assert banned.with_data(y).solve().objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("build", FORMS)
def test_an_ill_conditioned_covariance_costs_no_accuracy(build):
    y = cs.experiments.ArrayScene((-20, 13), 40, positions=6, n_snapshots=7).draw(0).y
    grid = cs.steering(np.arange(6) / 2, np.arange(-90, 91, 6))
    model = cs.Model(grid, y, q=1, noise="varying", weighting="covariance")
    assert build(model).solve().objective == pytest.approx(cs.solve(model).objective, rel=1e-5)
