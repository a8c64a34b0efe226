"""Least squares with robust covariances."""

from .entry import ols
from .fit import OlsFit
