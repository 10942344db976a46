"""The problem: a dictionary, data and two penalties, checked once."""

import copy
import math
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp

from ..dictionaries import Continuum, Dictionary, Finite, as_dictionary
from ..support.checks import Array, as_order, as_vector, warn
from .expressions import Compiled, Norm, convex_scalar, using_cvxpy
from .normalised import Problem
from .penalties import Penalty, lp_norm

LARGEST_NORM = 1e150  # the powers go as ‖y‖², which must fit in a float


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model:
    """The {r,q}-SPICE problem for y = Bx + e:

        minimise  y*R⁻¹y + ‖Wp‖_r + ‖σ‖_q/‖y‖²    over p, σ ≥ 0,
        where     R = B diag(p) B* + diag(σ)  and  W = diag(‖b_k‖²/‖y‖²).

    `dictionary` is any N×M array, or comes from `fourier`, `sinusoids`, `steering` or `continuum`.
    An array of float64 or complex128 is viewed, not copied: do not edit it afterwards.
    `r` and `q` lie in [1, ∞]. `noise="uniform"` makes the N variances σ equal, and `"varying"`
    leaves them free. `signal_norm` and `noise_norm` replace the two norms: each maps the CVXPY
    vector of normalised powers (Wp, or σ/‖y‖²) to a convex scalar expression.

    >>> Model([[1, 0], [0, 1], [1, 1]], [1, 2, 3], q=3)
    Model(<dense dictionary, 3×2>, r=1, q=3, noise='uniform')
    """

    dictionary: Dictionary
    y: Array
    r: float
    q: float
    noise: str
    signal_norm: Norm | None
    noise_norm: Norm | None
    y_norm: float = field(init=False)
    normalised: Problem[Dictionary] = field(init=False)
    compiled: Compiled = field(init=False)  # what solvers keep for this model and its relatives

    def __init__(
        self,
        dictionary: Any,
        y: Any,
        *,
        r: float = 1,
        q: float = 2,
        noise: str = "uniform",
        signal_norm: Norm | None = None,
        noise_norm: Norm | None = None,
    ) -> None:
        self._set(dictionary=as_dictionary(dictionary), compiled=Compiled())
        y_unit = self._load(y)
        if not isinstance(noise, str) or noise not in ("uniform", "varying"):
            raise ValueError(f"noise must be 'uniform' or 'varying', not {noise!r}")
        self._set(r=as_order("r", r), q=as_order("q", q), noise=noise)
        self._set(signal_norm=signal_norm, noise_norm=noise_norm)
        self._set(normalised=Problem(self.dictionary, y_unit, *self._built_in_penalties()))
        if self.is_custom:
            self._check_norms()
        for name, order, default, norm in (("r", r, 1, "signal_norm"), ("q", q, 2, "noise_norm")):
            if order != default and getattr(self, norm) is not None:
                message = f"{name}={order:g} has no effect, since {norm} replaces that norm"
                warn(f"{message}; leave {name} out")

    @using_cvxpy()
    def _check_norms(self) -> None:
        if self.signal_norm is not None:
            grid = self.finite("a continuum takes no signal_norm; use fourier(N, M) for that")
            convex_scalar("signal_norm", self.signal_norm, cp.Variable(grid.shape[1], nonneg=True))
        if self.noise_norm is not None:
            convex_scalar("noise_norm", self.noise_norm, cp.Variable(len(self.y), nonneg=True))

    def _set(self, **fields: Any) -> None:
        """Fill a model that is still being made."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _load(self, values: Any) -> Array:
        """Check and keep y, and return ŷ."""
        y = as_vector("y", values, advice="; leave such samples out, or use line_spectrum")
        self.dictionary.require_rows(len(y))
        y_norm = lp_norm(y, 2)
        if y_norm == 0:
            raise ValueError("y is all zeros, so there is nothing to estimate")
        if not 1 / LARGEST_NORM < y_norm < LARGEST_NORM:
            raise ValueError(f"y has norm {y_norm:.0e}, whose square no float holds; rescale it")
        self._set(y=y, y_norm=y_norm)
        y_unit = y / y_norm if self.dictionary.is_real else y / complex(y_norm)
        y_unit.flags.writeable = False
        return y_unit

    def _built_in_penalties(self) -> tuple[Penalty, Penalty]:
        n = len(self.y)
        # Without a grid, r only sets the weight of Σπ.
        signal = Penalty(1, n ** (1 / self.r - 1)) if self.is_gridless else Penalty(self.r)
        uniform = self.noise == "uniform"
        return signal, Penalty(math.inf, n ** (1 / self.q)) if uniform else Penalty(self.q)

    def with_data(self, y: Any) -> "Model":
        """The same model for another y."""
        model: Model = copy.copy(self)
        model._set(normalised=replace(self.normalised, y=model._load(y)))
        return model

    def with_penalties(self, signal: Penalty, noise: Penalty) -> "Model":
        """The same data under weighted penalties, which take the place of all its norms."""
        model: Model = copy.copy(self)
        model._set(normalised=replace(self.normalised, signal=signal, noise=noise))
        model._set(signal_norm=None, noise_norm=None, compiled=Compiled())
        return model

    def finite(self, otherwise: str) -> Finite:
        """The dictionary, for a job that a continuum cannot do. `otherwise` is the error."""
        if not isinstance(self.dictionary, Finite):
            raise ValueError(otherwise)
        return self.dictionary

    @property
    def y_unit(self) -> Array:
        return self.normalised.y

    @property
    def is_real(self) -> bool:
        return self.y_unit.dtype.kind != "c"

    @property
    def is_gridless(self) -> bool:
        return isinstance(self.dictionary, Continuum)

    @property
    def is_custom(self) -> bool:
        return self.signal_norm is not None or self.noise_norm is not None

    def __repr__(self) -> str:
        signal = f"r={self.r:g}" if self.signal_norm is None else "signal_norm=…"
        noise = f"q={self.q:g}" if self.noise_norm is None else "noise_norm=…"
        return f"Model({self.dictionary!r}, {signal}, {noise}, noise={self.noise!r})"


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a Model(dictionary, y), not {type(model).__name__}")
