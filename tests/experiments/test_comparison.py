from functools import partial

import numpy as np
import pytest

import cvxspice as cs
from cvxspice import experiments as ex

SCENE = ex.Scene((1,), 0, n_samples=16)
ESTIMATORS = {
    "ESPRIT": partial(cs.baselines.esprit, order=1),
    "<periodogram>": partial(cs.baselines.periodogram, cs.fourier(16, 2000)),
}


def test_every_study_is_that_of_monte_carlo_on_the_same_draws():
    result = ex.compare(ESTIMATORS, SCENE, [20, 10], runs=5, rng=3, progress=False)
    for name, estimator in ESTIMATORS.items():
        for snr, error in zip([20, 10], result.curves()[name], strict=True):
            scene = ex.Scene((1,), snr, n_samples=16)
            assert error == ex.monte_carlo(estimator, scene, runs=5, rng=3, progress=False).rmse()
    assert "&lt;periodogram&gt;" in result._repr_html_()


@pytest.mark.parametrize("rng", [None, np.random.default_rng(0)])
def test_the_draws_are_shared_without_a_seed(rng):
    result = ex.compare(
        ESTIMATORS, partial(ex.Scene, (1,), n_samples=16), [5], runs=3, rng=rng, progress=False
    )
    first, second = ([t.draw.y for t in each[0].trials] for each in result.studies.values())
    assert np.array_equal(first, second) and not np.array_equal(first[0], first[1])


def test_the_plot_has_the_bound_of_one_tone_and_a_style_for_each_curve():
    result = ex.compare(ESTIMATORS, SCENE, [20, 10], runs=5, rng=0, progress=False)
    ax = result.plot()
    expected = np.sqrt(6 / np.array([10, 100]) / (16 * (16**2 - 1))) / (2 * np.pi)
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), expected)
    first, second = (bars.lines[0] for bars in ax.containers)
    assert first.get_color() != second.get_color() and first.get_marker() != second.get_marker()
    heights = result.plot("order", threshold=0.5).containers[1].lines[0].get_ydata()
    assert list(heights) == [1, 1]


def test_a_failure_names_its_estimator():
    with pytest.warns(RuntimeWarning, match="broken, 5 dB: 2 of 2"):
        result = ex.compare({"broken": lambda y: 1 / 0}, SCENE, [5], runs=2, progress=False)
    assert "broken: 2 trials failed" in repr(result) and result.plot().containers


@pytest.mark.parametrize(
    ("estimators", "scene", "message"),
    [
        ([len], SCENE, "map each name"),
        (ESTIMATORS, 5, "function of the SNR"),
        (ESTIMATORS, abs, "draw"),
    ],
)
def test_bad_input_is_named(estimators, scene, message):
    with pytest.raises(TypeError, match=message):
        ex.compare(estimators, scene, [0])
