import joblib
import numpy as np
import pytest

import cvxspice as cs
from cvxspice import experiments as ex


def run(estimator=None, **options):
    estimator = estimator or (lambda y: cs.solve(cs.Model(cs.fourier(50, 1000), y)))
    return ex.monte_carlo(
        estimator, ex.three_tones(10), **{"runs": 12, "rng": 7, "progress": False, **options}
    )


def found(study):
    return [trial.lines.frequencies.tolist() for trial in study.trials]


def test_draws_keep_their_distance_and_their_snr(rng):
    draws = [ex.unequal_tones(10).draw(rng) for _ in range(300)]
    spaces = [np.diff(np.sort(d.frequencies), append=d.frequencies.min() + 1) for d in draws]
    assert 0.01 <= np.min(spaces) < 0.012
    noise = [
        d.y - np.exp(2j * np.pi * np.outer(range(50), d.frequencies)) @ d.amplitudes for d in draws
    ]
    assert np.var(noise) == pytest.approx(3.7, rel=0.03)


def test_the_bound_for_one_tone_is_rife_and_boorstyns():
    expected = np.sqrt(6 * 0.5 / (4 * 50 * (50**2 - 1))) / (2 * np.pi)
    assert ex.cramer_rao([0.3], [2j], 0.5, 50) == pytest.approx([expected])


def test_matching_is_one_to_one_on_the_circle():
    np.testing.assert_allclose(ex.frequency_errors([0.999], [0.003, 0.01]), [-0.004, np.nan])
    assert ex.support_recovered([0.999, 0.001, 0.5], [0, 0.501])
    assert not ex.support_recovered([0, 0.3], [0])
    assert not ex.support_recovered([0], [0, 0.3])
    assert not ex.support_recovered([], [0])


@pytest.mark.parametrize(("q", "independent"), [(1.5, 0.92), (2, 0.90), (3, 0.82), (4, 0)])
def test_support_recovery_matches_an_independent_run(q, independent):
    study = run(lambda y: cs.solve(cs.Model(cs.fourier(50, 1000), y, q=q)), runs=200)
    assert study.support().value == pytest.approx(independent, abs=0.08)


def test_the_same_numbers_for_any_number_of_workers():
    assert found(run(n_jobs=2)) == found(run()) != found(run(rng=8))


def test_the_same_numbers_on_dask():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        remote = run()
    assert found(remote) == found(run())


def test_failed_trials_are_counted_and_reported():
    def fragile(y):
        if y[0].real > 0:
            raise ArithmeticError("no luck")
        return [0.1, 0.2, 0.3]

    with pytest.warns(RuntimeWarning, match="of 12 trials failed.*no luck"):
        study = run(fragile)
    failed = [i for i, trial in enumerate(study.trials) if trial.draw.y[0].real > 0]
    assert list(study.failures) == failed and f"{len(failed)} failed" in repr(study)
    assert study.order().value == pytest.approx(1 - len(failed) / 12)
    assert study.rmse().count == 12 - len(failed)


def test_wilsons_interval_for_no_hits():
    assert run(lambda y: [], runs=10).order()[:3] == pytest.approx((0, 0, 0.2775), abs=1e-4)
