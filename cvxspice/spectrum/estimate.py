"""`line_spectrum`: SPICE proposes, and least squares decides."""

from typing import Any

import numpy as np

from .. import native
from ..lines.leastsquares import Tones
from ..lines.refit import ROUNDING, Refit
from ..lines.result import Lines
from ..solve import solve
from ..support.checks import Array, as_order, as_positive
from ..support.interrupts import passing_interrupts
from .candidates import spice_model
from .reading import read_record, search_band

MAX_ROUNDS = 20  # each may double the lines
FEW_CANDIDATES = 12  # a round may add this many, or as many as there are lines
# A crowd of lines can mimic any one of them, so a round adds at most two within four bins.
CROWD, NEIGHBOURHOOD = 2, 4
# Candidates need to be near their lines, not optimal: the refit moves them anyway.
CANDIDATE_GAP, CANDIDATE_ITERATIONS = 1e-3, 3


@passing_interrupts()
def line_spectrum(
    y: Any,
    t: Any = None,
    *,
    fs: float | None = None,
    fmax: float | None = None,
    errors: Any = None,
    trend: int | None = 0,
    covariates: Any = None,
    q: float | str = "auto",
    refine: bool = True,
    false_alarm: float = 0.01,
    time_unit: str = "D",
) -> Lines:
    """The spectral lines in a record, in cycles per unit of t.

    Real y gives f > 0 and y ≈ Σ Re(amplitude·exp(2πi·f·t)); complex y gives signed f. NaN and
    masked samples are gaps, and `errors` weights the others.

    Give the times `t`, in any order, or the sample rate `fs`; with neither, the times are a pandas
    Series's index or else 0, 1, 2, …. Dates and durations are counted in `time_unit` ("D", "h",
    "m", "s", "ms" or "us"), so by default their frequencies are in cycles per day.

    `fmax` is at most, and by default, the Nyquist frequency for times on a lattice. For irregular
    times it defaults to half the reciprocal of their median spacing, but no more than 25 cycles
    per mean spacing. A polynomial of degree `trend` (None for none) and the N×K `covariates` are
    fitted alongside, without penalty.

    Noise alone gives a line with a probability of about `false_alarm`. `refine=False` returns the
    plain SPICE estimate at `q` instead, shrunken and untested.

    >>> line_spectrum(3 * np.cos(2 * np.pi * 5 * np.arange(40) / 32), fs=32).frequencies.round(9)
    array([5.])
    """
    if isinstance(q, str) and q != "auto":
        raise ValueError(f"q must be 'auto' or a number, not {q!r}")
    order = None if isinstance(q, str) else as_order("q", q)
    false_alarm = as_positive("false_alarm", false_alarm, below=1)
    record = read_record(y, t, fs, errors, trend, covariates, time_unit)
    band = search_band(record, fmax)
    refit = Refit(record, band, false_alarm)
    tones = refit.empty
    if not refine and _has_signal(tones):
        plain = solve(spice_model(record, band, refit.target, None, refit.trials, order)).lines()
        return Lines(record, band, plain.frequencies, refit.scale * plain.amplitudes)
    # A strong line hides weak ones, so the search goes on in the residual.
    for _ in range(MAX_ROUNDS):
        if not _has_signal(tones):
            break
        more = refit.settle(np.concatenate([tones.frequencies, _propose(refit, tones, order)]))
        if len(more) <= len(tones):
            tones = more if more.rss < tones.rss else tones
            break
        tones = more
    return refit.lines(tones)


def _propose(refit: Refit, tones: Tones, q: float | None) -> Array:
    """The residual's likeliest lines: no more than would double the model, likeliest first."""
    floor = refit.floor(tones)
    model = spice_model(refit.record, refit.band, tones.residual, floor, refit.trials, q)
    fit = native.run(model, "native", CANDIDATE_GAP, CANDIDATE_ITERATIONS)
    found = fit.lines()
    likeliest = np.argsort(-(found.magnitudes**2) / floor.at(found.frequencies))
    chosen: list[float] = []
    for frequency in found.frequencies[likeliest]:
        crowd = np.abs(np.subtract(chosen, frequency)) * refit.record.span < NEIGHBOURHOOD
        if crowd.sum() < CROWD and len(chosen) < max(FEW_CANDIDATES, len(tones)):
            chosen.append(frequency)
    return np.array(chosen)


def _has_signal(tones: Tones) -> bool:
    return tones.rss > len(tones.target) * ROUNDING**2
