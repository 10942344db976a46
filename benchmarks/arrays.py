"""Several snapshots: the native solver's speed, and `directions` beside the classical methods."""

from functools import partial

import numpy as np
from common import duration, header, row, run_sections, steady, timed

import cvxspice as cs
from cvxspice import baselines
from cvxspice.experiments import ArrayScene, frequency_errors, monte_carlo

ANGLES = (-25, 10, 15.5)
SCENES = {
    "6 dB, 80 snapshots": ArrayScene(ANGLES, 6),
    "15 dB, 6 snapshots": ArrayScene(ANGLES, 15, n_snapshots=6),
    "6 dB, 80 snapshots, the pair coherent": ArrayScene(ANGLES, 6, coherent=(1, 2)),
    "−9 dB, 80 snapshots": ArrayScene(ANGLES, -9),
}


def speed(quick: bool) -> None:
    """Clarabel gets the regression form, which the model has reduced to N columns."""
    grid = cs.steering(np.arange(10) / 2, np.arange(-90, 90, 15 if quick else 0.5))
    header(
        f"N = 10, M = {grid.shape[1]}, L = 100", "ours", "our gap", "Clarabel", "its gap", "ratio"
    )
    for q, noise in ((1, "varying"), (1, "uniform"), (1.1, "uniform"), (1.1, "varying")):
        results = []
        for seed in range(1 if quick else 5):
            y = ArrayScene(ANGLES, 6, positions=10, n_snapshots=100).draw(seed).y
            make = partial(cs.Model, grid, y, q=q, noise=noise)
            ours, fit = steady(lambda make=make: cs.solve(make()))
            theirs, peer = timed(lambda make=make: cs.regression_form(make()).solve("CLARABEL"))
            results.append((ours, fit.gap, theirs, peer.gap, theirs / ours))
        (ours, _, theirs, _, ratio), worst = np.median(results, 0), np.max(results, 0)
        gaps = f"{worst[1]:.0e}", f"{worst[3]:.0e}"
        row(
            [
                f"q = {q}, {noise}",
                duration(ours),
                gaps[0],
                duration(theirs),
                gaps[1],
                f"{ratio:.0f}×",
            ]
        )

    header("L", "q", "the whole solve", "gap", "forming S and x alone", "ratio")
    count = 1000 if quick else 10**5
    y = ArrayScene(ANGLES, 6, positions=10, n_snapshots=count).draw(0).y
    for q in (1, 1.1):
        ours, fit = timed(lambda q=q: cs.solve(cs.Model(grid, y, q=q)), 5)
        filters = fit.x[:, :10].copy()
        least = timed(lambda filters=filters: (y @ y.conj().T, filters @ y), 5)[0]
        row(
            [
                f"{count:,}",
                q,
                duration(ours),
                f"{fit.gap:.0e}",
                duration(least),
                f"{ours / least:.2f}",
            ]
        )


def accuracy(quick: bool) -> None:
    positions, runs = np.arange(12) / 2, 2 if quick else 1000
    grid = cs.steering(positions, np.arange(-90, 90, 0.02))
    methods = {
        "`directions`": partial(cs.directions, positions=positions),
        "beamformer": partial(baselines.periodogram, grid),
        "Capon": partial(baselines.capon, grid),
        "MUSIC": partial(baselines.music, grid, order=3),
    }
    header("scene", "method", "right number", "all within 1°", "RMS error over the bound", "time")
    for name, scene in SCENES.items():
        for label, method in methods.items():
            if label == "Capon" and scene.n_snapshots < len(positions):
                continue
            study = monte_carlo(method, scene, runs=runs, rng=0, progress=False)
            strongest = (trial.lines.frequencies[:3] for trial in study.trials)
            errors = np.array([frequency_errors(each, ANGLES, period=None) for each in strongest])
            order = f"{study.order().value:.1%}" if "directions" in label else "given"
            near = f"{np.mean(np.abs(errors).max(axis=1) < 1):.1%}"
            seconds = duration(np.median([trial.seconds for trial in study.trials]))
            row(
                [
                    name,
                    label,
                    order,
                    near,
                    f"{study.rmse().value / study.bound().value:.3g}",
                    seconds,
                ]
            )

    header("noise alone", "any source")
    for count in (1, 6, 80):
        draws = np.random.default_rng(0).standard_normal((runs, 12, count, 2)) @ [1, 1j]
        row(
            [
                f"L = {count}",
                f"{np.mean([len(cs.directions(y, positions)) > 0 for y in draws]):.1%}",
            ]
        )


if __name__ == "__main__":
    run_sections(__doc__, {"speed": speed, "accuracy": accuracy})
