"""The result of `gls` with heteroscedastic errors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base import checks
from ..._base.errors import TruesizeError, listing
from ..._base.types import Array, Data, Floats, Vector
from ..._core import gls as core
from ..._inference import Hypothesis, Options, scheme_words
from ..._input.data import Sample
from ..._power import GlsExpansion, PowerMethods, PowerTerms
from ..._results.checks import independent_rows_advice
from ..._results.errors import ErrorModel
from ..._results.fit import Fit
from ..._results.prediction import by_row
from ..._results.predictive import basis_of
from ..._storage import storable
from ..._study import Request
from .laws import GLS_METHODS, Expansion
from .model import ESTIMATORS, Estimates, Estimator, Model
from .plan import GlsPlan
from .sampler import GlsSampler


@storable("gls-fit")
@dataclass(frozen=True, eq=False, repr=False)
class GlsFit(Fit, PowerMethods):
    """A regression with heteroscedastic errors, fitted by feasible GLS.

    Its tests take one further `method`, `scaled`, and the option `sigma_one`. With that option,
    `asymptotic` and `edgeworth-asymptotic` take the common factor of the variances to be 1. A
    study's `truth` takes `gamma`, or else `variances` with one for each row.
    """

    _model: Model
    _stored: Estimates | None

    @classmethod
    def _of(cls, model: Model) -> GlsFit:
        if model.mean.y is None:
            return cls(model, None)
        solved = _solve(model, model.estimator)
        found = Estimates(**vars(solved.estimates()))
        spreads = np.concatenate([found.covariance.diagonal(), found.variances, found.gamma_se])
        if not ((spreads > 0) & np.isfinite(spreads)).all():
            raise TruesizeError(
                "The variances are too large or too small for floating point. Rescale the "
                "response or the regressors."
            )
        fit = cls(model, found)
        fit.__dict__["_core"] = solved
        return fit

    @property
    def gamma(self) -> Vector:
        """The parameters of the variance. For groups, each group's variance or its logarithm."""
        return self._labelled(self._estimates.gamma, self._model.variance.terms, "gamma")

    @property
    def gamma_se(self) -> Vector:
        """Their large-sample standard errors, under normal errors."""
        return self._labelled(self._estimates.gamma_se, self._model.variance.terms, "std_error")

    @property
    def variances(self) -> Vector:
        """Each row's fitted variance."""
        return by_row(self._sample, self._estimates.variances, "variance")

    @property
    def sigma2(self) -> float:
        """The weighted residual sum of squares over T - n, a factor of `cov`. For `preml`, 1."""
        return self._estimates.sigma2

    @property
    def loglik(self) -> float:
        """The normal log-likelihood at `coef` and `variances`."""
        return self._estimates.loglik

    @property
    def repaired(self) -> bool:
        """Whether gamma was shrunk because a fitted variance fell below the floor."""
        name, floor = self._model.estimator.name, self._model.estimator.floor or 0.0
        return ESTIMATORS[name].link == "linear" and self._estimates.lowest < floor

    @property
    def _sample(self) -> Sample:  # type: ignore[override]
        return self._model.sample

    @property
    def _estimates(self) -> Estimates:
        self._require_response()
        assert self._stored is not None
        return self._stored

    @property
    def _estimate(self) -> Floats:
        return self._estimates.beta

    @property
    def _covariance(self) -> Floats:
        return self._estimates.covariance

    @property
    def _residuals(self) -> Floats:
        return self._estimates.residuals

    @cached_property
    def _core(self) -> core.Fit:
        """The core's state, which a fit that was pickled works out again."""
        return _solve(self._model, self._model.estimator)

    @cached_property
    def _penalised(self) -> core.Fit:
        is_own = self._model.estimator.name == "preml"
        return self._core if is_own else _solve(self._model, Estimator())

    @property
    def _methods(self) -> tuple[str, ...]:
        return GLS_METHODS

    def _own_options(self) -> checks.Choices:
        return {"sigma_one": (False, True)}

    def _plan(self, hypothesis: Hypothesis, options: Options) -> GlsPlan:
        return GlsPlan(self._model, self._core, lambda: self._penalised, hypothesis, options)

    def _description(self, options: Options) -> tuple[str, ...]:
        model, found = self._model, self._estimates
        terms = model.variance.terms
        form = {"linear": "linear in its terms", "exp": "exponential in its terms"}[model.link]
        form = f"constant within each of {len(terms):,} groups" if model.by_group else form
        figures = zip(terms, found.gamma, found.gamma_se, strict=True)
        gamma = listing((f"{term} {value:.4g} ({se:.3g})" for term, value, se in figures), 12)
        tests = f"Divisor T - n = {model.df:,}; uncorrected tests use t and F."
        is_drawn = options.method in ("auto", "bootstrap")
        if is_drawn and not (model.is_classical and options.resample == "normal"):
            tests += f" A score bootstrap takes {scheme_words(options)}."
        elif model.is_classical:
            tests += " With one variance they are exact."
        return (
            f"Feasible GLS of {self._response_name()}, {self.nobs:,} rows",
            f"Variance {form}, estimated by {ESTIMATORS[model.estimator.name].title}.",
            f"gamma (standard error): {gamma}.",
            tests,
        )

    @cached_property
    def _error_model(self) -> ErrorModel:
        deviations = None if self._stored is None else np.sqrt(self._stored.variances)
        return ErrorModel(self._sample, False, deviations=deviations)

    def _spread(self, data: Data, rows: Array) -> tuple[Floats, Floats]:
        model, found = self._model, self._estimates
        old, new = model.variance.X, model.new_variance_terms(data, rows)
        if model.by_group:
            old = np.eye(len(found.gamma))[old[:, 0].astype(int)]
        if model.link == "exp":
            variances, slopes = np.exp(new @ found.gamma), new
        else:
            # Away from the data a linear variance may fall below zero.
            variances = np.maximum(new @ found.gamma, found.variances.min())
            old, slopes = old / found.variances[:, None], new / variances[:, None]
        # The log of a fitted variance has twice its leverage as variance.
        leverage = np.sum((slopes @ basis_of(old)[1]) ** 2, axis=1)
        return np.sqrt(variances), 1 / np.maximum(leverage * self.nobs, 1.0)

    def _serial_advice(self) -> str:
        return independent_rows_advice(self._sample)

    def _covariance_name(self) -> str:
        return f"feasible GLS ({self._model.estimator.name})"

    def _warnings(self) -> tuple[str, ...]:
        if self._stored is None or not self.repaired:
            return ()
        lowest, floor = self._stored.lowest, self._model.estimator.floor
        return (
            f"A fitted variance was {'negative' if lowest < 0 else 'small'}: {lowest:.3g} times "
            "the mean squared OLS residual. Gamma was shrunk toward a constant variance until the "
            f"least reached {floor:g} times it. estimator='preml' needs no such repair.",
        )

    def _notes(self, options: Options) -> tuple[str, ...]:
        notes = self._warnings()
        if saturated := self._model.design.saturated_rows():
            notes += (
                f"The regressors fit {self._model.rows(saturated)} exactly. The test of a dummy "
                "for one row rests wholly on the model of the variance and on normal errors.",
            )
        return notes

    def _facts(self) -> dict[str, object]:
        model, found = self._model, self._estimates
        return {
            "estimator": model.estimator.name,
            "link": model.link,
            "df": model.df,
            "gamma": dict(zip(model.variance.terms, found.gamma.tolist(), strict=True)),
            "gamma_se": dict(zip(model.variance.terms, found.gamma_se.tolist(), strict=True)),
            "sigma2": found.sigma2,
            "loglik": found.loglik,
            "repaired": self.repaired,
        }

    def _true_variances(self, request: Request) -> Floats:
        model, found = self._model, self._stored
        if "variances" in request.truth:
            if "gamma" in request.truth:
                raise TruesizeError("truth takes gamma or variances, not both. Leave one out.")
            given = request.true_values({"variances": None})["variances"]
            return model.positive(checks.numbers("variances", given, (self.nobs,)))
        fitted = None if found is None else found.gamma
        gamma = request.true_values({"gamma": fitted})["gamma"]
        if found is not None and gamma is fitted:
            return found.variances
        return model.variances_at(gamma, fitted)

    def _sampler(self, hypothesis: Hypothesis, request: Request) -> GlsSampler:
        variances, sigma_one = self._true_variances(request), bool(request.options.get("sigma_one"))
        return GlsSampler(self._model, hypothesis.H, variances, request.as_published, sigma_one)

    def _power_terms(self, hypothesis: Hypothesis, request: Request) -> PowerTerms:
        if "variances" in request.truth:
            raise TruesizeError(
                "The approximate power assumes the model of the variance. Give truth a gamma, or "
                "simulate other variances with power()."
            )
        model, variances = self._model, self._true_variances(request)
        with model.explaining():
            found = model.design.expected_wald(hypothesis.H, variances, model.estimator)
        terms = Expansion(model, 1, found).terms()
        return PowerTerms(found.std_error, GlsExpansion.from_terms(terms, found.v_z))


def _solve(model: Model, estimator: Estimator) -> core.Fit:
    with model.explaining():
        return model.design.fit(model.y, estimator)
