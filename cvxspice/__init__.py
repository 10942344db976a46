"""Generalized sparse covariance-based estimation, {r,q}-SPICE, on CVXPY."""

from .checks import ConvergenceWarning, TooLargeError
from .dictionaries import continuum, fourier, sinusoids, steering
from .fit import Fit
from .forms import covariance_form, dual_form, gridless_form, lifted_form, regression_form
from .lines import Lines
from .model import Model
from .path import largest_q, mu_from_q, q_from_mu, q_path
from .solve import solve
from .vandermonde import prony, vandermonde
