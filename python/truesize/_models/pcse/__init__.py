"""Pooled least squares with panel-corrected standard errors (Beck and Katz, 1995)."""

from .fit import PcseFit, pcse_fit

__all__ = ["PcseFit", "pcse_fit"]
