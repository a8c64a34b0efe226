"""P-values and intervals that hold their level."""

from ._errors import TruesizeError, TruesizeWarning

__all__ = ["TruesizeError", "TruesizeWarning"]
