import os

import numpy as np
import pytest
import threadpoolctl
from problems import corner_model, criterion, gaussian, literal_gap, sparse_problem, tones

import cvxspice as cs

SWEEP = int(os.environ.get("CVXSPICE_SWEEP", 400))


@pytest.mark.parametrize("seed", range(SWEEP))
def test_every_corner_is_certified(seed):
    model = corner_model(seed)
    fit = cs.solve(model)
    assert fit.converged
    assert -1e-12 <= literal_gap(model, fit.x, fit.dual) <= 1e-8
    assert fit.support.tolist() == np.flatnonzero(fit.x).tolist()


@pytest.mark.parametrize("seed", range(30))
def test_corners_agree_with_the_regression_form(seed):
    model = corner_model(seed, most_samples=20, most_atoms=40)
    assert cs.regression_form(model).solve().objective == pytest.approx(
        cs.solve(model).objective, rel=1e-5
    )


@pytest.mark.parametrize("noise", ["uniform", "varying"])
@pytest.mark.parametrize("q", [1, 1.05, 1.3, 2, np.inf])
@pytest.mark.parametrize("level", [0, 1e-7, 0.1])
@pytest.mark.parametrize("kind", ["wide", "tall", "tall, r = 2", "fourier", "irregular"])
def test_longer_records_are_certified(kind, level, q, noise, rng):
    if kind == "fourier":
        dictionary = cs.fourier(160, 640)
    elif kind == "irregular":
        dictionary = cs.sinusoids(160 * rng.random(160), np.arange(1700) / 1700)
    else:
        dictionary = gaussian(rng, (150, 1000) if kind == "wide" else (1000, 20), kind != "wide")
    B = np.asarray(dictionary)
    y = B[:, [1, 12, 19]] @ [3, -2, 1] + level * rng.standard_normal(len(B))
    model = cs.Model(dictionary, y, r=2 if "r = 2" in kind else 1, q=q, noise=noise)
    fit = cs.solve(model)
    assert literal_gap(model, fit.x, fit.dual) <= 1.001e-8


@pytest.mark.parametrize("q", [1, 2])
def test_noise_free_data_gives_the_exact_support(q):
    x = np.zeros(200, complex)
    x[[20, 90]] = 2, 1j
    fit = cs.solve(cs.Model(cs.fourier(40, 200), cs.fourier(40, 200) @ x, q=q))
    assert fit.support.tolist() == [20, 90]
    np.testing.assert_allclose(fit.x, x, atol=1e-6)


@pytest.fixture
def model(rng):
    return cs.Model(cs.fourier(50, 1000), tones(rng, np.arange(50), [0.1003, 0.33, 0.7117]))


def test_the_tuned_path_takes_a_few_rounds(model):
    assert len(cs.solve(model).history.gap) <= 6


def test_an_empty_solution_says_so(model):
    fit = cs.solve(cs.Model(model.dictionary, model.y, q=10))
    assert fit.converged and not fit.x.any() and len(fit.lines()) == len(fit.refine()) == 0
    assert fit.objective == pytest.approx(2 * 50 ** (1 / 20))
    assert "empty" in repr(fit) and "smaller q" in repr(fit)


@pytest.mark.parametrize("noise", ["uniform", "varying"])
@pytest.mark.parametrize("r", [1, 2])
@pytest.mark.parametrize("m", [5, 16])
def test_the_fixed_point_method_reaches_the_same_optimum(noise, r, m):
    model = cs.Model(*sparse_problem(4, m=m, is_complex=True), r=r, noise=noise)
    fit = cs.solve(model, method="fixed-point", tol=1e-7)
    assert literal_gap(model, fit.x, fit.dual) <= 1e-7
    assert criterion(model, fit.p, fit.sigma) == pytest.approx(cs.solve(model).objective, rel=1e-6)


@pytest.mark.parametrize("method", ["native", "fixed-point"])
def test_max_iter_returns_the_best_point_and_warns(model, method):
    seen = []
    with pytest.warns(cs.ConvergenceWarning, match="max_iter"):
        fit = cs.solve(model, method=method, max_iter=1, callback=lambda *step: seen.append(step))
    assert not fit.converged and "Not converged" in repr(fit)
    assert fit.gap == pytest.approx(literal_gap(model, fit.x, fit.dual))
    assert [step[0] for step in seen] == [0, 1] and seen[0][1:] == tuple(
        np.array(fit.history)[:, 0]
    )
    assert fit.objective == min(fit.history.objective)


