"""A study of size or power on a heteroscedastic design."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.engine import Errors, Run
from ..._base.types import Floats
from ..._inference import CornishFisher, sided_pvalue
from ..._inference.auto import WORK_LIMIT, is_negligible
from ..._storage import storable
from ..._study import NamedLaw, Outcomes, critical_scores, pvalue_score, statistic_score, t_or_f
from .laws import ASYMPTOTIC, Expansion, bootstrap_work, without_sigma2
from .model import Model

_UNCORRECTED = ("uncorrected", "asymptotic")
_USUAL_DRAWS = 999


class Truth(NamedTuple):
    """What the core draws from."""

    H: Floats
    variances: Floats
    effect: Floats
    errors: Errors


@storable("gls-experiment")
@dataclass(frozen=True, eq=False)
class GlsExperiment:
    model: Model
    H: Floats
    variances: Floats
    methods: tuple[str, ...]
    errors: Errors
    alternative: str
    draws: int
    as_published: bool
    """Whether the Cornish-Fisher statistic is left to fold, as in the paper's tables."""
    sigma_one: bool

    @property
    def restrictions(self) -> int:
        return len(self.H)

    def cost(self) -> float:
        is_nested = "bootstrap" in self.methods or "auto" in self.methods
        return self.model.design.draw_cost() * (1 + self.draws * is_nested)

    def reference(self) -> NamedLaw:
        return t_or_f(self.restrictions, self.model.df)

    def critical_values(self, levels: Floats) -> Mapping[str, Floats]:
        laws = Expansion(self.model, self.restrictions, ())
        fixed = [method for method in self.methods if method in _UNCORRECTED]
        return {m: critical_scores(laws.law(m), levels, self.alternative) for m in fixed}

    def run(self, effect: Floats, run: Run) -> Outcomes:
        model, truth = self.model, Truth(self.H, self.variances, effect, self.errors)
        with_terms = not {*self.methods} <= {*_UNCORRECTED, "bootstrap"}
        with model.explaining(), np.errstate(all="ignore"):
            rows = model.design.simulate_wald(truth, model.estimator, with_terms, run)
            statistic, sigma2, *h = rows.T
            expansion = Expansion(model, self.restrictions, h)
            scores = {
                method: self._wald_score(method, statistic, sigma2, expansion)
                for method in self.methods
                if method not in ("auto", "bootstrap")
            }
            if len(scores) < len(self.methods):
                if "analytic" not in scores and ("auto" in self.methods or model.is_classical):
                    scores["analytic"] = self._wald_score("analytic", statistic, sigma2, expansion)
                scores |= self._bootstrap_scores(truth, run, expansion, scores.get("analytic"))
        return Outcomes(statistic, [scores[method] for method in self.methods])

    def _wald_score(
        self, method: str, statistic: Floats, sigma2: Floats, expansion: Expansion
    ) -> Floats:
        sigma_one = self.sigma_one and method in ASYMPTOTIC
        if sigma_one:
            statistic = without_sigma2(statistic, sigma2, self.restrictions)
        if method in _UNCORRECTED:
            return statistic_score(statistic, self.alternative)
        law = expansion.law(method, sigma_one)
        if self.as_published and isinstance(law, CornishFisher):
            scores = -sided_pvalue(law.folded_pvalue(abs(statistic)), statistic, self.alternative)
        else:
            scores = pvalue_score(law, statistic, self.alternative)
        return np.where(np.isnan(statistic), np.nan, scores)

    def _bootstrap_scores(
        self, truth: Truth, run: Run, expansion: Expansion, analytic: Any
    ) -> dict[str, Floats]:
        if self.model.is_classical:
            return {"auto": analytic, "bootstrap": analytic}
        # `auto` chooses sample by sample, as `test` would with its usual draws.
        chosen = np.zeros(run.count, dtype=bool)
        if "auto" in self.methods and bootstrap_work(self.model, _USUAL_DRAWS) <= WORK_LIMIT:
            is_needed = ~is_negligible(expansion.plain, expansion.terms().analytic())
            chosen = is_needed & ~np.isnan(analytic)
        wanted = chosen | ("bootstrap" in self.methods)
        pvalues, directions = self.model.design.simulate_bootstrap(truth, self.draws, wanted, run).T
        scores = {"bootstrap": -sided_pvalue(pvalues, directions, self.alternative)}
        if "auto" in self.methods:
            scores["auto"] = np.where(chosen, scores["bootstrap"], analytic)
        return scores
