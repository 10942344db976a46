"""The model as ordinary CVXPY problems. Every one has the optimal value f*."""

from .conic import dual_form, lifted_form, regression_form
from .form import Form
from .semidefinite import covariance_form, gridless_form

__all__ = [
    "Form",
    "covariance_form",
    "dual_form",
    "gridless_form",
    "lifted_form",
    "regression_form",
]
