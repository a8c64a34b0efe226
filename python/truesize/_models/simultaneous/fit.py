"""A fitted system of simultaneous equations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ..._base import checks
from ..._base.engine import Run
from ..._base.errors import TruesizeError
from ..._base.types import Data, Floats, Matrix, Resample, Vector
from ..._inference import Hypothesis, Names, Options, Reference, TestPlan, question, scheme_words
from ..._inference.curved import by_wald
from ..._inference.nonlinear import NonlinearHypothesis, read_restrictions
from ..._input.data import Sample
from ..._results.errors import ErrorModel
from ..._results.fit import Fit
from ..._results.test_result import TestResult
from ..._storage import storable
from ..._study import Request
from .estimate import COVARIANCES, ROBUST, Estimate, kurtosis, sandwich_warnings
from .identification import Strength, least_squares_notes, strengths, weak_warnings
from .model import Model
from .plan import SimultaneousPlan
from .prediction import forecast, predict
from .sampler import SimultaneousSampler, sampler
from .structure import Observations, Structure

if TYPE_CHECKING:
    import pandas as pd


class Overidentification(NamedTuple):
    """The likelihood ratio of a system against its unrestricted reduced form."""

    statistic: float
    df: int
    pvalue: float
    """From the bootstrap."""
    p_uncorrected: float
    """From chi-square."""
    failed: int
    """Draws that did not converge. The highest likelihood that they reached is used."""


@dataclass(frozen=True)
class _Names(Names):
    """Coefficients that the user named keep their bare names."""

    named: tuple[int, ...] = ()

    @cached_property
    def labels(self) -> tuple[str, ...]:
        pairs = enumerate(zip(self.equations, self.terms, strict=True))
        return tuple(term if k in self.named else f"[{e}]{term}" for k, (e, term) in pairs)

    @cached_property
    def positions(self) -> dict[str, dict[str, int]]:
        """A named coefficient answers to every equation, so that any two can be compared."""
        places = Names(self.equations, self.terms, self.system).positions
        return places | {self.terms[k]: dict.fromkeys(self.equations, k) for k in self.named}


@storable("simultaneous-fit")
@dataclass(frozen=True, eq=False, repr=False)
class SimultaneousFit(Fit):
    """A system fitted by `simultaneous`.

    Its `test`, `summary`, `tidy`, `confint`, `true_size` and `power` take two further options.

    statistic : {"lr", "wald", "lm"}
        The likelihood ratio, Wald or score statistic. Estimators other than FIML use Wald's.
    cov : str
        The covariance of FIML's Wald statistic, if not the fit's own.
    """

    _sample: Sample
    _structure: Structure
    _data: Observations
    _estimator: str
    _cov: str
    _result: Estimate | None = None
    _is_system: ClassVar[bool] = True
    _has_fixed_regressors = False

    @property
    def se(self) -> Vector:
        """The coefficients' standard errors, before any correction."""
        self._require_convergence()
        return super().se

    @property
    def cov(self) -> Matrix:
        """The coefficients' estimated covariance."""
        self._require_convergence()
        return super().cov

    @property
    def sigma(self) -> Matrix:
        """The residuals' covariance, with the number of rows as divisor."""
        return self._labelled(self._residuals.T @ self._residuals / self.nobs, self._equations)

    @property
    def loglik(self) -> float:
        """The normal log-likelihood at the estimate, with `sigma` as the errors' covariance."""
        return self._fitted.loglik + self._structure.log_jacobian(self._data)

    @property
    def converged(self) -> bool:
        """Whether the estimate is a maximum, with a negative definite Hessian."""
        return self._fitted.converged

    @property
    def diagnostics(self) -> dict[str, object]:
        """Figures about the estimate, each where it applies.

        `iterations` of FIML; the rank of the `instruments`; LIML's `kappa` by equation; the largest
        `kurtosis` of a predetermined variable; the largest `leverage` of a period; and
        `sandwich_shortfall`, the largest share of a variance that the sandwich is expected to miss.
        """
        result, figures = self._fitted, dict[str, object](kurtosis=kurtosis(self._model))
        if self._estimator == "fiml":
            figures["iterations"] = result.iterations
        if result.instruments is not None:
            figures["instruments"] = result.instruments
        if self._estimator == "liml":
            figures["kappa"] = dict(zip(self._equations, result.kappa.tolist(), strict=True))
        if result.leverage is not None:
            figures.update(leverage=result.leverage[0], sandwich_shortfall=result.leverage[2])
        return figures

    def predict(self, data: Data = None, *, dynamic: bool = False) -> Matrix:
        """Solve the system for every endogenous variable, with its errors at zero.

        Parameters
        ----------
        data : frame or dict, optional
            New predetermined variables, with the earlier rows that their lags need. By default
            the fitted rows.
        dynamic : bool
            Feed the solution into later periods' lags, rather than the observed values.
        """
        self._require_response()
        return predict(self._model, self._estimate, data, checks.flag("dynamic", dynamic))

    def _forecast(self, data: Data, level: float, run: Run) -> pd.DataFrame:
        self._require_convergence()
        return forecast(self._model, self._fitted, data, level, run)

    def overidentification(
        self,
        *,
        draws: int = 999,
        seed: int = 0,
        threads: int | None = None,
        resample: Resample = "auto",
    ) -> Overidentification:
        """Test a linear system's FIML fit against its unrestricted reduced form.

        The result has `statistic`, `df`, the bootstrap's `pvalue`, `p_uncorrected` and `failed`.
        """
        self._require_response()
        draws = checks.whole_number("draws", draws, 1, checks.MAX_DRAWS)
        options = Options("bootstrap", draws, checks.seed(seed), checks.threads(threads))
        scheme = checks.choice("resample", resample, checks.SCHEMES)
        return self._overidentification(options._replace(resample=scheme))

    def _overidentification(self, options: Options) -> Overidentification:
        """The bootstrap runs only if the method is one."""
        df = self._surplus()
        if not df:
            raise TruesizeError(
                "The system is just identified, so it has no restrictions to test."
                if df == 0
                else "The over-identification test needs a linear system and estimator='fiml'."
            )
        result = self._fitted
        assert result.reduced_form is not None
        statistic = max(2 * (result.reduced_form - result.loglik), 0.0)
        plain = float(Reference(df).pvalue(np.sqrt(statistic) if df == 1 else statistic / df))
        if options.method not in ("auto", "bootstrap"):
            return Overidentification(statistic, df, plain, plain, 0)
        asked = question(options, "two-sided")
        found = self._model.system.overidentification(result.coef, statistic, asked)[0]
        return Overidentification(statistic, df, found.pvalue, plain, found.unconverged)

    def _surplus(self) -> int | None:
        """The number of over-identifying restrictions, where they can be tested."""
        result = self._fitted
        if self._estimator != "fiml" or result.reduced_form is None or result.instruments is None:
            return None
        return len(self._equations) * result.instruments - len(result.coef)

    @cached_property
    def _model(self) -> Model:
        return Model(self._sample, self._structure, self._data, self._estimator, self._cov)

    @property
    def _fitted(self) -> Estimate:
        self._require_response()
        assert self._result is not None
        return self._result

    def _require_convergence(self) -> None:
        if not self.converged:
            raise TruesizeError(self._warnings()[0])

    @property
    def _equations(self) -> list[str]:
        return [equation.name for equation in self._sample.equations]

    @property
    def _estimate(self) -> Floats:
        return self._fitted.coef

    @property
    def _covariance(self) -> Floats:
        return self._fitted.covariance

    @property
    def _residuals(self) -> Floats:
        return self._fitted.residuals.T

    @cached_property
    def _names(self) -> Names:
        plain = Names.of(self._sample.equations, True)
        return _Names(plain.equations, plain.terms, True, self._structure.named)

    @property
    def _methods(self) -> tuple[str, ...]:
        return (
            "uncorrected",
            "asymptotic",
            *["analytic"] * (self._estimator == "fiml"),
            *["sandwich"] * self._is_linear,
            "bootstrap",
        )

    @property
    def _is_linear(self) -> bool:
        return self._model.system.is_linear()

    @cached_property
    def _error_model(self) -> ErrorModel:
        return ErrorModel(self._sample, True)

    def _needs_constant_variance(self, method: object, resample: object, options: Options) -> bool:
        is_robust = options.own["statistic"] == "wald" and options.own.get("cov") in ROBUST
        return super()._needs_constant_variance(method, resample, options) and (
            resample == "normal" or not is_robust
        )

    def _regressors(self) -> list[Floats]:
        """The predetermined variables."""
        lags = self._data.path[:, len(self._structure.endogenous) :]
        return [np.column_stack([np.ones(self.nobs), self._data.exogenous, lags])]

    def _checked_regressions(self) -> list[tuple[Floats, Floats]]:
        """The errors should owe nothing to the predetermined variables."""
        X = self._regressors()[0][:, : max(self.nobs // 2, 1)]
        regressions = []
        for u, y in zip(self._residuals.T, self._responses(), strict=True):
            reduced_form = 0 if y is None else X @ np.linalg.lstsq(X, y - u, rcond=None)[0]
            regressions.append((reduced_form + u, X))
        return regressions

    def _responses(self) -> list[Floats | None]:
        """Where the left side is an endogenous variable or its logarithm."""
        levels = self._structure.levels(self._data.path).T
        sides = dict(zip(self._structure.endogenous, levels, strict=True))
        sides |= {f"log({name})": np.log(y) for name, y in sides.items() if y.min() > 0}
        return [sides.get(equation.response or "") for equation in self._sample.equations]

    def _serial_advice(self) -> str:
        return (
            "If the errors persist, the tests can reject far too often. Add lags to the equations."
        )

    def _own_options(self) -> checks.Choices:
        options: dict[str, tuple[str, ...]] = {
            "statistic": ("wald",),
        }
        if self._estimator == "fiml":
            options.update(statistic=("lr", "wald", "lm"), cov=(self._cov, *COVARIANCES))
        return options

    def _restrictions(self, given: object) -> Hypothesis:
        """Denominators stay, so that the usual methods are the delta method's for a ratio too."""
        return read_restrictions(given, self._names, self._hypothesis, self._estimate, True)

    def _test_plan(self, hypothesis: Hypothesis, options: Options) -> TestPlan:
        """Normal draws, asked for by name, bootstrap the delta method's statistic itself."""
        is_named = (options.method, options.resample) == ("bootstrap", "normal")
        if is_named and isinstance(hypothesis, NonlinearHypothesis):
            return self._plan(hypothesis, options)
        return self._any_plan(hypothesis, options)

    def _test(self, given: object, options: Options, alternative: str = "two-sided") -> TestResult:
        """With a nonlinear hypothesis, `cov=` alone asks for Wald's statistic."""
        if options.own.get("cov", self._cov) != self._cov:
            try:
                self._hypothesis(given)
            except TruesizeError:
                options = by_wald(options)
        return super()._test(given, options, alternative)

    def _plan(self, hypothesis: Hypothesis, options: Options) -> SimultaneousPlan:
        cautions = weak_warnings(self._strengths)
        return SimultaneousPlan(self._model, self._fitted, hypothesis, options, cautions)

    @cached_property
    def _strengths(self) -> list[Strength]:
        return strengths(self._model, self._fitted, self._regressors()[0])

    def _least_squares_notes(self) -> tuple[str, ...]:
        is_limited = self._estimator in ("2sls", "liml")
        return least_squares_notes(self._strengths, self._estimator) if is_limited else ()

    def _sampler(self, hypothesis: Hypothesis, request: Request) -> SimultaneousSampler:
        return sampler(self._model, self._result, self._names, hypothesis, request)

    def _simulated_names(self) -> tuple[str, ...]:
        return self._structure.endogenous

    def _covariance_name(self) -> str:
        return self._cov if self._estimator == "fiml" else self._estimator

    def _description(self, options: Options) -> tuple[str, ...]:
        own, structure = options.own, self._structure
        statistic = {"lr": "likelihood ratio", "lm": "score", "wald": "Wald"}[str(own["statistic"])]
        law = "chi-square"
        if options.method == "analytic":
            law = "chi-square after Bartlett's scaling"
        elif options.method == "sandwich":
            statistic, law = "sandwich", "t or F"
        elif options.method in ("auto", "bootstrap"):
            kind = "dynamic" if structure.lags else "static"
            law = f"a {kind} bootstrap ({scheme_words(options)})"
            law += ", unless another method is named" * (options.method == "auto")
        return (
            f"Simultaneous equations by {self._estimator.upper()}",
            f"{len(self._equations)} equation(s), {len(structure.identities)} identities, "
            f"{self.nobs:,} rows; log-likelihood {self.loglik:.4f}; standard errors: "
            f"{self._covariance_name()}, divisor T.",
            f"The {statistic} statistic is referred to {law}; uncorrected: chi-square.",
        )

    def _warnings(self) -> list[str]:
        result, messages = self._fitted, []
        if not result.converged:
            messages.append(
                f"FIML did not converge in {result.iterations} iterations, so there are no "
                "standard errors or Wald tests. Try other start values or random_starts=20; the "
                "likelihood may have no maximum."
            )
        if result.jacobian_changes_sign or result.several_solutions:
            where = "between periods" if result.jacobian_changes_sign else "away from the data"
            messages.append(
                f"The Jacobian's determinant changes sign {where}, so the system can have several "
                "solutions, and the map from variables to errors is not one-to-one. Predictions "
                "and simulations take the solution on the data's side."
            )
        return [*messages, *sandwich_warnings(self._model, self._cov, result)]

    def _notes(self, options: Options) -> tuple[str, ...]:
        notes = [*self._warnings(), *self._least_squares_notes()]
        if self._fitted.random_gain > 1e-4:
            notes.append("A random start found a higher maximum than the usual start; it is shown.")
        if self._surplus():
            test = self._overidentification(options)
            pvalues = f"uncorrected p = {test.p_uncorrected:.2g}"
            if options.method in ("auto", "bootstrap"):
                pvalues = f"bootstrap p = {test.pvalue:.3g} (uncorrected {test.p_uncorrected:.2g})"
            notes.append(
                f"Over-identification: LR = {test.statistic:.2f} on {test.df} restriction(s), "
                f"{pvalues}."
            )
        return tuple(notes)

    def _facts(self) -> dict[str, object]:
        facts = {"estimator": self._estimator, "loglik": self.loglik, "converged": self.converged}
        return {**facts, "endogenous": list(self._structure.endogenous), **self.diagnostics}
