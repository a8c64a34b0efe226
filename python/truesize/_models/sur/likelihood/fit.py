"""A system whose rho and Sigma are estimated jointly."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ...._base.errors import TruesizeError
from ...._inference import Hypothesis, Options, TestPlan
from ...._power import PowerTerms
from ...._storage import storable
from ...._study import Request
from ..fit import AR1Fit, SurFit
from .plan import RatioPlan, refuse_signs
from .sampler import RatioSampler

_METHODS = ("uncorrected", "asymptotic", "sandwich", "bootstrap", "worst-case")


@storable("sur likelihood fit")
@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodFit(SurFit):
    """Seemingly unrelated regressions by ML or REML. The default test is a likelihood ratio."""

    _default_draws = 999

    def _plan(self, hypothesis: Hypothesis, options: Options) -> TestPlan:
        return RatioPlan(self._solved, hypothesis, options)

    def _table_plans(self, options: Options) -> Callable[[int, Hypothesis], TestPlan]:
        return lambda _, hypothesis: self._plan(hypothesis, options)

    @property
    def _methods(self) -> tuple[str, ...]:
        return _METHODS

    def _methods_for(self, hypothesis: Hypothesis) -> tuple[str, ...]:
        return _METHODS

    def _covariance_name(self) -> str:
        return self._system.estimator.likelihood.upper()

    def _sampler(self, hypothesis: Hypothesis, request: Request) -> RatioSampler:
        if "worst-case" in request.chosen_methods(("auto", *_METHODS), ()):
            refuse_signs(request.resample)
        return RatioSampler(self._system, hypothesis.H, *self._truth(request), False, request.draws)

    def _power_terms(self, hypothesis: Hypothesis, request: Request) -> PowerTerms:
        raise TruesizeError(
            "approximate_power describes the two-step estimator's Wald test. After ml or reml, "
            "simulate the likelihood ratio's power with power()."
        )


@storable("ar1 likelihood fit")
@dataclass(frozen=True, eq=False, repr=False)
class AR1LikelihoodFit(LikelihoodFit, AR1Fit):
    """One regression with AR(1) errors, by ML or REML."""
