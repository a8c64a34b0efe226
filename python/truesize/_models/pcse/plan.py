"""The tests of a fit with panel-corrected standard errors."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING

import numpy as np

from ..._base.engine import Question
from ..._base.errors import UntestableError
from ..._base.types import Details
from ..._inference import Hypothesis, Options, Tester, TestPlan, Wald, WaldTester
from .panel import Estimates, Regression

if TYPE_CHECKING:
    from ..._core.engine import Verdict

BLIND, _DIM = 0.1, 0.5
"""Shares of the true variance, in its estimate, below which a test is refused and warned of."""
_UNSEEN = (
    "The residuals hold {} of the shocks that decide this hypothesis, as with a dummy for the "
    "treated units in each period, so its panel-corrected test rejects {}. Use ols(cluster=) on "
    "the units, or fewer dummies."
)
REFUSAL = _UNSEEN.format("almost no trace", "nearly always and is not given")
_FEW_PERIODS = (
    "With many units and so few periods, ols(cluster=) on the units needs no such assumption"
)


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
        # Huge multipliers may overflow these, which only an interval uses.
        with np.errstate(over="ignore", invalid="ignore"):
            variance = max(float(H[0] @ found.covariance @ H[0]), sys.float_info.min)
            estimate = float(H[0] @ found.coefficients)
        self.wald = Wald(statistic, len(h), estimate, math.sqrt(variance))
        self.auto, self.visible = model.auto, model.visible_share(H)
        self.warnings: tuple[str, ...] = ()
        if self.visible < _DIM:
            self.warnings = (_UNSEEN.format("under half", "too often"),)

    def tester(self) -> Tester:
        method, resample = self.options.method, self.options.resample
        is_named = method in ("uncorrected", "asymptotic") or (method, resample) == (
            "bootstrap",
            "normal",
        )
        if self.visible < BLIND and not is_named:
            raise UntestableError(REFUSAL)
        return super().tester()

    def closed_form(self, method: str) -> Tester:
        law = self.model.law(method, self.wald.restrictions)
        return WaldTester(self.wald, law, method, warnings=self.warnings)

    def scheme_notes(self, verdict: Verdict) -> tuple[str, ...]:
        panel, notes = self.model.panel, super().scheme_notes(verdict)
        is_wide = not verdict.is_flipped and panel.span < min(8, len(panel.units))
        return tuple(f"{note}. {_FEW_PERIODS}" if is_wide else note for note in notes)

    def resample(self, question: Question) -> Verdict:
        H, h = self.hypothesis.H, self.hypothesis.h
        with self.model.explaining():
            return self.model.core.bootstrap(self.model.y, H, h, question)[0]

    def remarks(self, verdict: Verdict) -> tuple[Details, tuple[str, ...]]:
        return {"rho": self.model.core.mean_rho(verdict.rho)}, self.warnings
