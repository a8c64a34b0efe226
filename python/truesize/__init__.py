"""P-values and intervals that hold their level."""

from . import datasets, rothenberg
from ._errors import TruesizeError, TruesizeWarning
from ._files import read
from ._gls import GlsFit, gls
from ._independence import Independence, independence
from ._ols import OlsFit, ols
from ._output import Summary
from ._pcse import PcseFit
from ._power import PowerFunction
from ._replicate import Replication, replicate
from ._simultaneous import SimultaneousFit, simultaneous
from ._study import Study
from ._sur import sur

__all__ = [
    "GlsFit",
    "Independence",
    "OlsFit",
    "PcseFit",
    "PowerFunction",
    "Replication",
    "SimultaneousFit",
    "Study",
    "Summary",
    "TruesizeError",
    "TruesizeWarning",
    "datasets",
    "gls",
    "independence",
    "ols",
    "read",
    "replicate",
    "rothenberg",
    "simultaneous",
    "sur",
]
