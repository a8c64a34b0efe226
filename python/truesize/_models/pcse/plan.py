"""The tests of a fit with panel-corrected standard errors."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING

from ..._base.engine import Question
from ..._base.errors import UntestableError
from ..._base.types import Details
from ..._inference import Hypothesis, Options, Tester, TestPlan, Wald, WaldTester
from .panel import Estimates, Regression

if TYPE_CHECKING:
    from ..._core.engine import Verdict


class PcsePlan(TestPlan):
    def __init__(
        self, model: Regression, found: Estimates, hypothesis: Hypothesis, options: Options
    ) -> None:
        self.model, self.hypothesis, self.options = model, hypothesis, options
        H, h = hypothesis.H, hypothesis.h
        with model.explaining():
            statistic = model.core.statistic(model.y, H, h)
        if math.isnan(statistic):
            raise UntestableError(
                f"{hypothesis.text!r:.200} cannot be tested: the estimated covariance of its "
                "restrictions is not positive definite. Test fewer of them, or use more periods."
            )
        variance = max(float(H[0] @ found.covariance @ H[0]), sys.float_info.min)
        self.wald = Wald(statistic, len(h), float(H[0] @ found.coefficients), math.sqrt(variance))

    def closed_form(self, method: str) -> Tester:
        return WaldTester(self.wald, self.model.law(method, self.wald.restrictions), method)

    def resample(self, question: Question) -> Verdict:
        H, h = self.hypothesis.H, self.hypothesis.h
        with self.model.explaining():
            return self.model.core.bootstrap(self.model.y, H, h, question)[0]

    def remarks(self, verdict: Verdict) -> tuple[Details, tuple[str, ...]]:
        return {"rho": self.model.core.mean_rho(verdict.rho)}, ()
