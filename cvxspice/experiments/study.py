"""The trials of a Monte Carlo run, and their statistics with 95 % confidence intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from ..support.checks import Array
from ..support.tables import Table, Tabular
from .measures import frequency_errors, support_recovered

Z = 1.959964


class Peaks(NamedTuple):
    """Frequencies with their magnitudes, strongest first."""

    frequencies: Array
    magnitudes: Array

    def above(self, share: float) -> Array:
        return self.frequencies[self.magnitudes >= share * self.magnitudes.max(initial=0)]


class Trial(NamedTuple):
    """One draw and its estimate. `atoms` are a fit's, before neighbours are joined into `lines`."""

    draw: Any
    lines: Peaks
    atoms: Peaks
    seconds: float
    failure: str | None


class Estimate(NamedTuple):
    """A statistic, its 95 % confidence interval, and the number of trials behind it."""

    value: float
    low: float
    high: float
    count: int  # type: ignore[assignment]


@dataclass(frozen=True, eq=False, repr=False)
class Study(Tabular):
    """A failed trial counts as a miss in every probability, and is listed in `failures`.

    `threshold` drops what is weaker than that share of the strongest; the paper uses 0.2.
    """

    scene: Any
    trials: tuple[Trial, ...]

    @property
    def failures(self) -> dict[int, str]:
        """What went wrong, by the number of the trial."""
        return {i: trial.failure for i, trial in enumerate(self.trials) if trial.failure}

    def order(self, *, threshold: float = 0.0) -> Estimate:
        """The probability of the right number of lines."""
        return self._share(lambda t: len(t.lines.above(threshold)) == len(t.draw.frequencies))

    def support(self, *, threshold: float = 0.2, within: float | None = None) -> Estimate:
        """The probability of `support_recovered`; by default `within` the scene's own, or 0.002."""
        within = self._within if within is None else within
        return self._share(
            lambda t: support_recovered(
                t.atoms.above(threshold), t.draw.frequencies, within=within, period=self._period
            )
        )

    def rmse(self) -> Estimate:
        """The RMS frequency error of the strongest lines, over the trials that found enough."""
        return _root_mean(self._squared_errors())

    def median_error(self) -> Estimate:
        """The median, over the same trials, of each one's RMS frequency error."""
        errors = np.sqrt(np.sort(self._squared_errors()))
        if len(errors) == 0:
            return Estimate(math.nan, math.nan, math.nan, 0)
        rank = max(int(scipy.special.bdtrik(0.025, len(errors), 0.5)), 0)
        return Estimate(float(np.median(errors)), errors[rank], errors[-1 - rank], len(errors))

    def bound(self, *, every_trial: bool = False) -> Estimate:
        """The Cramér–Rao bound on `rmse`, over the same trials; NaN if the scene has no `bound`."""
        trials = self.trials if every_trial else self._complete()
        spreads = [self.scene.bound(t.draw) for t in trials if hasattr(self.scene, "bound")]
        return _root_mean(np.array([np.mean(spread**2) for spread in spreads]))

    @property
    def _within(self) -> float:
        return getattr(self.scene, "within", 0.002)

    @cached_property
    def _period(self) -> float | None:
        """The scene's own. Without one, frequencies within ±1 are taken as cycles per sample."""
        top = max(np.abs(trial.draw.frequencies).max(initial=0) for trial in self.trials)
        return getattr(self.scene, "period", 1 if top <= 1 else None)

    def _complete(self) -> list[Trial]:
        return [t for t in self.trials if len(t.lines.frequencies) >= len(t.draw.frequencies)]

    def _squared_errors(self) -> Array:
        pairs = ((trial.lines.frequencies, trial.draw.frequencies) for trial in self._complete())
        errors = [
            frequency_errors(found[: len(true)], true, period=self._period) for found, true in pairs
        ]
        return np.array([np.mean(error**2) for error in errors])

    def _share(self, is_hit: Callable[[Trial], bool]) -> Estimate:
        """With Wilson's interval."""
        n = len(self.trials)
        share = sum(map(is_hit, self.trials)) / n
        middle = (share + Z**2 / (2 * n)) / (1 + Z**2 / n)
        half = Z * math.sqrt(share * (1 - share) / n + (Z / (2 * n)) ** 2) / (1 + Z**2 / n)
        low, high = max(0, min(share, middle - half)), min(1, max(share, middle + half))
        return Estimate(share, low, high, n)

    def _table(self) -> Table:
        rows = {
            "right order": self.order(),
            f"right support, within {self._within:g}": self.support(),
            "RMS error": self.rmse(),
            "median error": self.median_error(),
        }
        if hasattr(self.scene, "bound"):
            rows["Cramér–Rao bound"] = self.bound()
        columns = {
            "measure": list(rows),
            "value": [f"{row.value:.3g}" for row in rows.values()],
            "95 % interval": [f"{row.low:.3g} to {row.high:.3g}" for row in rows.values()],
            "trials": [str(row.count) for row in rows.values()],
        }
        failures = self.failures
        notes = tuple(f"trial {i} failed: {why}" for i, why in list(failures.items())[:3])
        level = f" at {self.scene.snr:g} dB" if hasattr(self.scene, "snr") else ""
        heading = f"{len(self.trials)} trials{level}, {len(failures)} failed"
        return Table(heading, columns, notes)


def _root_mean(squares: Array) -> Estimate:
    """With an interval that is normal in the logarithm, so that it stays positive."""
    n = len(squares)
    if n == 0:
        return Estimate(math.nan, math.nan, math.nan, 0)
    mean = float(squares.mean())
    spread = math.exp(Z / 2 * squares.std(ddof=1) / mean / n**0.5) if n > 1 and mean else math.nan
    return Estimate(mean**0.5, mean**0.5 / spread, mean**0.5 * spread, n)
