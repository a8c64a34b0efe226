"""P-values and intervals that hold their level."""

from . import datasets
from ._errors import TruesizeError, TruesizeWarning
from ._files import read
from ._output import Summary

__all__ = ["Summary", "TruesizeError", "TruesizeWarning", "datasets", "read"]
