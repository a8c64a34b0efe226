"""P-values and intervals that hold their level."""

from . import datasets, rothenberg
from ._base.errors import TruesizeError, TruesizeWarning
from ._core import __version__
from ._input.files import read
from ._models.cluster import ClusterFit
from ._models.gls import GlsFit, gls
from ._models.independence import Independence, independence
from ._models.iv import IvFit, iv
from ._models.ols import OlsFit, ols
from ._models.pcse import PcseFit
from ._models.simultaneous import SimultaneousFit, simultaneous
from ._models.sur import AR1Fit, SurFit, sur
from ._moved import keep_pickled_names as _keep_pickled_names
from ._output import Summary
from ._output.side_by_side import ModelTable
from ._power import PowerFunction
from ._replicate import Replication, replicate
from ._results.comparison import coefplot, table
from ._results.estimates import Estimates
from ._results.fit import Fit
from ._results.test_result import TestResult
from ._study import Study

_keep_pickled_names()

__all__ = [
    "AR1Fit",
    "ClusterFit",
    "Estimates",
    "Fit",
    "GlsFit",
    "Independence",
    "IvFit",
    "ModelTable",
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
    "__version__",
    "coefplot",
    "datasets",
    "gls",
    "independence",
    "iv",
    "ols",
    "read",
    "replicate",
    "rothenberg",
    "simultaneous",
    "sur",
    "table",
]
