"""Users' functions of CVXPY variables, checked on entry."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

Norm = Callable[[cp.Expression], cp.Expression]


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
