"""Studies of the size and power of panel-corrected tests."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.engine import Errors, Run
from ..._base.types import Floats
from ..._inference import Reference, sided_pvalue
from ..._storage import storable
from ..._study import NamedLaw, Outcomes, critical_scores, statistic_score, t_or_f
from .panel import Panel


@storable("pcse experiment")
@dataclass(frozen=True, eq=False)
class PcseExperiment:
    X: Floats
    panel: Panel
    H: Floats
    root: Floats
    """F such that F F' is the innovations' covariance across units."""
    rho: tuple[float, ...]
    errors: Errors
    alternative: str
    methods: tuple[str, ...]
    resolved: tuple[str, ...]
    """The methods, with `auto` replaced by what it stands for."""
    draws: int
    work: float

    @property
    def restrictions(self) -> int:
        return len(self.H)

    def cost(self) -> float:
        return self.work

    def reference(self) -> NamedLaw:
        return t_or_f(len(self.H), self.X.shape[0] - self.X.shape[1])

    def critical_values(self, levels: Floats) -> Mapping[str, Floats]:
        return {
            name: critical_scores(usual_law(method, len(self.H), self.X), levels, self.alternative)
            for name, method in zip(self.methods, self.resolved, strict=True)
            if method != "bootstrap"
        }

    def run(self, effect: Floats, run: Run) -> Outcomes:
        truth = (self.root, self.rho, self.errors)
        draws = self.draws if "bootstrap" in self.resolved else 0
        rows = self.panel.model(self.X).study(self.H, effect.tolist(), truth, draws, run)
        statistic, usual = rows[:, 0], statistic_score(rows[:, 0], self.alternative)
        simulated = -sided_pvalue(rows[:, 1], statistic, self.alternative) if draws else usual
        return Outcomes(
            statistic, [simulated if m == "bootstrap" else usual for m in self.resolved]
        )


def usual_law(method: str, restrictions: int, X: Floats) -> Reference:
    if method == "asymptotic":
        return Reference(restrictions)
    return Reference(restrictions, X.shape[0] - X.shape[1])


def covariance_root(sigma: Any, units: int) -> Floats:
    """The symmetric root of the correlations, scaled. It exists for a singular matrix too."""
    sigma = checks.covariance("sigma", sigma, units, may_be_singular=True)
    scales = np.sqrt(sigma.diagonal())[:, None]
    values, vectors = np.linalg.eigh(sigma / scales / scales.T)
    return scales * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
