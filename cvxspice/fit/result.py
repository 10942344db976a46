"""The one result type, whatever solved the problem."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..lines.grouping import band_of, group_atoms
from ..lines.refit import Refit
from ..lines.result import Lines
from ..problem.certificate import Dual, Primal, relative_gap
from ..problem.model import Model
from ..support.checks import Array, ConvergenceWarning, as_positive
from ..support.tables import Table, Tabular, cells, counted
from . import plots


class History(NamedTuple):
    """The best objective, and the gap proven for it, from iteration 0 on."""

    objective: Array
    gap: Array

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """The gap by iteration. `style` goes to Matplotlib's `plot`."""
        return plots.convergence(self.gap, ax, style)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Tabular):
    """A solution of a `Model`, in the user's units, with its proof.

    `x` and `p` hold a coefficient and a power for each atom; without a grid, for each atom found.
    `sigma` holds the N noise powers. `p` and `sigma` minimise f, but are not on the scale of |x|²
    or of the true variance: for that see `noise_variance`, the mean square of `residual`.

    `objective` is f and `dual` is the vector z. Together `x` and `dual` prove that f is within
    the relative `gap` of its minimum. `converged` says whether that met the tolerance; where there
    is no valid bound the gap is NaN, and `converged` is only the solver's word.
    """

    model: Model
    x: Array
    p: Array
    sigma: Array
    residual: Array
    objective: float
    dual: Array
    gap: float
    converged: bool
    support: Array
    method: str
    status: str
    seconds: float
    history: History
    _found: Array | None = None

    @property
    def noise_variance(self) -> float:
        return float(np.mean(np.abs(self.residual) ** 2))

    @property
    def frequencies(self) -> Array | None:
        """One for each entry of `x`; None if the dictionary is a plain array."""
        return getattr(self.model.dictionary, "frequencies", self._found)

    def lines(self) -> Lines:
        """One line for each run of adjacent atoms, at its power-weighted mean frequency.

        For real y, a pair at ±f is one real tone. Amplitudes keep the penalty's shrinkage.
        """
        return self._grouped(split=False)

    def _grouped(self, split: bool) -> Lines:
        if self.frequencies is None:
            raise ValueError(
                "the dictionary is a plain array and has no frequencies: use fourier, sinusoids or "
                "steering, or refit with np.linalg.lstsq(B[:, fit.support], y)"
            )
        return group_atoms(self.model, self.frequencies, self.x, self.p, self.support, split)

    def refine(self, *, false_alarm: float | None = 0.01) -> Lines:
        """The lines after a least-squares refit, off the grid and without shrinkage.

        Lines that noise alone would give with a probability above `false_alarm` are dropped.
        None keeps every line that the samples can determine.
        """
        if false_alarm is not None:
            false_alarm = as_positive("false_alarm", false_alarm, below=1)
        start = self._grouped(split=True)
        refit = Refit(start._record, band_of(self.model.dictionary, start._record), false_alarm)
        return refit.lines(refit.settle(start.frequencies))

    def plot(self, ax: Any = None) -> Any:
        """The coefficients; without a grid, the dual polynomial touching its bound at the lines."""
        return (plots.dual_polynomial if self.model.is_gridless else plots.coefficients)(self, ax)

    def _table(self) -> Table:
        proof = "uncertified (no valid bound)" if math.isnan(self.gap) else f"gap {self.gap:.1e}"
        heading = (
            f"Fit by {self.method}: objective {self.objective:.8g}, {proof}, "
            f"{counted(len(self.support), 'atom')}, {1e3 * self.seconds:.1f} ms"
        )
        notes = []
        if not self.converged:
            notes.append(f"Not converged ({self.status}): this is the best point found.")
        elif len(self.support) == 0:
            notes.append("The solution is empty: all of y is noise. A smaller q gives lines.")
        used = self.support[np.argsort(-np.abs(self.x[self.support]), kind="stable")]
        columns = {"atom": cells(used, "d")}
        if hasattr(self.model.dictionary, "angles"):
            columns["angle (°)"] = cells(self.model.dictionary.angles[used], ".6g")
        elif self.frequencies is not None:
            columns["frequency"] = cells(self.frequencies[used], ".6g")
        columns |= {"|x|": cells(np.abs(self.x[used]), ".4g"), "p": cells(self.p[used], ".4g")}
        return Table(heading, columns, tuple(notes))


def make_fit(
    model: Model,
    primal: Primal,
    dual: Dual,
    *,
    powers: tuple[Array, Array] | None = None,
    used: Array | None = None,
    **ending: Any,
) -> Fit:
    """A fit from normalised bounds. By default π, s and the atoms in use follow from ξ."""
    atoms, xi, scale = primal.atoms, primal.xi, model.y_norm
    if powers is None:
        powers = model.signal_penalty.powers(xi), model.noise_penalty.powers(primal.residual)
    (pi, s), used = powers, xi != 0 if used is None else used
    found = None
    if model.is_gridless:
        order = np.argsort(atoms)
        found, unit = atoms[order], scale / math.sqrt(len(model.y))
        # The solvers count phase from the first sample, and users from n = 0.
        phases = np.exp(-2j * np.pi * (found * model.dictionary.samples.min() % 1))
        x, p, support = xi[order] * unit * phases, pi[order] * unit**2, np.flatnonzero(used[order])
    else:
        unit = scale * model.dictionary.inverse_norms[atoms]
        x, p = np.zeros(model.dictionary.shape[1], xi.dtype), np.zeros(model.dictionary.shape[1])
        x[atoms], p[atoms], support = xi * unit, pi * unit**2, np.sort(atoms[used & (unit > 0)])
    return Fit(
        model=model,
        x=x,
        p=p,
        sigma=s * scale**2,
        residual=primal.residual * scale,
        objective=primal.upper,
        dual=dual.z,
        gap=relative_gap(primal.upper, dual.lower),
        support=support,
        _found=found,
        **ending,
    )


def primal_of(fit: Fit) -> tuple[Array, Array]:
    """The atoms and the normalised ξ behind a fit's `x`."""
    model = fit.model
    if fit._found is not None:
        phases = np.exp(2j * np.pi * (fit._found * model.dictionary.samples.min() % 1))
        return fit._found, fit.x * phases * (math.sqrt(len(model.y)) / model.y_norm)
    atoms = np.flatnonzero(fit.x)
    return atoms, (fit.x * model.dictionary.norms)[atoms] / model.y_norm


def warn_if_short(fit: Fit, tol: float) -> Fit:
    """Pass a fit on to the user, with a warning if it has not converged."""
    if not fit.converged:
        warnings.warn(
            f"{fit.method} did not converge ({fit.status}): the gap is {fit.gap:.1e} and the "
            f"tolerance {tol:g}. The fit is the best point found.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return fit