@pytest.mark.parametrize("options", [{}, {"r": 2}, {"q": 1, "noise": "varying"}])
@pytest.mark.parametrize("dictionary", [cs.fourier(50, 1000), cs.continuum(50)])
def test_a_run_stopped_at_once_still_beats_zero(model, dictionary, options):
    with pytest.warns(cs.ConvergenceWarning):
        fit = cs.solve(cs.Model(dictionary, model.y, **options), max_iter=0)
    a, weight = (1, 1) if "q" in options else (2, 50**0.25)
    at_zero = 2 * weight * np.linalg.norm(model.y, a) / np.linalg.norm(model.y)
    assert fit.x.any() and fit.objective < at_zero


def test_a_tolerance_below_rounding_ends_with_a_warning(rng):
    y = tones(rng, np.arange(20_000), [0.2, 0.7])
    with pytest.warns(cs.ConvergenceWarning):
        fit = cs.solve(cs.Model(cs.fourier(20_000, 80_000), y), tol=1e-30)
    assert fit.gap < 1e-10


def test_ctrl_c_stops_cleanly(model, capsys):
    def interrupt(iteration, objective, gap):
        if iteration == 30:
            raise KeyboardInterrupt

    with pytest.warns(cs.ConvergenceWarning, match="interrupted"):
        fit = cs.solve(model, method="fixed-point", callback=interrupt, progress=True)
    assert fit.x.any() and len(fit.history.gap) == 31
    assert "gap" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{"r": 2}, {"q": 1}, {"q": 1, "noise": "varying"}])
def test_a_dense_solution_too_large_for_memory_is_refused(options, rng):
    model = cs.Model(cs.fourier(300_000, 600_000), gaussian(rng, 300_000, True), **options)
    with pytest.raises(cs.TooLargeError, match="larger q"):
        cs.solve(model)


def test_a_grid_too_large_for_memory_is_refused():
    for method in ("native", "fixed-point"):
        with pytest.raises(cs.TooLargeError):
            cs.solve(cs.Model(cs.fourier(10, 10**12), np.ones(10)), method=method)


def test_the_thread_pools_are_left_as_they_were(model):
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threadpoolctl.threadpool_info()
        cs.solve(model)
        assert threadpoolctl.threadpool_info() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "newton"}, "method"), ({"tol": 0}, "tol"), ({"max_iter": 1.5}, "max_iter")],
)
def test_bad_options_are_named(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cs.solve(model, **options)


def test_q_and_mu():
    assert cs.mu_from_q(2, 50) == pytest.approx(0.38, abs=0.005)  # the paper's figure
    assert cs.q_from_mu(cs.mu_from_q(3.3, 50), 50) == pytest.approx(3.3)
    assert (cs.q_from_mu(1, 50), cs.q_from_mu(50**-0.5, 50)) == (np.inf, pytest.approx(1))
    with pytest.raises(ValueError, match="mu must lie"):
        cs.q_from_mu(0.1, 50)


@pytest.mark.parametrize("noise", ["uniform", "varying"])
@pytest.mark.parametrize("dictionary", [cs.fourier(50, 1000), cs.continuum(50)])
def test_the_solution_empties_at_the_largest_q(model, dictionary, noise):
    top = cs.largest_q(cs.Model(dictionary, model.y, noise=noise))
    below, above = (
        cs.solve(cs.Model(dictionary, model.y, q=top * by, noise=noise)) for by in (0.999, 1.001)
    )
    assert below.x.any() and not above.x.any()


@pytest.mark.parametrize("noise", ["uniform", "varying"])
@pytest.mark.parametrize("dictionary", [cs.fourier(50, 1000), cs.continuum(50)])
def test_the_path_matches_cold_solves(model, dictionary, noise):
    path = cs.q_path(cs.Model(dictionary, model.y, noise=noise), [2, 1, np.inf, 1.5, 1.51, 3])
    for q, fit in zip([2, 1, np.inf, 1.5, 1.51, 3], path, strict=True):
        cold = cs.solve(cs.Model(dictionary, model.y, q=q, noise=noise))
        assert fit.objective == pytest.approx(cold.objective, rel=2e-8)
    assert path[3].history.gap[0] < 0.05  # it began from its neighbour


@pytest.mark.parametrize("seed", range(8))
def test_square_root_ridge_on_a_tall_matrix_divides_by_no_zero(seed):
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((200, 5))
    model = cs.Model(B, B[:, :3] @ [3, -2, 1] + 0.5 * rng.standard_normal(200), r=np.inf)
    fit = cs.solve(model)
    assert literal_gap(model, fit.x, fit.dual) <= 1e-8
