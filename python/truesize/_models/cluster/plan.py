"""The tests of one hypothesis after a fit with clusters or absorbed effects."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ..._base.engine import Question
from ..._base.errors import InternalError, UntestableError
from ..._base.types import Details
from ..._inference import (
    Hypothesis,
    Interval,
    Options,
    Outcome,
    Tester,
    TestPlan,
    Wald,
    WaldTester,
    question,
)
from .laws import Laws

if TYPE_CHECKING:
    from ..._core import cluster as core
    from ..._core.engine import Verdict


class ClusterPlan(TestPlan):
    # With few clusters some multipliers give a singular covariance, which counts as extreme.
    tolerated_failures = 0.01

    def __init__(self, laws: Laws, hypothesis: Hypothesis, options: Options) -> None:
        method = laws.resolved(options.method, options.resample)
        laws.check(method)
        self.laws, self.hypothesis, self.options = laws, hypothesis, options
        model, m, self.auto = laws.model, laws.restrictions, laws.auto
        found = laws.contrast.wald(model.solved, hypothesis.h)
        if math.isnan(found.statistic):
            raise UntestableError(f"{laws.text} cannot be tested: {self._without_variance()}")
        estimate = float(hypothesis.H[0] @ model.estimates.coefficients)
        self.wald = Wald(found.statistic, m, estimate, found.std_error)
        self.variant = "wcr-b" if method == "worst-case" else model.bootstrap

    def _without_variance(self) -> str:
        model, m = self.laws.model, self.laws.restrictions
        if len(model.sample.clusters) == 2 and model.cov != "cr3":
            return "its two-way CR1 variance is not positive. The default, cov='cr3', always is."
        what = f"{model.count:,} {'clusters' if model.sample.clusters else 'rows'}"
        if m == 1:
            return f"its variance is zero, since the scores of all {what} are. Add data."
        return f"the covariance of its {m} restrictions is singular on {what}. Test fewer."

    @cached_property
    def wild(self) -> core.Wild:
        with self.laws.model.explaining():
            return self.laws.contrast.wild(self.variant)

    def closed_form(self, method: str) -> Tester:
        if method == "worst-case":
            return WorstCaseTester(self)
        law, details = self.laws.law(method), self.laws.details()
        if method == "uncorrected" or self.laws.model.cov == "classical":
            details["df"] = self.laws.model.usual_df
        elif method != "analytic":
            details.pop("df")
        return WaldTester(self.wald, law, method, details, self.laws.warnings(method))

    def resample(self, question: Question) -> Verdict:
        model, is_webb = self.laws.model, self.laws.model.is_webb(self.options.resample)
        with model.explaining():
            return self.wild.bootstrap(model.solved, self.hypothesis.h, is_webb, question)[0]

    def remarks(self, verdict: Verdict) -> tuple[Details, tuple[str, ...]]:
        multipliers = "webb" if self.laws.model.is_webb(self.options.resample) else "signs"
        return {**self.laws.details(), "bootstrap": self.variant, "resample": multipliers}, ()

    def scheme_notes(self, verdict: Verdict) -> tuple[str, ...]:
        return ()


@dataclass(frozen=True)
class WorstCaseTester:
    """The larger of two simulated p-values of CR3's statistic: WCR-B's, and the tilted law's."""

    plan: ClusterPlan

    def test(self, alternative: str) -> Outcome:
        plan, asked = self.plan, question(self.plan.options, alternative, None, self.plan.progress)
        wild, model = plan.resample(asked), plan.laws.model
        if math.isnan(wild.pvalue):
            raise UntestableError(
                f"{plan.laws.text} cannot be tested: its CR3 covariance is singular. Test fewer "
                "restrictions."
            )
        with model.explaining():
            tilted = plan.wild.tilted(model.solved, plan.hypothesis.h, asked.run)
        details: Details = {
            "draws": plan.options.draws,
            "seed": plan.options.seed,
            "failed": wild.failed,
        }
        details |= {**plan.remarks(wild)[0], "p_bootstrap": wild.pvalue, "p_tilted": tilted}
        pvalue, warnings = max(wild.pvalue, tilted), plan.laws.warnings("worst-case")
        return Outcome(*plan.statistic(alternative), pvalue, "worst-case", details, warnings)

    def interval(self, alpha: float) -> Interval:
        raise InternalError("a joint test has no interval")
