"""Choosing a method."""

from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from . import native
from .fit import Callback, Fit, warn_if_short
from .forms import gridless_form, lifted_form
from .forms.form import TOLERANCE as CONIC_TOLERANCE
from .problem.model import Model, require_model
from .support.checks import as_count, as_positive

TOLERANCE = 1e-8
MAX_ITER = {"native": 1000, "fixed-point": 10_000}


def solve(
    model: Model,
    *,
    method: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> Fit:
    """Solve a model, and prove the answer.

    `method` is "native", "fixed-point" (the paper's algorithms) or "auto", which is native unless
    there is a custom norm, and then the lifted or the gridless form. `tol` is the relative gap to
    stop at: by default 1e-8 natively and 1e-5 through CVXPY.

    A native method calls `callback(iteration, objective, gap)` as it goes, and `progress` shows
    the same on a bar. If it meets `max_iter` or Ctrl-C, it warns and returns its best point.

    >>> fit = solve(Model([[1, 0], [0, 1], [1, 1]], [2, 0, 2]))
    >>> fit.x.round(6), fit.converged
    (array([2., 0.]), True)
    """
    require_model(model)
    if method not in ("auto", *MAX_ITER):
        raise ValueError(f"method must be 'auto', 'native' or 'fixed-point', not {method!r}")
    default_tol = CONIC_TOLERANCE if model.is_custom else TOLERANCE
    tol = default_tol if tol is None else as_positive("tol", tol)
    max_iter = None if max_iter is None else as_count("max_iter", max_iter, 0)
    if callback is not None and not callable(callback):
        raise TypeError("callback must be a function of (iteration, objective, gap)")
    if model.is_custom:
        if method != "auto":
            raise ValueError(f"method={method!r} cannot take a custom norm; use method='auto'")
        return warn_if_short(_through_cvxpy(model, tol, max_iter), tol)
    if method == "fixed-point":
        model.finite("method='fixed-point' needs a finite dictionary; use method='auto'")
    method = "native" if method == "auto" else method
    # Someone who limits or watches the iterations means each Newton step, not each working set.
    every_step = max_iter is not None or callback is not None or progress
    limit = MAX_ITER[method] if max_iter is None else max_iter
    with _watching(callback, progress) as watch:
        fit = native.run(model, method, tol, limit, callback=watch, every_step=every_step)
    return warn_if_short(fit, tol)


def _through_cvxpy(model: Model, tol: float, max_iter: int | None) -> Fit:
    """The form is kept with the model, so that a sweep compiles it once."""
    build = gridless_form if model.is_gridless else lifted_form
    with model.compiled.borrow("form", lambda: build(model)) as form:
        return form.for_model(model).attempt(
            tol, **({} if max_iter is None else {"max_iter": max_iter})
        )


@contextmanager
def _watching(callback: Callback | None, bar: bool) -> Iterator[Callback | None]:
    if not bar:
        yield callback
        return
    with tqdm(desc="solving") as meter:

        def watch(iteration: int, objective: float, gap: float) -> None:
            meter.set_postfix_str(f"objective {objective:.8g}, gap {gap:.1e}", refresh=False)
            meter.update(iteration - meter.n)
            if callback is not None:
                callback(iteration, objective, gap)

        yield watch
