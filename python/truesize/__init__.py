"""P-values and intervals that hold their level."""

from . import datasets
from ._errors import TruesizeError, TruesizeWarning
from ._files import read
from ._output import Summary
from ._replicate import Replication, replicate
from ._study import Study
from ._sur import sur

__all__ = [
    "Replication",
    "Study",
    "Summary",
    "TruesizeError",
    "TruesizeWarning",
    "datasets",
    "read",
    "replicate",
    "sur",
]
