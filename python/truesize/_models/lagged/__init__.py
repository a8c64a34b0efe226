"""Tests that regenerate a response's lags in every draw, for the models that can have them."""

from .fit import LaggedFit
from .model import rows_of
