"""What all forms share: the problem, its data, users' constraints and the way to a `Fit`."""

import copy
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import cvxpy as cp
import numpy as np

from ..fit import Fit, History, make_fit, warn_if_short
from ..problem.certificate import relative_gap
from ..problem.model import Model, require_model
from ..support.checks import as_positive
from ..support.memory import TooLargeError, require_memory
from . import solvers
from .cones import Constraints, Stacked, stack
from .conjugate import require_attained
from .powers import Powers
from .proof import SOLVER_NOISE, Proof, Solution
from .rescale import rescaled

TOLERANCE = 1e-5
MOST_ENTRIES = 10**6
# Users' constraints are rescaled, and compiled again, when y's size changes by more than this.
SCALE_DRIFT = 10


class Form(ABC):
    """A model as a CVXPY problem whose optimal value is f*.

    Where the form has them, `p`, `sigma` and `x` are CVXPY expressions in the user's units, and
    `pi`, `s` and `xi` are the normalised ones. A form shares its variables with those that
    `subject_to` and `with_data` make from it, so their values are those of the latest solve.
    """

    name: str
    _signal: Powers | None = None
    _noise: Powers | None = None
    _xi: Stacked | None = None

    def __init__(self, model: Model, *, ignore_limits: bool = False) -> None:
        require_model(model)
        self.model, self._ignore_limits = model, ignore_limits
        self._check()
        self._y = cp.Parameter(len(stack(model.y_unit)), name="y")
        self._size, self._energy = cp.Parameter(nonneg=True), cp.Parameter(nonneg=True)
        self._load()
        self._plain = self._problem = self._build()
        self._given: Constraints = []
        self._constrain([])

    @abstractmethod
    def _check(self) -> None:
        """Refuse a model that this form cannot state, or that is too large for it."""

    @abstractmethod
    def _build(self) -> cp.Problem: ...

    @abstractmethod
    def _read(self) -> Solution: ...

    def default_solvers(self) -> Sequence[str]:
        """The default solver, then those to try if it falls short."""
        return solvers.DEFAULT

    def _check_solver(self, solver: Any) -> None:
        if isinstance(solver, str) and solver.upper() not in cp.installed_solvers():
            raise ValueError(f"solver {solver!r} is not among those here: {cp.installed_solvers()}")

    def _require_grid(self, custom_norms: bool) -> None:
        advice = f"{self.name} needs a finite dictionary; use gridless_form or solve"
        self._grid = self.model.finite(advice)
        if self.model.is_custom and not custom_norms:
            raise ValueError(f"{self.name} cannot take a custom norm; use lifted_form")
        self._limit("dictionary entries", math.prod(self._grid.shape), MOST_ENTRIES)

    def _limit(self, what: str, size: int, most: int, instead: str = "solve(model)") -> None:
        if self.model.is_custom and instead == "solve(model)":
            instead = "a smaller problem, or solve(model) with a built-in norm"
        if size > most and not self._ignore_limits:
            raise TooLargeError(
                f"{self.name} is too large: {size:,} {what}, and the limit is {most:,}. "
                f"Use {instead}, or build it with ignore_limits=True"
            )
        if size > most:
            require_memory(size / most * 2**30, self.name, f"use {instead}")

    def _load(self) -> None:
        """Put this form's data into the parameters that it shares with its relatives."""
        self._y.value = stack(self.model.y_unit)
        self._size.value, self._energy.value = self.model.y_norm, self.model.y_norm**2

    @property
    def problem(self) -> cp.Problem:
        self._load()
        return self._problem

    def _part(self, part: Any, names: str, other: str) -> Any:
        if part is None:
            raise AttributeError(f"{self.name} has no {names}; {other} does, and so does the Fit")
        self._load()
        return part

    @property
    def pi(self) -> cp.Expression:
        return self._part(self._signal, "p or pi", "lifted_form").vector

    @property
    def s(self) -> cp.Expression:
        return self._part(self._noise, "sigma or s", "lifted_form").vector

    @property
    def xi(self) -> cp.Expression:
        return self._part(self._xi, "x or xi", "lifted_form").expression

    @property
    def p(self) -> cp.Expression:
        pi = self.pi
        return self._energy * cp.multiply(self._grid.inverse_norms**2, pi)

    @property
    def sigma(self) -> cp.Expression:
        return self._energy * self.s

    @property
    def x(self) -> cp.Expression:
        xi = self.xi
        return self._size * cp.multiply(self._grid.inverse_norms, xi)

    def subject_to(self, *constraints: cp.Constraint) -> Self:
        """A new form with these constraints added. They hold at any scale of y."""
        flat = [c for item in constraints for c in (item if isinstance(item, list) else [item])]
        form: Form = copy.copy(self)
        form._constrain(self._given + flat)
        own = {variable.id for variable in self._plain.variables()}
        if flat and own.isdisjoint(v.id for c in flat for v in c.variables()):
            raise ValueError("the constraints use none of this form's variables; is it another's?")
        return cast(Self, form)

    def _constrain(self, given: Constraints) -> None:
        self._load()
        self._given, self._scaled = given, [rescaled(constraint) for constraint in given]
        self._scaled_for = self.model.y_norm
        if given:
            self._problem = cp.Problem(
                self._plain.objective, self._plain.constraints + self._scaled
            )
        self._proof = Proof(self._plain, self._signal, self._noise, self._scaled)

    def with_data(self, y: Any) -> Self:
        """The form for another y. CVXPY does not compile it again."""
        return self.for_model(self.model.with_data(y))

    def for_model(self, model: Model) -> Self:
        """The form of a model that differs from this one's in y alone."""
        if model.is_real != self.model.is_real:
            if self._given:
                raise ValueError("y changed between real and complex; build and constrain anew")
            return type(self)(model, ignore_limits=self._ignore_limits)
        form: Form = copy.copy(self)
        form.model = model
        if self._given and not 1 / SCALE_DRIFT < model.y_norm / self._scaled_for < SCALE_DRIFT:
            form._constrain(self._given)
        return cast(Self, form)

    def solve(self, solver: Any = None, *, tol: float = TOLERANCE, **options: Any) -> Fit:
        """Solve `problem` and certify the answer. `tol` is on the gap; `options` go to CVXPY."""
        tol = as_positive("tol", tol)
        return warn_if_short(self.attempt(tol, solver, options=options), tol)

    def attempt(
        self,
        tol: float,
        solver: Any = None,
        *,
        options: Mapping[str, Any] | None = None,
        max_iter: int | None = None,
    ) -> Fit:
        """`solve`, for callers that judge the fit themselves: it does not warn."""
        began = time.perf_counter()
        self._check_solver(solver)
        if any(parameter.value is None for parameter in self.problem.parameters()):
            raise ValueError("a cp.Parameter in a norm or a constraint has no value")
        for block in (self._signal, self._noise):
            if block is not None and block.is_custom and self._proof.conjugate is not None:
                require_attained(block, self._proof.conjugate.cones)
        queue = self.default_solvers() if solver is None else [solver]
        options = {**solvers.iteration_limit(queue[0], max_iter), **(options or {})}
        fits: list[Fit] = []
        for status in solvers.attempts(self.problem, queue, options):
            fits.append(self._fit(status, tol, began))
            if fits[-1].converged:
                return fits[-1]
        best = min(fits, key=lambda fit: np.nan_to_num(fit.gap, nan=np.inf))
        if self._given and not options and not best.gap < 1:
            raise cp.SolverError(
                f"{best.method} ended with status {best.status!r} and no usable point: the "
                "constraints may be infeasible"
            )
        return best

    def _fit(self, status: str, tol: float, began: float) -> Fit:
        model, proof, solution = self.model, self._proof, self._read()
        primal, powers = proof.upper_bound(model.normalised, solution)
        dual = proof.lower_bound(model.normalised, solution.z)
        gap = relative_gap(primal.upper, dual.lower)
        if not (gap <= tol or proof.is_tight) or math.isinf(primal.upper):
            dual, gap = dual._replace(lower=math.nan), math.nan  # a gap that proves nothing
            primal = primal._replace(upper=min(primal.upper, self._problem.value))
        converged = status == cp.OPTIMAL if math.isnan(gap) else gap <= tol
        broken = max((np.max(c.violation()) for c in self._scaled), default=0)
        if broken > SOLVER_NOISE:
            converged, status = False, f"{status}, but a constraint is off by {broken:.0e}"
        return make_fit(
            model,
            primal,
            dual,
            powers=powers,
            used=proof.in_use(model, primal.xi, dual.z),
            converged=converged,
            method=f"{self.name} on {self._problem.solver_stats.solver_name}",
            status=status,
            seconds=time.perf_counter() - began,
            history=History(np.array([primal.upper]), np.array([gap])),
        )

    def __repr__(self) -> str:
        extra = f", with {len(self._given)} of the user's constraints" if self._given else ""
        return f"<{self.name} of {self.model!r}{extra}>"
