"""The test of one hypothesis under one method."""

import math
from dataclasses import dataclass

import numpy as np

from ..._base.engine import Run
from ..._base.errors import CoreError, UntestableError
from ..._base.types import Floats
from ..._inference import (
    Hypothesis,
    Interval,
    Options,
    Outcome,
    Tester,
    Wald,
    WaldTester,
    accepted_hull,
    sided_pvalue,
)
from ..._power.expansion import NORMAL_CRITICAL, OlsExpansion
from .laws import Laws

_TIE = 1 - 1e-12
"""A draw counts against the statistic from this multiple of it on, as in the core."""


def tester(laws: Laws, hypothesis: Hypothesis, options: Options) -> Tester:
    model, method, warnings = laws.model, options.method, tuple[str, ...]()
    laws.check(method)
    wald = robust_wald(laws, hypothesis)
    if method == "auto":
        method, warnings = laws.chosen(options.draws)
    if model.cov == "all-lags" and laws.white_noise_mean < 0.5:
        warnings += (
            f"The all-lags variance is unreliable for {hypothesis.text!r:.200}, as it is for any "
            f"intercept or trend: under white noise it averages {laws.white_noise_mean:.0%} of the "
            "true variance. Use cov='ewc'.",
        )
    if method == "bootstrap":
        return Bootstrap(laws, wald, hypothesis.h, options, warnings)
    if method == "edgeworth":
        return _rothenberg(laws, wald, hypothesis.text, warnings)
    rho = model.solved.rho()
    law = laws.law(method, rho)
    details = {"rho": rho} if model.is_serial and method == "analytic" else {}
    if (df := getattr(law, "df", math.inf)) < math.inf:
        details["df"] = df
    return WaldTester(wald, law, method, details, warnings)


def robust_wald(laws: Laws, hypothesis: Hypothesis) -> Wald:
    model, m = laws.model, laws.restrictions
    try:
        statistic, std_error = laws.contrast.wald(model.solved, hypothesis.h)
    except CoreError:
        what = "variance is zero" if m == 1 else "covariance is singular"
        remedy = "The rows that decide it have too few residuals that are not zero; add data."
        if model.cov == "all-lags":
            what = "variance is not positive" if m == 1 else "covariance is not positive definite"
            remedy = "That estimator often fails for a mean or an intercept; use cov='ewc'."
        raise UntestableError(
            f"{hypothesis.text!r:.200} cannot be tested: its {model.cov} {what}. {remedy}"
        ) from None
    if m > 1:
        return Wald(statistic, m)
    return Wald(statistic, 1, float(hypothesis.H[0] @ model.solved.coefficients()), std_error)


def fitted_expansion(laws: Laws) -> OlsExpansion:
    model = laws.model
    if model.is_hc:
        return OlsExpansion(model.n, *laws.contrast.estimated_terms(model.solved))
    return laws.expansion(np.ones(model.n), model.solved.rho())[1]


def _rothenberg(laws: Laws, wald: Wald, text: str, warnings: tuple[str, ...]) -> Tester:
    expansion = fitted_expansion(laws)
    law = expansion.law()
    if not law.c1 > 0:
        raise UntestableError(
            f"Rothenberg's correction for {text!r:.200} is too large to give a critical value on "
            "this sample. Use the default method."
        )
    warnings += expansion.doubts(text)
    details = expansion.terms() | {"A": expansion.A(NORMAL_CRITICAL)}
    if laws.model.is_serial:
        details["rho"] = laws.model.solved.rho()
    return WaldTester(wald, law, "edgeworth", details, warnings)


@dataclass(frozen=True)
class Bootstrap:
    """The wild bootstrap with the hypothesis imposed, or draws from the fitted AR(1)."""

    laws: Laws
    wald: Wald
    null: Floats
    options: Options
    warnings: tuple[str, ...]

    @property
    def _run(self) -> Run:
        return Run(self.options.seed, self.options.draws, threads=self.options.threads)

    def test(self, alternative: str) -> Outcome:
        model, statistic = self.laws.model, self.wald.statistic
        two_sided, failed = self.laws.contrast.bootstrap(model.solved, self.null, self._run)
        details: dict[str, object] = {"draws": self.options.draws, "failed": failed}
        details |= {"rho": model.solved.rho()} if model.is_serial else {}
        pvalue, warnings = float(sided_pvalue(two_sided, statistic, alternative)), self.warnings
        if failed > 0.01 * self.options.draws and model.cov != "all-lags":
            warnings += (
                f"{failed:,} of {self.options.draws:,} bootstrap draws had no variance estimate. "
                "They count against rejecting, so the p-value is too large.",
            )
        return Outcome(self.wald.name, statistic, pvalue, "bootstrap", details, warnings)

    def interval(self, alpha: float) -> Interval:
        model, estimate, std_error = self.laws.model, self.wald.estimate, self.wald.std_error
        draws = self.laws.contrast.bootstrap_draws(model.solved, self._run)
        if model.is_serial:
            sizes = draws[~np.isnan(draws)] if model.cov == "all-lags" else draws.ravel()
            sizes = np.sort(np.where(np.isnan(sizes), np.inf, sizes))[::-1]
            rejecting = np.count_nonzero(np.arange(1, len(sizes) + 1) / (len(sizes) + 1) <= alpha)
            reach = float(sizes[rejecting - 1]) / _TIE * std_error if rejecting else math.inf
            notes = ("The draws do not bound the interval",) * math.isinf(reach)
            return Interval(estimate - reach, estimate + reach, notes)
        n0, n1, v0, v1, v2 = np.ascontiguousarray(draws.T)

        def accepts(value: float) -> bool:
            t = min(max((estimate - value) / std_error, -1e50), 1e50)
            variance = v0 + t * (v1 + t * v2)
            reached = (n0 + n1 * t) ** 2 >= (t * _TIE) ** 2 * variance
            count = np.count_nonzero(reached | (variance <= 1e-12 * (v0 + t * t * v2)))
            return bool((1 + count) / (len(n0) + 1) > alpha)

        return accepted_hull(accepts, estimate, std_error, float(self.null[0]), tolerance=1e-8)
