"""A fitted system."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.errors import TruesizeError, warn
from ..._base.types import Floats
from ..._core import sur as core
from ..._inference import Hypothesis, Options, Tester, read_hypothesis
from ..._input.data import Sample
from ..._power import GlsExpansion, PowerMethods, PowerTerms
from ..._results.fit import Fit
from ..._storage import storable
from ..._study import Request
from ..independence import Independence, independence_tests
from . import wording
from .experiment import SurExperiment, sur_experiment, true_parameters
from .system import System
from .testers import system_tester, table_testers

if TYPE_CHECKING:
    from ..._core.sur import Estimates


@storable("sur fit")
@dataclass(frozen=True, eq=False, repr=False)
class SurFit(Fit, PowerMethods):
    """Seemingly unrelated regressions, as `sur` returns them."""

    _system: System

    _is_system = True
    _default_draws = 1999

    @property
    def rho(self) -> Any:
        """Each equation's AR(1) coefficient, as used: zero without `ar1`."""
        return self._by_equation(self._estimates["rho"], "rho")

    @property
    def rho_raw(self) -> Any:
        """Each equation's own estimate of rho, before the bound of 0.999 or any averaging."""
        return self._by_equation(self._estimates["raw_rho"], "rho_raw")

    @property
    def sigma(self) -> Any:
        """The covariance of the innovations that weighted the last GLS step."""
        return self._by_equation(self._estimates["sigma"], "sigma")

    @property
    def s2(self) -> float:
        """The GLS residual variance, by which `dof="scaled"` multiplies the covariance."""
        return self._estimates["s2"]

    @property
    def df_resid(self) -> int:
        """The rows of all equations, less the free coefficients."""
        return self._system.model.df

    @property
    def loglik(self) -> float:
        """The Gaussian log-likelihood at the estimates, with Sigma concentrated out."""
        return self._estimates["log_likelihood"]

    def independence(
        self,
        *,
        draws: int = 9_999,
        errors: Any = "normal",
        statistics: Any = None,
        steps: int = 1,
        against: Any = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> Independence:
        """Test whether the equations' errors are correlated, and so whether a system is needed.

        The options are those of `truesize.independence`. The tests start from each equation's own
        OLS fit, whatever this fit's estimator and restrictions. They are exact, except after `ar1`
        with rho estimated.
        """
        estimator, sample = self._system.estimator, self._sample
        if self._system.restrictions is not None:
            note = "The tests fit each equation freely, without the restrictions of your fit."
            sample = replace(sample, notes=(*sample.notes, note))
        return independence_tests(
            sample,
            ar1=estimator.rho != "zero",
            rho=estimator.known_rho or None,
            draws=draws,
            errors=errors,
            statistics=statistics,
            steps=steps,
            against=against,
            seed=seed,
            threads=threads,
        )

    def _checked(self) -> SurFit:
        """Fit now, so that errors and warnings come from the user's own call."""
        if not self._has_response:
            _ = self._system.model
            return self
        for message in wording.warnings(self._system, self._estimates):
            warn(message)
        return self

    def _by_equation(self, values: Floats, name: str) -> Any:
        return self._labelled(values, self._system.names, name)

    @property
    def _sample(self) -> Sample:  # type: ignore[override]
        return self._system.sample

    @cached_property
    def _core(self) -> core.Fit:
        self._require_response()
        return self._system.fit()

    @cached_property
    def _estimates(self) -> Estimates:
        found = self._core.estimates()
        variances = found["covariance"].diagonal()
        is_fixed = self._system.restrictions is not None and variances == 0
        if not ((variances < 1e300) & ((variances > 1e-300) | is_fixed)).all():
            raise TruesizeError(
                "A coefficient's variance is too large or too small to represent. Rescale the "
                "responses and regressors."
            )
        return found

    @property
    def _estimate(self) -> Floats:
        return self._estimates["coefficients"]

    @cached_property
    def _covariance(self) -> Floats:
        is_scaled = self._system.estimator.dof == "scaled"
        return self._estimates["covariance"] * (self.s2 if is_scaled else 1.0)

    @property
    def _residuals(self) -> Floats:
        return self._estimates["residuals"].T

    def _hypothesis(self, given: Any) -> Hypothesis:
        return read_hypothesis(given, self._names, self._system.restrictions)

    def _tester(self, hypothesis: Hypothesis, options: Options) -> Tester:
        return system_tester(self, hypothesis, options)

    def _table_testers(self, options: Options) -> Callable[[int, Hypothesis], Tester]:
        return table_testers(self, options)

    def _description(self, options: Options) -> tuple[str, ...]:
        return wording.description(self._system, self._estimates, options)

    def _covariance_name(self) -> str:
        return "feasible GLS"

    def _notes(self) -> tuple[str, ...]:
        return wording.notes(self._system, self._estimates)

    def _facts(self) -> dict[str, Any]:
        found, names = self._estimates, self._system.names
        return {
            "df_resid": self.df_resid,
            "loglik": self.loglik,
            "s2": self.s2,
            "rho": dict(zip(names, found["rho"].tolist(), strict=True)),
            "sigma": found["sigma"].tolist(),
        }

    def _truth(self, request: Request) -> tuple[Floats, Floats]:
        return true_parameters(
            self._system, self._estimates if self._has_response else None, request
        )

    def _experiment(self, request: Request) -> SurExperiment:
        hypothesis, truth = self._hypothesis(request.hypothesis), self._truth(request)
        return sur_experiment(self._system, hypothesis.H, truth, request, self._default_draws)

    def _power_terms(self, hypothesis: Hypothesis, request: Request) -> PowerTerms:
        rho, sigma = self._truth(request)
        assumed = self._system.model.assume(rho.tolist(), sigma)
        *_, xi1, xi2, V_Z = assumed.terms(hypothesis.H, False)
        terms = self._system.terms(1, xi1, xi2, False)
        std_error = assumed.wald(hypothesis.H, np.zeros(1))[1]
        return PowerTerms(std_error, GlsExpansion.from_terms(terms, V_Z))


@storable("ar1 fit")
@dataclass(frozen=True, eq=False, repr=False)
class AR1Fit(SurFit):
    """One regression with AR(1) errors. `rho` and the innovations' variance `sigma` are numbers."""

    _is_system = False

    def _by_equation(self, values: Floats, name: str) -> float:
        return values.item()

    @property
    def _residuals(self) -> Floats:
        return self._estimates["residuals"][0]
