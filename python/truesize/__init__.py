"""P-values and intervals that hold their level."""

from . import datasets
from ._errors import TruesizeError, TruesizeWarning
from ._files import read
from ._gls import GlsFit, gls
from ._output import Summary
from ._replicate import Replication, replicate
from ._simultaneous import SimultaneousFit, simultaneous
from ._study import Study
from ._sur import sur

__all__ = [
    "GlsFit",
    "Replication",
    "SimultaneousFit",
    "Study",
    "Summary",
    "TruesizeError",
    "TruesizeWarning",
    "datasets",
    "gls",
    "read",
    "replicate",
    "simultaneous",
    "sur",
]
