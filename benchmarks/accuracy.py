"""`line_spectrum` beside other estimators, and against its own targets."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.optimize
import scipy.signal
from common import duration, header, row, run_sections, timed

import cvxspice as cs
from cvxspice import baselines, experiments

FMAX, FALSE_ALARM = 0.5, 0.01


def ours(t: np.ndarray, y: np.ndarray, order: int) -> np.ndarray:
    return cs.line_spectrum(y, t, fmax=FMAX).frequencies


def fine_grid(t: np.ndarray) -> np.ndarray:
    return np.linspace(0, FMAX, int(20 * np.ptp(t)))[1:-1]


def periodogram(t: np.ndarray, y: np.ndarray, order: int) -> np.ndarray:
    """Its highest peaks, given the true order."""
    grid = cs.sinusoids(t, fine_grid(t))
    return baselines.periodogram(grid, y - y.mean()).peaks()[0][:order]


def esprit(t: np.ndarray, y: np.ndarray, order: int) -> np.ndarray:
    """Given the true order. It needs even sampling."""
    return baselines.esprit(y, order)


def prewhitening(t: np.ndarray, y: np.ndarray, order: int, *, refit: bool) -> np.ndarray:
    """Take Lomb–Scargle's peak while it is significant, and subtract the lines found so far."""
    from astropy.timeseries import LombScargle

    def residual(frequencies: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * np.outer(t, frequencies)
        columns = np.c_[np.ones(len(t)), np.cos(angles), np.sin(angles)]
        return y - columns @ np.linalg.lstsq(columns, y)[0]

    grid, found = fine_grid(t), np.empty(0)
    while len(found) < 12:
        spectrum = LombScargle(t, residual(found))
        power = spectrum.power(grid)
        if spectrum.false_alarm_probability(power.max(), maximum_frequency=FMAX) > FALSE_ALARM:
            break
        found = np.r_[found, grid[np.argmax(power)]]
        if refit:
            found = scipy.optimize.least_squares(residual, found, method="lm").x
    return found


METHODS: dict[str, Callable] = {
    "`line_spectrum`": ours,
    "periodogram, order given": periodogram,
    "ESPRIT, order given": esprit,
    "Lomb–Scargle, prewhitened": partial(prewhitening, refit=False),
    "the same, refitting jointly": partial(prewhitening, refit=True),
}


def close_pair(rng: np.random.Generator, bins: float, noise: float) -> tuple:
    """Two real unit tones in 64 even samples."""
    return np.arange(64.0), rng.uniform(0.1, 0.4) + np.array([0, bins / 64]), np.ones(2), noise


def irregular(rng: np.random.Generator, n: int, noise: float) -> tuple:
    """Three real tones at n times, uniform over 200 units."""
    frequencies = np.array([0.03, 0.18, 0.33]) + 0.14 * rng.random(3)
    return np.sort(200 * rng.random(n)), frequencies, np.array([1, 0.7, 0.5]), noise


SCENES = {
    "0.5 bin apart, noise 0.1": partial(close_pair, bins=0.5, noise=0.1),
    "0.3 bin apart, noise 0.1": partial(close_pair, bins=0.3, noise=0.1),
    "1 bin apart, noise 0.7": partial(close_pair, bins=1, noise=0.7),
    "100 irregular, noise 0.5": partial(irregular, n=100, noise=0.5),
    "30 irregular, noise 0.1": partial(irregular, n=30, noise=0.1),
}


def peers(quick: bool) -> None:
    header("scene", "method", "right order", "all within ¼ bin", "median error (bins)", "time")
    for scene, make in SCENES.items():
        draws = []
        for rng in np.random.default_rng(0).spawn(2 if quick else 200):
            t, truth, magnitudes, noise = make(rng)
            y = np.cos(2 * np.pi * (np.outer(t, truth) + rng.random(len(truth)))) @ magnitudes
            draws.append((t, y + noise * rng.standard_normal(len(t)), truth))
        for name, method in METHODS.items():
            if method is esprit and "irregular" in scene:
                continue
            results = []
            for t, y, truth in draws:
                seconds, found = timed(partial(method, t, y, len(truth)))
                bins = np.abs(experiments.frequency_errors(found, truth)) * np.ptp(t)
                bins = np.nan_to_num(bins, nan=np.inf)  # a missed line is infinitely wrong
                right = len(found) == len(truth)
                results.append(
                    (right, right and bins.max() < 0.25, np.sqrt(np.mean(bins**2)), seconds)
                )
            (right, good), (error, seconds) = np.mean(results, 0)[:2], np.median(results, 0)[2:]
            order = "–" if "given" in name else f"{right:.0%}"
            row([scene, name, order, f"{good:.0%}", f"{error:.3f}", duration(seconds)])


def targets(quick: bool) -> None:
    header("measure", "value")
    runs, rng = 4 if quick else 1000, np.random.default_rng(0)
    errors, bounds, claimed = [], [], []
    for _ in range(runs):
        draw = experiments.unequal_tones(20).draw(rng)
        if len(lines := cs.line_spectrum(draw.y, trend=None)) == 4:
            errors.append(experiments.frequency_errors(draw.frequencies, lines.frequencies))
            bounds.append(experiments.cramer_rao(*draw[1:], 50))
            claimed.append(lines.frequency_errors)
    row(["magnitudes 4, 4, 2, 1 at 20 dB: right order", f"{len(errors) / runs:.1%}"])
    ratio = np.linalg.norm(errors) / np.linalg.norm(bounds)
    row(["RMS frequency error over the Cramér–Rao bound", f"{ratio:.2f}"])
    row(["scatter over the standard errors", f"{np.std(np.divide(errors, claimed)):.2f}"])
    for name, kinds in (
        ("complex white noise, N = 50", [1, 1j]),
        ("real white noise, N = 500", [1]),
    ):
        shape = (50 if len(kinds) > 1 else 500, len(kinds))
        alarms = [
            len(cs.line_spectrum(rng.standard_normal(shape) @ kinds)) > 0 for _ in range(runs)
        ]
        row([f"{name}: any line", f"{np.mean(alarms):.1%}"])

    def real_tones(n: int, frequencies: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
        turns = np.outer(np.arange(n), frequencies) + rng.random(len(frequencies))
        return np.cos(2 * np.pi * turns) @ magnitudes

    counts = []
    for _ in range(runs // 2):
        red = scipy.signal.lfilter([1], [1, -0.9], rng.standard_normal(2200))[200:]
        clean = real_tones(2000, rng.uniform([0.1, 0.3], [0.25, 0.45]), np.array([1, 0.3]))
        counts.append(len(cs.line_spectrum(clean + red)))
    row(["two tones in AR(1) noise: exactly two lines", f"{np.mean(np.equal(counts, 2)):.1%}"])
    for n, count, kept in ((12_500, 30, 0.8), (100_000, 10, 1))[: 1 if quick else 2]:
        y = real_tones(n, rng.uniform(0.01, 0.49, count), rng.uniform(0.3, 3, count))
        y = np.where(rng.random(n) < kept, y + rng.standard_normal(n), np.nan)
        seconds, lines = timed(partial(cs.line_spectrum, y))
        name = f"{n:,} samples, {1 - kept:.0%} missing, {count} lines"
        row([name, f"{len(lines)} lines in {duration(seconds)}"])


if __name__ == "__main__":
    run_sections(__doc__, {"targets": targets, "peers": peers})
