"""P-values and intervals that hold their level."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from . import datasets, rothenberg
from ._base.errors import TruesizeError, TruesizeWarning
from ._core import __version__
from ._input.files import read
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

if TYPE_CHECKING:
    from ._models.cluster import ClusterFit
    from ._models.gls import GlsFit, gls
    from ._models.independence import Independence, independence
    from ._models.iv import IvFit, iv
    from ._models.ols import OlsFit, ols
    from ._models.pcse import PcseFit
    from ._models.simultaneous import SimultaneousFit, simultaneous
    from ._models.sur import AR1Fit, SurFit, sur
else:
    # A model is loaded on first use, since most programs need only one.
    _MODELS = {
        "cluster": ("ClusterFit",),
        "gls": ("GlsFit", "gls"),
        "independence": ("Independence", "independence"),
        "iv": ("IvFit", "iv"),
        "ols": ("OlsFit", "ols"),
        "pcse": ("PcseFit",),
        "simultaneous": ("SimultaneousFit", "simultaneous"),
        "sur": ("AR1Fit", "SurFit", "sur"),
    }

    def __getattr__(name: str) -> object:
        for model, names in _MODELS.items():
            if name in names:
                globals()[name] = getattr(_import_module(f"._models.{model}", __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__} - {"TYPE_CHECKING"})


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
