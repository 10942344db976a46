"""Records that are long enough for factored atoms, a uniform start and the Toeplitz path."""

import os

import numpy as np
import pytest
from problems import gaussian, literal_gap, norm

import cvxspice as cs

SWEEP = int(os.environ.get("CVXSPICE_SWEEP", 200)) // 10


def record(rng, times):
    """Tones on or off a grid, with any noise and perhaps some outliers."""
    count, n = rng.integers(1, 8), len(times)
    frequencies = rng.random(count) if rng.random() < 0.6 else rng.integers(n, size=count) / n
    y = np.exp(2j * np.pi * np.outer(times, frequencies)) @ gaussian(rng, count, True)
    y += rng.choice([0, 1e-7, 1e-3, 0.1, 1]) * gaussian(rng, n, True)
    y[rng.integers(n, size=3)] += rng.choice([0, 0, 30])
    return y.real if rng.random() < 0.3 else y


def orders(rng, n):
    q = rng.choice([1, 1.05, 1.2, 2] if n < 300 else [1.4, 2, 5])
    return {"q": q, "noise": str(rng.choice(["uniform", "varying", "varying"]))}


@pytest.mark.parametrize("seed", range(SWEEP))
def test_a_long_record_on_a_grid_is_certified(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([150, 600, 2100])
    B = cs.fourier(n, n * (2 if n > 1000 else 5))
    model = cs.Model(B, record(rng, np.arange(n)), **orders(rng, n))
    fit = cs.solve(model)
    assert -1e-11 <= literal_gap(model, fit.x, fit.dual) <= 1.001e-8


@pytest.mark.parametrize("seed", range(SWEEP))
def test_a_long_record_with_no_grid_is_certified(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([140, 600, 2100])
    times = np.arange(n) if rng.random() < 0.6 else np.sort(rng.permutation(n + 40)[:n])
    model = cs.Model(cs.continuum(times), record(rng, times), **orders(rng, n))
    assert_certified_with_no_grid(model, times)


@pytest.mark.parametrize("seed", [14, 24, 29])
def test_noise_as_faint_as_the_tolerance_is_certified(seed):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.permutation(80)[:40])
    y = np.exp(2j * np.pi * np.outer(times, rng.random(3))) @ gaussian(rng, 3, True)
    y += 1e-7 * gaussian(rng, 40, True)
    assert_certified_with_no_grid(cs.Model(cs.continuum(times), y, q=1, noise="varying"), times)


def assert_certified_with_no_grid(model, times):
    n, fit = len(times), cs.solve(model)
    a, weight = 2 * model.q / (model.q + 1), 1
    if model.noise == "uniform":
        a, weight = 2, n ** (0.5 / model.q)
    e = model.y - np.exp(2j * np.pi * np.outer(times, fit.frequencies)) @ fit.x
    upper = weight * norm(e, a) + np.sqrt(n) * np.abs(fit.x).sum()
    spread = np.zeros(256 * n, complex)
    spread[times] = fit.dual
    assert np.abs(np.fft.fft(spread)).max() <= np.sqrt(n) * (1 + 1e-9)
    assert norm(fit.dual, np.inf if a == 1 else a / (a - 1)) <= weight * (1 + 1e-9)
    assert 1 - np.vdot(fit.dual, model.y).real / upper <= 1.01e-8
