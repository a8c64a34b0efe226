"""Pooled least squares with panel-corrected standard errors (Beck and Katz, 1995)."""

from .fit import PcseFit, pcse_fit
