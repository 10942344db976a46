"""Calling a conic solver: tolerances that work, and errors that carry the status."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import cvxpy as cp

# At its own default SCS leaves gaps of 1e-3, and false lines in a Toeplitz matrix.
SCS_TOLERANCE = 1e-7
# Iterations for SCS after Clarabel falls short. On a hopeless problem it would run for minutes.
SECOND_ATTEMPT = 5000
DEFAULT = (cp.CLARABEL, cp.SCS)


class NoMinimum(cp.SolverError):
    """The problem is infeasible or unbounded, so no other solver will do better."""


def iteration_limit(solver: Any, count: int | None) -> dict[str, int]:
    """That solver's option for it."""
    return {} if count is None else {"max_iters" if solver == cp.SCS else "max_iter": count}


def attempts(
    problem: cp.Problem, queue: Sequence[Any], options: Mapping[str, Any]
) -> Iterator[str]:
    """The status of each solver in turn that leaves a point, for as long as the caller asks.

    Options belong to the first solver, so with them there is no second attempt.
    """
    queue, has_point = queue[: 1 if options else None], False
    for solver in queue:
        given = options if solver == queue[0] else iteration_limit(solver, SECOND_ATTEMPT)
        try:
            status = call(problem, solver, **given)
        except cp.SolverError as error:
            if isinstance(error, NoMinimum) or (solver == queue[-1] and not has_point):
                raise
        else:
            has_point = True
            yield status


def call(problem: cp.Problem, solver: Any, **options: Any) -> str:
    """Solve, and return the status. Raise unless there is a point to show for it."""
    if str(solver).upper() == "SCS" and "eps" not in options:
        options = {"eps_abs": SCS_TOLERANCE, "eps_rel": SCS_TOLERANCE, **options}
    # A solver that is reused keeps the last call's options, and its answers depend on the order.
    options = {"warm_start": False, "ignore_dpp": not problem.is_dpp(), **options}
    if not options["warm_start"]:
        for variable in problem.variables():
            variable.save_value(None)
    with warnings.catch_warnings():
        # The certificate judges accuracy, and CVXPY's hints about speed are about our code.
        warnings.filterwarnings("ignore", "Solution may be inaccurate|.*too many param|.*backend")
        warnings.filterwarnings("ignore", category=RuntimeWarning)
        try:
            problem.solve(solver=solver, **options)
        except cp.SolverError as error:
            raise cp.SolverError(f"{solver} ended with status 'solver_error': {error}") from error
    if problem.status not in cp.settings.SOLUTION_PRESENT:
        reason = ": the constraints cannot all hold" if "infeasible" in problem.status else ""
        kind = NoMinimum if problem.status in cp.settings.INF_OR_UNB else cp.SolverError
        raise kind(f"{solver} ended with status {problem.status!r}{reason}")
    return str(problem.status)


def optimal_value(problem: cp.Problem) -> float | None:
    """The value of a small side problem, if Clarabel is sure of it. Variables keep their values."""
    with values_kept(problem.variables()):
        try:
            return float(problem.value) if call(problem, cp.CLARABEL) == cp.OPTIMAL else None
        except cp.SolverError:
            return None


@contextmanager
def values_kept(variables: Iterable[cp.Variable]) -> Iterator[None]:
    saved = [(variable, variable.value) for variable in variables]
    try:
        yield
    finally:
        for variable, value in saved:
            variable.save_value(value)
