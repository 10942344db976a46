"""Running a native method: the best bounds so far, the stopping rule and the way out."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..fit import Fit, History, make_fit
from ..problem.certificate import Primal, empty_primal, relative_gap
from ..problem.model import Model
from ..problem.normalised import Problem
from ..support.interrupts import is_step
from ..support.memory import TooLargeError
from ..support.threads import single_threaded
from .descent import steepest_step
from .fixed_point import fixed_point
from .goal import Goal
from .grid import solve_grid
from .gridless import solve_gridless

Callback = Callable[[int, float, float], object]

ROUNDING = 1e-13  # no gap below this is pursued
USEFUL = 1e-4  # with this gap, only the last resort for more digits was too large


def run(
    model: Model,
    method: str,
    tol: float,
    max_iter: int,
    *,
    callback: Callback | None = None,
    every_step: bool = False,
    start: Primal | None = None,
) -> Fit:
    """The fit that a native method reaches. Its `status` says why it stopped."""
    began = time.perf_counter()
    problem: Problem[Any] = model.normalised
    native = solve_gridless if model.is_gridless else solve_grid
    solver = fixed_point if method == "fixed-point" else native
    history: list[tuple[float, float]] = []
    status, goal = "stalled", Goal(max(tol, ROUNDING), every_step)
    with single_threaded():
        steps = solver(problem, goal, start or empty_primal(problem))
        best, proof = latest = next(steps)
        try:
            while True:
                primal, dual = latest
                proof = dual if dual.lower > proof.lower else proof
                done = relative_gap(primal.upper, proof.lower) <= goal.tol and not primal.interior
                best = primal if done or primal.upper < best.upper else best
                history.append((best.upper, relative_gap(best.upper, proof.lower)))
                if callback is not None:
                    callback(len(history) - 1, *history[-1])
                if done or len(history) > max_iter:
                    status = "rounding" if done else "max_iter"
                    break
                latest = next(steps)
        except StopIteration:
            pass
        except TooLargeError:
            if history[-1][1] > USEFUL:
                raise
        except KeyboardInterrupt:
            if is_step.get():
                raise
            status = "interrupted"
    if len(best.xi) == 0 and relative_gap(best.upper, proof.lower) > tol:
        best = steepest_step(problem, best)
        history[-1:] = [(best.upper, relative_gap(best.upper, proof.lower))]
    converged = relative_gap(best.upper, proof.lower) <= tol
    return make_fit(
        model,
        best,
        proof,
        converged=converged,
        method=method,
        status="optimal" if converged else status,
        seconds=time.perf_counter() - began,
        history=History(*np.reshape(history, (-1, 2)).T),
    )
