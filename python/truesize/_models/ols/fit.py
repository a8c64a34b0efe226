"""The result of `ols`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import count

import numpy as np

from ..._base import checks
from ..._base.errors import TruesizeError
from ..._base.types import Floats, Vector
from ..._core.ols import RHO_BOUND
from ..._inference import Hypothesis, Options, scheme_words
from ..._input.caveats import persistence
from ..._input.data import Sample
from ..._power import PowerMethods, PowerTerms
from ..._results.checks import independent_rows_advice
from ..._results.errors import ErrorModel
from ..._results.fit import Fit
from ..._results.prediction import by_row
from ..._storage import storable
from ..._study import Request
from .laws import Laws
from .leverage import Diagnosis, diagnose
from .model import NO_RESIDUAL, TITLES, Model
from .plan import OlsPlan, fitted_expansion, robust_wald
from .sampler import OlsSampler

_EXACT_POWER_ROWS = 2_000


@storable("ols-fit")
@dataclass(frozen=True, eq=False, repr=False)
class OlsFit(Fit, PowerMethods):
    """A least-squares regression with a robust covariance.

    Its methods of testing are `analytic`, `bootstrap`, `edgeworth` (Rothenberg's), `uncorrected`,
    `asymptotic` and, for an HC covariance, `exact` (the exact law under equal variances). A study's
    `truth` takes `variances`, one number or one for each row, and the errors' AR(1) `rho`.
    """

    _model: Model

    @property
    def leverage(self) -> Vector:
        """Each row's leverage: the diagonal of X inv(X'X) X'."""
        return by_row(self._sample, self._model.design.leverage(), "leverage")

    @property
    def lags(self) -> int | None:
        """The last lag of the window, or for `ewc` the number of cosines; otherwise None."""
        return self._model.lags

    @property
    def rho(self) -> float | None:
        """The errors' AR(1) coefficient, corrected for bias; None unless `cov` allows for one."""
        self._require_response()
        return self._model.estimates.rho if self._model.is_serial else None

    @property
    def _sample(self) -> Sample:  # type: ignore[override]
        return self._model.sample

    @cached_property
    def _estimate(self) -> Floats:
        return self._model.estimates.coefficients

    @cached_property
    def _std_errors(self) -> Floats:
        return np.where(self._diagnosis.untestable, np.nan, self._model.estimates.std_errors)

    @property
    def _covariance(self) -> Floats:
        return self._model.estimates.correlations * np.outer(self._std_errors, self._std_errors)

    @property
    def _residuals(self) -> Floats:
        return self._model.solved.residuals()

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return diagnose(self._model)

    @property
    def _methods(self) -> tuple[str, ...]:
        exact = ("exact",) * self._model.is_hc
        return ("uncorrected", "asymptotic", "edgeworth", *exact, "analytic", "bootstrap")

    def _methods_for(self, hypothesis: Hypothesis) -> tuple[str, ...]:
        is_joint = len(hypothesis.h) > 1
        return tuple(m for m in self._methods if not (is_joint and m in ("edgeworth", "exact")))

    def _plan(self, hypothesis: Hypothesis, options: Options) -> OlsPlan:
        return OlsPlan(Laws(self._model, hypothesis), hypothesis, options)

    def _table_plans(self, options: Options) -> Callable[[int, Hypothesis], OlsPlan]:
        rows = count()

        def plan(position: int, hypothesis: Hypothesis) -> OlsPlan:
            # One row alone does not repay finding every row's degrees of freedom.
            shared = position if next(rows) else None
            return OlsPlan(Laws(self._model, hypothesis, shared), hypothesis, options)

        return plan

    @property
    def _has_both_schemes(self) -> bool:  # type: ignore[override]
        return self._model.is_serial

    @cached_property
    def _error_model(self) -> ErrorModel:
        is_serial = self._model.is_serial
        rho = (self._model.estimates.rho,) if is_serial and self._has_response else ()
        return ErrorModel(self._sample, False, rho, allows_any_lags=is_serial)

    def _needs_constant_variance(self, method: object, resample: object, options: Options) -> bool:
        if self._model.is_serial:
            return method in ("analytic", "edgeworth") or resample == "normal"
        return method == "exact" or self._model.cov == "classical"

    def _serial_advice(self) -> str:
        if self._model.is_serial:
            return "The standard errors allow for this, but the corrections take it to be AR(1)."
        return independent_rows_advice(self._sample)

    def _covariance_name(self) -> str:
        model = self._model
        unit = "cosine" if model.cov == "ewc" else "lag"
        size = "" if model.lags is None else f" ({model.lags:,} {unit}{'s' * (model.lags != 1)})"
        return TITLES[model.cov] + size

    def _description(self, options: Options) -> tuple[str, ...]:
        model = self._model
        divisor = {
            "classical": "the residual sum of squares is divided by n - K",
            "hc1": "squared residuals are multiplied by n / (n - K)",
            "hc2": "squared residuals are divided by 1 - leverage",
            "hc3": "squared residuals are divided by (1 - leverage)^2",
            "all-lags": "the autocovariance at lag k is divided by n - k",
        }.get(model.cov, "no small-sample factor")
        plain = f"t({model.lags if model.cov == 'ewc' else model.df})"
        errors = f"AR(1) errors with rho = {model.estimates.rho:.3f}"
        analytic = "Student's t with Bell-McCaffrey degrees of freedom"
        if model.cov in ("hc0", "hc1"):
            analytic += ", scaled for the variance's bias"
        elif not model.is_hc:
            analytic = f"the law of the t ratio under {errors}" if model.is_serial else plain
        bootstrap = f"{options.draws:,} draws of a null-imposed wild bootstrap"
        if model.is_serial:
            bootstrap = f"a bootstrap of AR(1) errors ({scheme_words(options)})"
        if (
            options.method == "auto"
            and options.resample != "normal"
            and model.cov in ("ewc", "newey-west")
        ):
            analytic = f"{bootstrap}, or on a long sample {analytic}"
        elif options.method == "auto" and options.resample == "signs":
            analytic = bootstrap
        law = {
            "uncorrected": plain,
            "asymptotic": "the normal law",
            "edgeworth": "Rothenberg's corrected critical values",
            "exact": "the law of the t ratio under equal variances",
            "bootstrap": bootstrap,
        }.get(options.method, analytic)
        return (
            f"Least squares of {self._response_name()}, {self.nobs:,} rows"
            + f", weighted by {self._sample.weights_name}" * (self._sample.weights is not None),
            f"Standard errors: {self._covariance_name()}; {divisor}.",
            f"Tests use {law}" + ("." if law == plain else f"; uncorrected tests use {plain}."),
        )

    def _bound_notes(self) -> tuple[str, ...]:
        if not self._has_response or abs(self._model.estimates.rho) < RHO_BOUND:
            return ()
        return (
            f"The estimate of rho is held at its bound, {self.rho}; the residuals' own first "
            f"autocorrelation is {self._residual_autocorrelation():.3f}. So near a unit root the "
            "size of the tests has not been measured. Consider differencing the data.",
        )

    def _residual_autocorrelation(self) -> float:
        residuals = self._residuals / self._model.estimates.error_sd
        return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))

    def _persistence(self) -> tuple[str, ...]:
        is_panel = self._has_response and self._sample.units is not None
        return tuple(persistence(self._sample, self._residuals)) if is_panel else ()

    def _notes(self, options: Options) -> tuple[str, ...]:
        return self._bound_notes() + self._diagnosis.notes

    def _facts(self) -> dict[str, object]:
        model = self._model
        facts: dict[str, object] = {"cov": model.cov, "df": model.df}
        facts["max_leverage"] = float(model.design.leverage().max())
        if model.is_serial:
            facts |= {"lags": model.lags, "rho": self.rho}
            facts["residual_autocorrelation"] = self._residual_autocorrelation()
        return facts

    def _truth(self, request: Request) -> tuple[Floats, float]:
        """Each row's standard deviation, and rho."""
        model = self._model
        rho = 0.0 if not model.is_serial else self.rho if self._has_response else None
        truth = request.true_values({"variances": 1.0, "rho": rho})
        rho = float(checks.numbers("rho", truth["rho"], ()))
        if not -1 < rho < 1:
            raise TruesizeError(f"rho must lie strictly between -1 and 1, not {rho}.")
        if "variances" in request.truth or not self._has_response:
            variances = checks.numbers("variances", truth["variances"], (model.n,))
            if variances.min() <= 0:
                raise TruesizeError(f"variances must be positive, and one is {variances.min():g}.")
            return np.sqrt(variances), rho
        sd = np.full(model.n, model.estimates.error_sd)
        if model.is_hc:
            room = 1 - model.design.leverage()
            free = room >= NO_RESIDUAL
            sd[free] = np.abs(self._residuals[free]) / np.sqrt(room[free])
        return sd, rho

    def _sampler(self, hypothesis: Hypothesis, request: Request) -> OlsSampler:
        laws = Laws(self._model, hypothesis)
        for method in request.methods or ():
            laws.check(method)
        return OlsSampler(self._model, hypothesis.H, *self._truth(request))

    def _power_terms(self, hypothesis: Hypothesis, request: Request) -> PowerTerms:
        laws, (sd, rho) = Laws(self._model, hypothesis), self._truth(request)
        if self._model.is_hc and self._has_response and not request.truth:
            return PowerTerms(robust_wald(laws, hypothesis).std_error, fitted_expansion(laws))
        if self.nobs > _EXACT_POWER_ROWS:
            return PowerTerms(*laws.expansion(sd, rho))
        law = cache(lambda: laws.contrast.law(sd / sd.max(), rho, _EXACT_POWER_ROWS))
        return PowerTerms(*laws.expansion(sd, rho), lambda t, d: law().power(t, d.tolist()))
