import os

import cvxpy as cp
import numpy as np
import pytest
from problems import ORDERS, norm, tones

import cvxspice as cs
from cvxspice.experiments import frequency_errors, unequal_tones

SWEEP = int(os.environ.get("CVXSPICE_SWEEP", 300)) // 3


def literal_gap(fit):
    """The gap from the fit's frequencies, x and dual, with the maximum taken on a fine grid."""
    model, times = fit.model, fit.model.dictionary.samples
    n, size = len(times), np.linalg.norm(model.y)
    weight = n ** ((1 / model.r - 1) / 2)
    a, kappa = 2 / (1 + 1 / model.q), 1
    if model.noise == "uniform":
        a, kappa = 2, n ** (1 / (2 * model.q))
    residual = model.y - np.exp(2j * np.pi * np.outer(times, fit.frequencies)) @ fit.x
    upper = (kappa * norm(residual, a) + weight * n**0.5 * np.abs(fit.x).sum()) / size
    padded = np.zeros(2**20, complex)
    padded[times] = fit.dual
    top = np.abs(np.fft.fft(padded)).max() / n**0.5
    ratio = max(top / weight, norm(fit.dual, np.inf if a == 1 else a / (a - 1)) / kappa, 1)
    return 1 - np.vdot(fit.dual, model.y).real / size / ratio / upper


@pytest.mark.parametrize("seed", range(SWEEP))
def test_the_papers_scene_is_certified_without_duplicates(seed):
    rng = np.random.default_rng(seed)
    y = unequal_tones(rng.uniform(0, 30)).draw(rng).y
    fit = cs.solve(cs.Model(cs.continuum(50), y, q=1.75, noise=["uniform", "varying"][seed % 2]))
    assert -1e-12 <= literal_gap(fit) <= 1e-8
    assert np.diff(np.r_[fit.frequencies, fit.frequencies[:1] + 1]).min(initial=1) > 1e-3


