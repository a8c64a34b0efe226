"""The tests of one hypothesis after a heteroscedastic fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.engine import NORMAL, Run
from ..._base.errors import TruesizeError, UntestableError
from ..._core import gls as core
from ..._inference import (
    Edgeworth,
    Hypothesis,
    Interval,
    Options,
    Outcome,
    Tester,
    Wald,
    WaldTester,
    accepted_hull,
    auto_method,
    sided_pvalue,
)
from .laws import ASYMPTOTIC, Expansion, bootstrap_work, without_sigma2

if TYPE_CHECKING:
    from .fit import GlsFit

_NO_INVERSE = "The Edgeworth map has no inverse on this sample; the scaled test stands in."


def tester(fit: GlsFit, hypothesis: Hypothesis, options: Options) -> Tester:
    model, method = fit._model, options.method
    wald, expansion = _wald(fit, fit._core, hypothesis)
    warnings: tuple[str, ...] = ()
    if model.is_classical and method in ("auto", "bootstrap"):
        method = "analytic"
    elif method == "auto":
        work = bootstrap_work(model, options.draws)
        method, warnings = auto_method(work, expansion.plain, expansion.terms().analytic())

    sigma_one = dict(options.extra)["sigma_one"] and method in ASYMPTOTIC
    terms = expansion.terms(sigma_one)
    details = {"q1": terms.q1, "q2": terms.q2, "h1": terms.xi1, "h2": terms.xi2}
    if wald.restrictions == 1:
        details |= {"p1": terms.q1, "p2": terms.q2}
    if method == "bootstrap":
        return ScoreBootstrap(fit, hypothesis, options, wald, details)
    if sigma_one:
        sigma2 = fit._estimates.sigma2
        statistic = float(without_sigma2(wald.statistic, sigma2, wald.restrictions))
        wald = wald._replace(statistic=statistic, std_error=wald.std_error / math.sqrt(sigma2))
    law = expansion.law(method, sigma_one)
    if isinstance(law, Edgeworth) and law.c1 <= 0:
        law, method, warnings = terms.analytic(), "scaled", (*warnings, _NO_INVERSE)
    return WaldTester(wald, law, method, details, warnings)


def _wald(fit: GlsFit, solved: core.Fit, hypothesis: Hypothesis) -> tuple[Wald, Expansion]:
    with fit._model.explaining():
        statistic, value, std_error, _, *h = solved.wald(hypothesis.H, hypothesis.h)
    if math.isnan(statistic) or not math.isfinite(value + std_error + sum(h)):
        raise UntestableError(
            f"{hypothesis.text!r:.200} cannot be tested: the estimated covariance of its "
            "restrictions is singular or overflows. Test fewer restrictions, or rescale them."
        )
    count = len(hypothesis.h)
    return Wald(statistic, count, value, std_error), Expansion(fit._model, count, h)


@dataclass(frozen=True)
class ScoreBootstrap:
    """The score statistic of the penalised REML fit under the hypothesis, against its bootstrap.

    It is the same whichever estimator the fit used.
    """

    fit: GlsFit
    hypothesis: Hypothesis
    options: Options
    wald: Wald
    details: dict[str, Any]

    @cached_property
    def _test(self) -> core.ScoreTest:
        model = self.fit._model
        assert model.mean.y is not None
        return model.design.score_test(model.mean.y, self.hypothesis.H)

    @property
    def _run(self) -> Run:
        return Run(self.options.seed, self.options.draws, threads=self.options.threads)

    def test(self, alternative: str) -> Outcome:
        with self.fit._model.explaining():
            found = self._test.bootstrap(self.hypothesis.h, self._run)
        pvalue = float(sided_pvalue(found.pop("pvalue"), found.pop("direction"), alternative))
        draws, warnings = self.options.draws, []
        if not found.pop("converged"):
            warnings.append(
                f"The variances under {self.hypothesis.text!r:.200} did not converge, and the "
                "bootstrap uses the last iterate. Compare method='analytic'."
            )
        if found["failed"]:
            warnings.append(
                f"{found['failed']:,} of {draws:,} bootstrap draws gave no statistic. They count "
                "against rejecting."
            )
        if found["unconverged"] > max(1, draws / 100):
            warnings.append(
                f"{found['unconverged']:,} of {draws:,} bootstrap draws did not converge, and "
                "enter with their last iterate."
            )
        details = {"draws": draws, "seed": self.options.seed, **found, **self.details}
        wald = self.wald
        return Outcome(wald.name, wald.statistic, pvalue, "bootstrap", details, tuple(warnings))

    def interval(self, alpha: float) -> Interval:
        """Each value tried has its own fit under the hypothesis, on the same normal draws."""
        draws = self.options.draws
        # A value is accepted when at least this many draws reach its statistic.
        needed = int(np.count_nonzero(np.arange(1, draws + 1) / (draws + 1) <= alpha))
        if needed == 0:
            return Interval(-math.inf, math.inf, ("There are too few draws to reject any value",))

        @cache
        def margin(value: float) -> float:
            observed, drawn = self._test.replicates(np.array([value]), NORMAL, self._run)
            # NaN sorts last, so a failed draw counts against rejecting here too.
            critical = np.partition(drawn, draws - needed)[draws - needed]
            return math.inf if math.isnan(critical) else math.sqrt(critical) - math.sqrt(observed)

        centre = self._centre()
        with self.fit._model.explaining():
            return accepted_hull(
                lambda value: margin(value) >= 0,
                centre.estimate,
                centre.std_error,
                float(self.hypothesis.h[0]),
                patience=2,
                margin=margin,
            )

    def _centre(self) -> Wald:
        """Where the search starts: a noisier estimator's value need not be accepted."""
        try:
            return _wald(self.fit, self.fit._penalised, self.hypothesis)[0]
        except TruesizeError:
            return self.wald
