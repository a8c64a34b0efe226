"""Tests that regenerate a response's lags in every draw, for the models that can have them."""

from .fit import LaggedFit
from .hooks import TrueErrors
from .model import rows_of
