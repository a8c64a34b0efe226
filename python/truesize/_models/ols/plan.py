"""The tests of one hypothesis after least squares."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._base.engine import Question
from ..._base.errors import UntestableError
from ..._base.types import Details
from ..._inference import Hypothesis, Options, TestPlan, Wald, WaldTester
from ..._power.expansion import NORMAL_CRITICAL, OlsExpansion
from .laws import Laws

if TYPE_CHECKING:
    from ..._core.engine import Verdict


class OlsPlan(TestPlan):
    """Its bootstrap is wild, with the hypothesis imposed, or draws from the fitted AR(1)."""

    def __init__(self, laws: Laws, hypothesis: Hypothesis, options: Options) -> None:
        laws.check(options.method)
        self.laws, self.hypothesis, self.options = laws, hypothesis, options
        self.wald, self.auto = robust_wald(laws, hypothesis), laws.auto
        # An all-lags statistic is ranked among the draws that have one.
        self.tolerated_failures = 1.0 if laws.model.cov == "all-lags" else 0.01
        self.warnings: tuple[str, ...] = ()
        if laws.model.cov == "all-lags" and laws.white_noise_mean < 0.5:
            self.warnings = (
                f"The all-lags variance is unreliable for {hypothesis.text!r:.200}, as it is for "
                "any intercept or trend: under white noise it averages "
                f"{laws.white_noise_mean:.0%} of the true variance. Use cov='ewc'.",
            )

    @property
    def _rho(self) -> Details:
        model = self.laws.model
        return {"rho": model.estimates.rho} if model.is_serial else {}

    def closed_form(self, method: str) -> WaldTester:
        if method == "edgeworth":
            return self._rothenberg()
        law = self.laws.law(method, self.laws.model.estimates.rho)
        details = self._rho if method == "analytic" else {}
        if (df := getattr(law, "df", math.inf)) < math.inf:
            details["df"] = df
        return WaldTester(self.wald, law, method, details, self.warnings)

    def _rothenberg(self) -> WaldTester:
        expansion, text = fitted_expansion(self.laws), self.hypothesis.text
        law = expansion.law()
        if not law.c1 > 0:
            raise UntestableError(
                f"Rothenberg's correction for {text!r:.200} is too large to give a critical value "
                "on this sample. Use the default method."
            )
        details: Details = {**expansion.terms(), "A": expansion.A(NORMAL_CRITICAL), **self._rho}
        return WaldTester(
            self.wald, law, "edgeworth", details, self.warnings + expansion.doubts(text)
        )

    def resample(self, question: Question) -> Verdict:
        return self.laws.contrast.bootstrap(self.laws.model.solved, self.hypothesis.h, question)[0]

    def scheme_notes(self, verdict: Verdict) -> tuple[str, ...]:
        # The wild bootstrap has no other scheme, and the summary names rows of high leverage.
        return super().scheme_notes(verdict) if self.laws.model.is_serial else ()

    def remarks(self, verdict: Verdict) -> tuple[Details, tuple[str, ...]]:
        return self._rho, self.warnings


def robust_wald(laws: Laws, hypothesis: Hypothesis) -> Wald:
    model, m = laws.model, laws.restrictions
    found = laws.contrast.wald(model.solved, hypothesis.h)
    if math.isnan(found.statistic):
        what = "variance is zero" if m == 1 else "covariance is singular"
        remedy = "The rows that decide it have too few residuals that are not zero; add data."
        if model.cov == "all-lags":
            what = "variance is not positive" if m == 1 else "covariance is not positive definite"
            remedy = "That estimator often fails for a mean or an intercept; use cov='ewc'."
        raise UntestableError(
            f"{hypothesis.text!r:.200} cannot be tested: its {model.cov} {what}. {remedy}"
        )
    estimate = float(hypothesis.H[0].dot(model.estimates.coefficients))
    return Wald(found.statistic, m, estimate, found.std_error)


def fitted_expansion(laws: Laws) -> OlsExpansion:
    model = laws.model
    if model.is_hc:
        terms = laws.contrast.estimated_terms(model.solved)
        return OlsExpansion(model.n, terms.a, terms.b, terms.v_w)
    return laws.expansion(np.ones(model.n), model.estimates.rho)[1]
