"""The model as ordinary CVXPY problems. Every one has the optimal value f*."""

from .conic import dual_form, lifted_form, regression_form
from .form import Form
from .induced import induced_penalty, plot_unit_ball
from .semidefinite import covariance_form, gridless_form

__all__ = [
    "Form",
    "covariance_form",
    "dual_form",
    "gridless_form",
    "induced_penalty",
    "lifted_form",
    "plot_unit_ball",
    "regression_form",
]
