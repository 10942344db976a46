"""The problem: a dictionary, data and two penalties, checked once."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import cvxpy as cp

from ..dictionaries import Continuum, Dictionary, as_dictionary
from ..support.checks import Array, as_order, as_vector
from .penalties import Penalty, lp_norm

Norm = Callable[[cp.Expression], cp.Expression]


class Family:
    """The identity that models share when they differ in y alone."""


@dataclass(frozen=True, eq=False, repr=False)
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

    dictionary: Any
    y: Any
    _: KW_ONLY
    r: float = 1
    q: float = 2
    noise: str = "uniform"
    signal_norm: Norm | None = None
    noise_norm: Norm | None = None
    y_norm: float = field(init=False)
    y_unit: Array = field(init=False)
    _family: Family = field(init=False, default_factory=Family)

    def __post_init__(self) -> None:
        dictionary = self.dictionary
        if not isinstance(dictionary, Dictionary | Continuum):
            dictionary = as_dictionary(dictionary)
        y = as_vector("y", self.y, advice="; leave such samples out, or use line_spectrum")
        _check_rows(dictionary, len(y))
        y_norm = lp_norm(y, 2)
        if y_norm == 0:
            raise ValueError("y is all zeros, so there is nothing to estimate")
        if not 1e-150 < y_norm < 1e150:
            raise ValueError(f"y has norm {y_norm:.0e}, whose square no float holds; rescale it")
        if not isinstance(self.noise, str) or self.noise not in ("uniform", "varying"):
            raise ValueError(f"noise must be 'uniform' or 'varying', not {self.noise!r}")
        y_unit = y / y_norm if dictionary.is_real else y / complex(y_norm)
        y_unit.flags.writeable = False
        self.__dict__.update(dictionary=dictionary, y=y, y_norm=y_norm, y_unit=y_unit)
        self.__dict__.update(r=as_order("r", self.r), q=as_order("q", self.q))
        if self.signal_norm is not None:
            if self.is_gridless:
                raise ValueError("a continuum takes no signal_norm; use fourier(N, M) for that")
            powers = cp.Variable(dictionary.shape[1], nonneg=True)
            convex_scalar("signal_norm", self.signal_norm, powers)
        if self.noise_norm is not None:
            convex_scalar("noise_norm", self.noise_norm, cp.Variable(len(y), nonneg=True))

    def with_data(self, y: Any) -> "Model":
        """The same model for another y."""
        model = Model(self.dictionary, y, r=self.r, q=self.q, noise=self.noise)
        model.__dict__.update(
            signal_norm=self.signal_norm, noise_norm=self.noise_norm, _family=self._family
        )
        return model

    @property
    def is_real(self) -> bool:
        return self.y_unit.dtype.kind != "c"

    @property
    def is_gridless(self) -> bool:
        return isinstance(self.dictionary, Continuum)

    @property
    def is_custom(self) -> bool:
        return self.signal_norm is not None or self.noise_norm is not None

    @property
    def signal_penalty(self) -> Penalty:
        """The built-in penalty on π. Without a grid, r only sets the weight of Σπ."""
        if self.is_gridless:
            return Penalty(1, len(self.y) ** (1 / self.r - 1))
        return Penalty(self.r)

    @property
    def noise_penalty(self) -> Penalty:
        """The built-in penalty on s."""
        if self.noise == "uniform":
            return Penalty(math.inf, len(self.y) ** (1 / self.q))
        return Penalty(self.q)

    def __repr__(self) -> str:
        signal = f"r={self.r:g}" if self.signal_norm is None else "signal_norm=…"
        noise = f"q={self.q:g}" if self.noise_norm is None else "noise_norm=…"
        return f"Model({self.dictionary!r}, {signal}, {noise}, noise={self.noise!r})"


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a Model(dictionary, y), not {type(model).__name__}")


def _check_rows(dictionary: Dictionary | Continuum, n_samples: int) -> None:
    shape = (len(dictionary.lags), 0) if isinstance(dictionary, Continuum) else dictionary.shape
    if shape[0] != n_samples:
        hint = "; it looks transposed, try B.T" if shape[1] == n_samples else ""
        raise ValueError(
            f"the shapes do not match: y has {n_samples} samples but the dictionary has "
            f"{shape[0]} rows{hint}"
        )


def convex_scalar(name: str, function: Any, *arguments: cp.Expression) -> cp.Expression:
    """What a user's function makes of the arguments, if that is a convex scalar expression."""
    if not callable(function):
        raise TypeError(f"{name} must be a function that returns a CVXPY expression")
    try:
        value = function(*arguments)
    except Exception as error:
        sizes = " and ".join(str(argument.size) for argument in arguments)
        raise ValueError(
            f"{name} raised {type(error).__name__} on a CVXPY vector of length {sizes}: {error}"
        ) from error
    if not isinstance(value, cp.Expression):
        raise TypeError(
            f"{name} must return a CVXPY expression, not {type(value).__name__}; "
            "build it from cvxpy's functions, not NumPy's"
        )
    if value.size != 1:
        raise ValueError(f"{name} must return a scalar, not shape {value.shape}; try cp.sum")
    if value.is_complex():
        raise ValueError(f"{name} must return a real scalar, not a complex one")
    if not value.is_convex():
        raise ValueError(
            f"{name} is not convex by CVXPY's rules: its curvature is {value.curvature.lower()}"
        )
    if any(v.attributes["boolean"] or v.attributes["integer"] for v in value.variables()):
        raise ValueError(f"{name} is not convex: it has an integer variable")
    return cp.sum(value) if value.shape else value
