"""A fitted system."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._base.errors import warn
from ..._base.types import ErrorsLike, Floats, Matrix, Vector
from ..._inference import METHODS, Hypothesis, Options, TestPlan
from ..._input.data import Sample
from ..._power import GlsExpansion, PowerMethods, PowerTerms
from ..._results.errors import ErrorModel
from ..._results.fit import Fit
from ..._results.table import Row, as_common
from ..._storage import storable
from ..._study import Request
from ..independence import Independence, Sampler, independence_tests
from . import wording
from .plan import SurPlan, common_terms, table_plans
from .sampler import SurSampler, true_parameters
from .system import Solved, System

if TYPE_CHECKING:
    from ..._core.sur import Estimates

_WITH_EXACT = (*METHODS[:-2], "exact", *METHODS[-2:])


@storable("sur fit")
@dataclass(frozen=True, eq=False, repr=False)
class SurFit(Fit, PowerMethods):
    """Seemingly unrelated regressions, as `sur` returns them."""

    _system: System

    _is_system = True
    _default_draws = 1999

    @property
    def rho(self) -> Vector | float:
        """Each equation's AR(1) coefficient, as used: zero without `ar1`."""
        return self._by_equation(self._estimates.rho, "rho")

    @property
    def rho_raw(self) -> Vector | float:
        """Each equation's own estimate of rho, before the bound of 0.999 or any averaging."""
        return self._by_equation(self._estimates.raw_rho, "rho_raw")

    @property
    def sigma(self) -> Matrix | float:
        """The covariance of the innovations that weighted the last GLS step."""
        return self._by_equation(self._estimates.sigma, "sigma")

    @property
    def s2(self) -> float:
        """The GLS residual variance, by which `dof="scaled"` multiplies the covariance."""
        return self._estimates.s2

    @property
    def df_resid(self) -> int:
        """The rows of all equations, less the free coefficients."""
        return self._system.model.df

    @property
    def loglik(self) -> float:
        """The Gaussian log-likelihood at the estimates, with Sigma concentrated out."""
        return self._estimates.log_likelihood

    def independence(
        self,
        *,
        draws: int = 9_999,
        errors: ErrorsLike | Sampler = "normal",
        statistics: str | Sequence[str] | None = None,
        steps: int = 1,
        against: Mapping[str, str | Sequence[str]] | None = None,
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

    @cached_property
    def _common(self) -> dict[int, int]:
        return common_terms(self._solved, self._names)

    def _rows(self, options: Options, level: float, positions: Sequence[int]) -> list[Row]:
        common, equations = self._common, self._names.equations
        sources = list(dict.fromkeys(common.get(j, j) for j in positions))
        rows = dict(zip(sources, super()._rows(options, level, sources), strict=True))
        return [
            as_common(rows[common[j]], equations[j]) if j in common else rows[j] for j in positions
        ]

    def _about(self) -> dict[str, object]:
        pooled = {"nobs": self.nobs * len(self._system.names), "nobs_each": self.nobs}
        return super()._about() | (pooled if self._common else {})

    def _checked(self) -> SurFit:
        """Fit now, so that errors and warnings come from the user's own call."""
        if not self._has_response:
            _ = self._system.model
            return self
        for message in wording.warnings(self._system, self._estimates):
            warn(message)
        return self

    def _by_equation(self, values: Floats, name: str) -> Vector | Matrix | float:
        return self._labelled(values, self._system.names, name)

    @property
    def _sample(self) -> Sample:  # type: ignore[override]
        return self._system.sample

    @cached_property
    def _solved(self) -> Solved:
        self._require_response()
        return self._system.solve()

    @property
    def _estimates(self) -> Estimates:
        return self._solved.estimates

    @property
    def _estimate(self) -> Floats:
        return self._estimates.coefficients

    @cached_property
    def _covariance(self) -> Floats:
        is_scaled = self._system.estimator.dof == "scaled"
        return self._estimates.covariance * (self.s2 if is_scaled else 1.0)

    @property
    def _residuals(self) -> Floats:
        return self._estimates.residuals.T

    @property
    def _imposed(self) -> Hypothesis | None:
        return self._system.restrictions

    def _plan(self, hypothesis: Hypothesis, options: Options) -> TestPlan:
        return SurPlan(self._solved, hypothesis, options)

    def _table_plans(self, options: Options) -> Callable[[int, Hypothesis], TestPlan]:
        return table_plans(self._solved, self._names, options)

    @property
    def _methods(self) -> tuple[str, ...]:
        return _WITH_EXACT

    def _methods_for(self, hypothesis: Hypothesis) -> tuple[str, ...]:
        return self._methods if self._system.exact_law(hypothesis.H) else METHODS

    @cached_property
    def _error_model(self) -> ErrorModel:
        estimator = self._system.estimator
        is_serial = estimator.rho != "zero" and self._has_response
        rho = tuple(self._estimates.rho.tolist()) if is_serial else ()
        return ErrorModel(self._sample, True, rho, is_rho_estimated=estimator.estimates_rho)

    def _description(self, options: Options) -> tuple[str, ...]:
        title, *lines = wording.description(self._system, self._estimates, options)
        return (title + f", {self._about()['nobs']:,} rows" * bool(self._common), *lines)

    def _covariance_name(self) -> str:
        return "feasible GLS"

    def _notes(self, options: Options) -> tuple[str, ...]:
        return wording.notes(self._system, self._estimates)

    def _facts(self) -> dict[str, object]:
        found, names = self._estimates, self._system.names
        return {
            "df_resid": self.df_resid,
            "loglik": self.loglik,
            "s2": self.s2,
            "rho": dict(zip(names, found.rho.tolist(), strict=True)),
            "sigma": found.sigma.tolist(),
        }

    def _truth(self, request: Request) -> tuple[Floats, Floats]:
        return true_parameters(
            self._system, self._estimates if self._has_response else None, request
        )

    def _sampler(self, hypothesis: Hypothesis, request: Request) -> SurSampler:
        return SurSampler(self._system, hypothesis.H, *self._truth(request), request.as_published)

    def _power_terms(self, hypothesis: Hypothesis, request: Request) -> PowerTerms:
        rho, sigma = self._truth(request)
        assumed = self._system.model.assume(rho.tolist(), sigma)
        found = assumed.terms(hypothesis.H, False)
        terms = self._system.terms(1, found.xi1, found.xi2, False)
        std_error = assumed.wald(hypothesis.H, np.zeros(1)).std_error
        return PowerTerms(std_error, GlsExpansion.from_terms(terms, found.V_Z))


@storable("ar1 fit")
@dataclass(frozen=True, eq=False, repr=False)
class AR1Fit(SurFit):
    """One regression with AR(1) errors. `rho` and the innovations' variance `sigma` are numbers."""

    _is_system = False

    def _by_equation(self, values: Floats, name: str) -> float:
        return values.item()

    @property
    def _residuals(self) -> Floats:
        return self._estimates.residuals[0]
