"""Seemingly unrelated regressions, with or without AR(1) errors."""

from .entry import ar1_regression, sur
from .fit import AR1Fit, SurFit
