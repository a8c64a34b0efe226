"""Studies of size and power on a system's own regressors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import checks
from ..._base.engine import Errors, Run
from ..._base.errors import CoreError, TruesizeError
from ..._base.labelled import in_order
from ..._base.types import Floats
from ..._inference import CORRECTIONS, METHODS, Reference, corrected_law, sided_pvalue
from ..._inference.auto import WORK_LIMIT, is_negligible
from ..._input.rho import rho_values
from ..._storage import storable
from ..._study import (
    NamedLaw,
    Outcomes,
    Request,
    critical_scores,
    pvalue_score,
    statistic_score,
    t_or_f,
)
from .system import System

if TYPE_CHECKING:
    from ..._core.sur import Estimates


@storable("sur experiment")
@dataclass(frozen=True, eq=False)
class SurExperiment:
    system: System
    H: Floats
    rho: Floats
    sigma: Floats
    methods: tuple[str, ...]
    errors: Errors
    alternative: str
    draws: int
    """Of the nested bootstrap; 0 when no method needs it."""
    as_published: bool
    auto_may_bootstrap: bool

    @property
    def restrictions(self) -> int:
        return len(self.H)

    @property
    def _needs_terms(self) -> bool:
        return any(method in (*CORRECTIONS, "auto") for method in self.methods)

    def cost(self) -> float:
        return self.system.model.cost * (1 + 100 * self._needs_terms + self.draws)

    def reference(self) -> NamedLaw:
        return t_or_f(self.restrictions, self.system.model.df)

    def critical_values(self, levels: Floats) -> dict[str, Floats]:
        dfs = {"uncorrected": self.system.model.df, "asymptotic": np.inf}
        return {
            method: critical_scores(Reference(self.restrictions, df), levels, self.alternative)
            for method, df in dfs.items()
            if method in self.methods
        }

    def simulate(self, effect: Floats, run: Run) -> Floats:
        """A row per replication: the statistic, s2, xi1, xi2 and the bootstrap's p-value."""
        system = self.system
        truth = (self.rho.tolist(), self.sigma)
        wanted = (self._needs_terms, self.as_published, self.draws)
        try:
            return system.model.simulate((self.H, effect), truth, self.errors, wanted, run)
        except CoreError as error:
            raise system.explained(error) from None

    def run(self, effect: Floats, run: Run) -> Outcomes:
        system, m, alternative = self.system, self.restrictions, self.alternative
        rows = self.simulate(effect, run)
        scaled = shown = rows[:, 0]
        if system.estimator.dof != "scaled":
            shown = scaled * (np.sqrt(rows[:, 1]) if m == 1 else rows[:, 1])
        scores = dict.fromkeys(("uncorrected", "asymptotic"), statistic_score(shown, alternative))
        if self.draws:
            scores["bootstrap"] = -sided_pvalue(rows[:, 4], scaled, alternative)
        if self._needs_terms:
            terms = system.terms(m, rows[:, 2], rows[:, 3], self.as_published)
            for method in {"analytic", *self.methods}.intersection(CORRECTIONS):
                scores[method] = pvalue_score(corrected_law(method, terms), scaled, alternative)
            scores["auto"] = scores["analytic"]
            if "auto" in self.methods and self.auto_may_bootstrap:
                is_mild = is_negligible(Reference(m, terms.df), terms.analytic())
                scores["auto"] = np.where(is_mild, scores["analytic"], scores["bootstrap"])
        return Outcomes(shown, [scores[method] for method in self.methods])


def sur_experiment(
    system: System, H: Floats, truth: tuple[Floats, Floats], request: Request, default_draws: int
) -> SurExperiment:
    is_affordable = system.work(len(H), default_draws) <= WORK_LIMIT
    usual = [method for method in METHODS if is_affordable or method != "bootstrap"]
    methods = request.chosen_methods((*METHODS, "auto"), (*usual, "auto"))
    bootstraps = "bootstrap" in methods or ("auto" in methods and is_affordable)
    return SurExperiment(
        system,
        H,
        *truth,
        methods,
        request.errors,
        request.alternative,
        request.draws if bootstraps else 0,
        request.as_published,
        is_affordable,
    )


def true_parameters(
    system: System, found: Estimates | None, request: Request
) -> tuple[Floats, Floats]:
    """The rho and Sigma to draw from."""
    estimator = system.estimator
    fitted: dict[str, Any] = {"rho": None, "sigma": None}
    if found is not None:
        fitted = {"rho": found["rho"], "sigma": found["sigma"]}
    elif not estimator.estimates_rho:
        fitted["rho"] = estimator.known_rho or 0.0
    truth = request.true_values(fitted)
    return rho_values(truth["rho"], system.names), _covariance(truth["sigma"], system.names)


def _covariance(given: Any, names: list[str]) -> Floats:
    """From a matrix, a variance per equation, or one variance."""
    sigma = checks.numbers("sigma", in_order("sigma", given, names))
    if sigma.ndim < 2:
        sigma = np.diag(checks.numbers("sigma", sigma, (len(names),)))
    sigma = checks.covariance("sigma", sigma, len(names), asymmetry=0)
    if not ((sigma.diagonal() > 1e-200) & (sigma.diagonal() < 1e200)).all():
        raise TruesizeError("The true variances must lie between 1e-200 and 1e200. Rescale them.")
    return sigma
