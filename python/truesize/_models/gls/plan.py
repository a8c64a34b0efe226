"""The tests of one hypothesis after a heteroscedastic fit.

The bootstrap's statistic is the score of the penalised REML fit under the hypothesis, whichever
estimator the fit used.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from ..._base.engine import Question
from ..._base.errors import TruesizeError, UntestableError
from ..._base.types import Details
from ..._core import gls as core
from ..._inference import Edgeworth, Hypothesis, Options, Tester, TestPlan, Wald, WaldTester
from .laws import ASYMPTOTIC, Expansion
from .model import Model

if TYPE_CHECKING:
    from ..._core.engine import Verdict

_NO_INVERSE = "The Edgeworth map has no inverse on this sample; the scaled test stands in."


class GlsPlan(TestPlan):
    def __init__(
        self,
        model: Model,
        solved: core.Fit,
        penalised: Callable[[], core.Fit],
        hypothesis: Hypothesis,
        options: Options,
    ) -> None:
        self.model, self.solved, self.penalised = model, solved, penalised
        self.hypothesis, self.options, self.is_exact = hypothesis, options, model.is_classical
        self.auto = model.auto
        found = self.found = self._wald(solved)
        self.wald = Wald(found.statistic, len(hypothesis.h), found.estimate, found.std_error)
        self.expansion = Expansion(model, len(hypothesis.h), found)

    def _wald(self, solved: core.Fit) -> core.Wald:
        with self.model.explaining():
            found = solved.wald(self.hypothesis.H, self.hypothesis.h)
        figures = found.estimate + found.std_error + found.h1 + found.h2
        if math.isnan(found.statistic) or not math.isfinite(figures):
            raise UntestableError(
                f"{self.hypothesis.text!r:.200} cannot be tested: the estimated covariance of its "
                "restrictions is singular or overflows. Test fewer restrictions, or rescale them."
            )
        return found

    def _terms(self, sigma_one: bool) -> Details:
        terms = self.expansion.terms(sigma_one)
        details: Details = {"q1": terms.q1, "q2": terms.q2, "h1": terms.xi1, "h2": terms.xi2}
        return details | ({"p1": terms.q1, "p2": terms.q2} if terms.restrictions == 1 else {})

    def closed_form(self, method: str) -> Tester:
        sigma_one = bool(self.options.own["sigma_one"]) and method in ASYMPTOTIC
        wald = self.wald.without(self.found.sigma2) if sigma_one else self.wald
        law, details = self.expansion.law(method, sigma_one), self._terms(sigma_one)
        if isinstance(law, Edgeworth) and law.c1 <= 0:
            scaled = self.expansion.terms(sigma_one).analytic()
            return WaldTester(wald, scaled, "scaled", details, (_NO_INVERSE,))
        return WaldTester(wald, law, method, details)

    def resample(self, question: Question) -> Verdict:
        model, H, h, start = self.model, self.hypothesis.H, self.hypothesis.h, self.found
        if question.alpha is not None:
            # A noisier estimator's value need not be accepted.
            with suppress(TruesizeError):
                start = self._wald(self.penalised())
        with model.explaining():
            centre = (start.estimate, start.std_error)
            return model.design.bootstrap(model.y, H, h, self.solved, centre, question)[0]

    def remarks(self, verdict: Verdict) -> tuple[Details, tuple[str, ...]]:
        model, warnings = self.model, []
        null = model.design.impose(model.y, self.hypothesis.H, self.hypothesis.h)
        if not null.converged:
            warnings.append(
                f"The variances under {self.hypothesis.text!r:.200} did not converge, and the "
                "bootstrap uses the last iterate. Compare method='analytic'."
            )
        if verdict.unconverged > max(1, verdict.draws / 100):
            warnings.append(
                f"{verdict.unconverged:,} of {verdict.draws:,} bootstrap draws did not converge, "
                "and enter with their last iterate."
            )
        details: Details = {
            "score_statistic": null.score + null.ols_wald / len(model.y),
            "Q": null.score,
            "w_ols": null.ols_wald,
            "null_gamma": null.gamma,
            "unconverged": verdict.unconverged,
        }
        return details | self._terms(False), tuple(warnings)