@pytest.mark.parametrize("seed", range(SWEEP // 2))
def test_corners_are_certified(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 40)
    times = rng.permutation(int(n * rng.choice([1, 1.5, 3])))[:n] + rng.integers(-50, 50)
    frequencies = np.r_[rng.choice([0, 0.5, 0.123]), rng.random(rng.integers(3))]
    y = tones(rng, times, frequencies, snr=rng.choice([-10, 10, 60, 400]))
    options = {"r": rng.choice([1, 1, 1.2, np.inf]), "q": rng.choice(ORDERS)}
    options["noise"] = str(rng.choice(["uniform", "varying"]))
    fit = cs.solve(cs.Model(cs.continuum(times), y.real if seed % 3 == 0 else y, **options))
    assert -1e-12 <= literal_gap(fit) <= 1.001e-8


@pytest.mark.parametrize("noise", ["uniform", "varying"])
@pytest.mark.parametrize(("r", "q"), [(1, 1), (1, 1.75), (1.2, 3), (np.inf, 2)])
@pytest.mark.parametrize(
    "times", [np.arange(12), np.array([3, 4, 5, 8, 9, 10, 13, 15, 16, 20, 21])]
)
def test_the_sdp_agrees_with_the_native_solver(times, r, q, noise, rng):
    model = cs.Model(
        cs.continuum(times), tones(rng, times, [0.2, 0.63], snr=15), r=r, q=q, noise=noise
    )
    form = cs.gridless_form(model)
    sdp, native = form.solve(), cs.solve(model)
    assert form.problem.value == pytest.approx(native.objective, rel=1e-5)
    assert literal_gap(sdp) <= 1e-5
    assert len(sdp.lines()) == len(native.lines()) > 0
    assert np.abs(frequency_errors(sdp.frequencies, native.frequencies)).max() < 1e-4


def test_the_default_solver_leaves_no_false_lines_at_fifty_samples():
    model = cs.Model(cs.continuum(50), unequal_tones(20).draw(1).y, q=1.75, noise="varying")
    form = cs.gridless_form(model)
    sdp, native = form.solve(), cs.solve(model)
    np.testing.assert_allclose(sdp.frequencies, native.frequencies, atol=1e-5)
    np.testing.assert_allclose(sdp.x, native.x, atol=1e-3)
    waves = np.exp(2j * np.pi * np.outer(np.arange(50), native.frequencies))
    np.testing.assert_allclose(form.toeplitz.value, (waves * native.p) @ waves.conj().T, atol=1e-2)
    np.testing.assert_allclose(form.u.value, waves @ native.p, atol=1e-2)


def test_a_toeplitz_matrix_of_full_rank_is_still_certified():
    model = cs.Model(cs.continuum(6), [0, 0.1, 1, 0.1, 0, 0], r=2, q=1)
    assert cs.gridless_form(model).solve().objective == pytest.approx(
        cs.solve(model).objective, 1e-5
    )


def test_the_grid_optimum_falls_to_the_gridless_one(rng):
    y = tones(rng, np.arange(30), [0.1234, 0.4567])
    least = cs.solve(cs.Model(cs.continuum(30), y)).objective
    excess = [
        cs.solve(cs.Model(cs.fourier(30, m), y)).objective - least for m in 60 * 4 ** np.arange(6)
    ]
    assert (np.diff(excess) < 0).all()
    assert -1e-8 < excess[-1] < 1e-6


def test_for_r_above_one_the_grid_has_another_limit(rng):
    y = tones(rng, np.arange(12), [0.1234])
    gridless = cs.solve(cs.Model(cs.continuum(12), y, r=2)).objective
    assert cs.solve(cs.Model(cs.fourier(12, 4096), y, r=2)).objective < 0.7 * gridless


def test_a_custom_noise_norm_and_a_constraint(rng):
    y = 1e-6 * tones(rng, np.arange(10), [0.2, 0.63])
    built_in = cs.solve(cs.Model(cs.continuum(10), y, noise="varying"))
    custom = cs.solve(cs.Model(cs.continuum(10), y, noise="varying", noise_norm=cp.norm))
    assert custom.objective == pytest.approx(built_in.objective, rel=1e-5) and custom.gap <= 1e-5
    form = cs.gridless_form(built_in.model)
    limited = form.subject_to(cp.real(form.u[0]) <= built_in.p.sum() / 2).solve()
    assert limited.p.sum() == pytest.approx(built_in.p.sum() / 2, rel=1e-4)


def test_a_long_record_needs_no_square_matrix(rng):
    truth = [0.1, 0.30001, 0.77]
    fit = cs.solve(cs.Model(cs.continuum(60_000), tones(rng, np.arange(60_000), truth)))
    np.testing.assert_allclose(fit.frequencies, truth, atol=1e-7)


@pytest.mark.parametrize("noise", ["uniform", "varying"])
@pytest.mark.parametrize("n", [50, 5000])
def test_noise_free_tones_are_exact(n, noise, rng):
    truth = np.sort(rng.random(2))
    fit = cs.solve(cs.Model(cs.continuum(n), tones(rng, np.arange(n), truth, snr=400), noise=noise))
    np.testing.assert_allclose(fit.frequencies, truth, atol=1e-9)
    assert noise == "varying" or len(fit.history.gap) < 25  # the active set alone sufficed


@pytest.mark.parametrize("seed", range(6))
def test_a_zero_residual_takes_fewer_lines_than_samples(seed):
    """Carathéodory's bound. Interior points that have lost digits exceed it with near copies."""
    y = cs.experiments.four_tones(20).draw(seed).y
    fit = cs.solve(cs.Model(cs.continuum(50), y, r=3, noise="varying"))
    assert len(fit.x) < 50 and len(fit.history.gap) < 200


def test_forms_name_the_one_that_fits():
    with pytest.raises(ValueError, match="gridless_form"):
        cs.lifted_form(cs.Model(cs.continuum(3), [1, 2, 3]))
    with pytest.raises(ValueError, match="continuum"):
        cs.gridless_form(cs.Model(cs.fourier(3, 6), [1, 2, 3]))
