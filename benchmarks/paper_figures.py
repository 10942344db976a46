"""The paper's eleven figures, at its sizes and numbers of runs, and the tables behind them."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import duration, header, machine, row
from matplotlib import cycler, pyplot

import cvxspice as cs
from cvxspice import experiments as ex
from cvxspice.experiments.comparison import Comparison
from cvxspice.experiments.study import Estimate, Study

# Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
PEAK = 0.2  # the paper ignores what is weaker than this share of the strongest


def spice(dictionary: Any, y: np.ndarray, **options: Any) -> cs.Fit:
    return cs.solve(cs.Model(dictionary, y, **options))


class Reproduction:
    def __init__(self, folder: Path, quick: bool) -> None:
        self.folder, self.quick = folder, quick
        self.snrs = [10] if quick else [0, 5, 10, 15, 20]

    def study(self, scene: Callable, runs: int, estimators: dict[str, Callable]) -> Comparison:
        runs = 2 if self.quick else runs
        return ex.compare(
            estimators, scene, self.snrs, runs=runs, rng=10, n_jobs=-1, progress=False
        )

    def save(self, figure: Any, number: int) -> None:
        figure.savefig(self.folder / f"paper-{number:02}.png", dpi=90)
        pyplot.close(figure)

    def curves(
        self,
        number: int,
        title: str,
        result: Comparison,
        *measures: Any,
        label: str = "",
        **options: Any,
    ) -> None:
        """A panel and a table for each measure."""
        size = (3 + 4.5 * len(measures), 4.6)
        figure, axes = pyplot.subplots(1, len(measures), figsize=size, layout="constrained")
        for ax, measure in zip(np.ravel(axes), measures, strict=True):
            result.plot(measure, ax, **options).get_legend().remove()
            ax.set_ylabel(label or ax.get_ylabel())
            header(f"Figure {number}: {ax.get_ylabel()}", *(f"{snr} dB" for snr in self.snrs))
            for name, curve in result.curves(measure, **options).items():
                row([name, *("{:.3g} ({:.3g}–{:.3g}, n={})".format(*point) for point in curve)])
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
        figure.suptitle(f"Figure {number}. {title}")
        self.save(figure, number)

    def errors(self, number: int, title: str, result: Comparison) -> None:
        self.curves(number, title, result, "rmse", "median_error")

    def sparsity(self) -> None:
        rng = np.random.default_rng(0)
        matrix = rng.standard_normal((50, 100))
        y = matrix[:, [20, 50, 80]].sum(axis=1) + np.sqrt(0.3) * rng.standard_normal(50)
        figure, axes = pyplot.subplots(2, 2, figsize=(9, 4.6), layout="constrained", sharey="col")
        header("Figure 1", "non-zero p, of 100", "zero σ, of 50")
        for (left, right), q in zip(axes, (1, 2), strict=True):
            fit = spice(matrix, y, q=q, noise="varying")
            zeros = np.sum(fit.sigma < 1e-6 * fit.sigma.max())
            row([f"q = {q}", len(fit.support), zeros])
            for ax, values in ((left, fit.p), (right, fit.sigma)):
                ax.stem(values, markerfmt=".", basefmt=" ")
            left.set(xlabel="atom", ylabel="p", title=f"q = {q}: {len(fit.support)} atoms in use")
            right.set(xlabel="sample", ylabel="σ", title=f"q = {q}: {zeros} variances are zero")
        figure.suptitle("Figure 1. Three atoms of a Gaussian dictionary at 10 dB")
        self.save(figure, 1)

    def typical(self) -> None:
        draw = ex.three_tones(5).draw(1)
        figure, axes = pyplot.subplots(2, 2, figsize=(9, 4.6), layout="constrained")
        header("Figure 9", "lines")
        for ax, q in zip(axes.flat, (1, 1.5, 2, 2.5), strict=True):
            fit = spice(cs.fourier(50, 1000), draw.y, q=q, noise="varying")
            row([f"q = {q}", len(fit.lines())])
            fit.plot(ax).plot(draw.frequencies, np.abs(draw.amplitudes), "x", color="C1")
            ax.set(title=f"q = {q}: {len(fit.lines())} lines", ylim=(0, 1.15))
        figure.suptitle("Figure 9. One draw at 5 dB; crosses mark the true tones")
        self.save(figure, 9)

    def over_r_and_q(self) -> None:
        pairs = [(1, 1), (1, 1.25), (1, 1.5), (1, 2), (1, 2.5), (1.2, 2), (3, 2)]
        gridless = partial(spice, cs.continuum(50), noise="varying")
        estimators = {f"r = {r}, q = {q}": partial(gridless, r=r, q=q) for r, q in pairs}
        curves, title = self.study(ex.four_tones, 100, estimators), "Gridless, four unit tones"
        self.errors(2, title, curves)
        self.curves(3, title, curves, "order", threshold=PEAK)

    def over_q(self) -> None:
        def on_grid(noise: str, qs: list[float]) -> Comparison:
            grid = partial(spice, cs.fourier(50, 1000), noise=noise)
            return self.study(ex.three_tones, 200, {f"q = {q}": partial(grid, q=q) for q in qs})

        small = on_grid("uniform", [1, 1.25, 1.5, 2, 2.5, 3])
        self.curves(4, "Uniform noise", small, "support")
        self.errors(5, "Uniform noise", small)
        large = on_grid("uniform", [2, 3, 3.25, 3.5, 4, 5])
        self.curves(6, "Uniform noise, larger q", large, "support")
        varying = on_grid("varying", [1, 1.25, 1.5, 2, 2.25, 2.5, 3])
        self.curves(7, "Varying noise", varying, "support")
        self.errors(8, "Varying noise", varying)

    def gridless_or_not(self) -> None:
        estimators = {
            "gridless, q = 1.75": partial(spice, cs.continuum(50), q=1.75, noise="varying"),
            "grid of 500, q = 1.75": partial(spice, cs.fourier(50, 500), q=1.75, noise="varying"),
            "gridless SPICE": partial(spice, cs.continuum(50), q=1, noise="varying"),
        }
        self.snrs = self.snrs if self.quick else [0, 5, 10, 15, 20, 25, 30]
        curves, title = self.study(ex.unequal_tones, 100, estimators), "Magnitudes 4, 4, 2 and 1"
        self.errors(10, title, curves)

        def order(study: Study) -> Estimate:
            """As in the paper, only SPICE has its small peaks removed."""
            return study.order(threshold=PEAK * (study in curves.studies["gridless SPICE"]))

        self.curves(11, title, curves, order, label="P(right order)")
        header("estimator", "median time")
        for name, studies in curves.studies.items():
            row([name, duration(np.median([t.seconds for study in studies for t in study.trials]))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "figures")
    parser.add_argument("--quick", action="store_true", help="two runs at one SNR; give --out too")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    pyplot.rc("axes", prop_cycle=cycler(color=PALETTE))
    print(machine())
    began, paper = time.perf_counter(), Reproduction(options.out, options.quick)
    for part in (
        paper.sparsity,
        paper.over_r_and_q,
        paper.over_q,
        paper.typical,
        paper.gridless_or_not,
    ):
        part()
    print(f"\nAll figures took {duration(time.perf_counter() - began)}.")


if __name__ == "__main__":
    main()
