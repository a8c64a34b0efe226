"""P-values and intervals that hold their level."""

from . import datasets, rothenberg
from ._errors import TruesizeError, TruesizeWarning
from ._files import read
from ._fit import Fit
from ._gls import GlsFit, gls
from ._independence import Independence, independence
from ._inference import TestResult
from ._ols import OlsFit, ols
from ._output import Summary
from ._pcse import PcseFit
from ._power import PowerFunction
from ._replicate import Replication, replicate
from ._simultaneous import SimultaneousFit, simultaneous
from ._study import Study
from ._sur import AR1Fit, SurFit, sur

__all__ = [
    "AR1Fit",
    "Fit",
    "GlsFit",
    "Independence",
    "OlsFit",
    "PcseFit",
    "PowerFunction",
    "Replication",
    "SimultaneousFit",
    "Study",
    "Summary",
    "SurFit",
    "TestResult",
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
