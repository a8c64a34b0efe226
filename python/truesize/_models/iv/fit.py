"""The result of `iv`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._base.engine import Run
from ..._base.errors import TruesizeError, listing, warn
from ..._base.types import Data, Floats
from ..._inference import Hypothesis, Options
from ..._inference.curved import LinearTests
from ..._results.checks import Checks
from ..._storage import storable
from ..._study import Request, Sampler
from ..._study.own import Source
from ..._study.stress import Scenarios
from ..cluster import SandwichFit, run_checks, scenarios, standard_errors
from . import diagnostics
from .diagnostics import Overidentification
from .model import IvModel
from .plan import IvPlan
from .robust import METHODS, ONE_SIDED, RobustTests
from .sampler import OWN_TRUTH, IvSampler

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {"2sls": "Two-stage least squares", "liml": "LIML", "fuller": "Fuller's estimator"}
_NONLINEAR = (
    "Inference on a function that is not linear assumes strong instruments. Only the test of a "
    "ratio of linear combinations does not, and the search for its set can miss a piece."
)
_WEAK = {"strength": 1.0, "endogeneity": 0.95}


@storable("iv fit")
@dataclass(frozen=True, eq=False, repr=False)
class IvFit(SandwichFit):
    """One equation fitted with instruments.

    Its methods of testing are `analytic` (the calibrated conditional likelihood ratio), `ar`
    (Anderson and Rubin's), `asymptotic` (the ratio without calibration) and `uncorrected` (the
    usual t or F). A study's `truth` takes the instruments' `strength` and the `endogeneity`, each
    one number or one for each endogenous regressor, and the errors' `variances`, `correlation`
    within a cluster and `rho`.
    """

    _model: IvModel
    _has_instruments = True

    @property
    def kappa(self) -> float:
        """The estimator's place in the k-class: 1 for 2SLS."""
        return self._model.second.kappa

    def first_stage(self) -> pd.DataFrame:
        """The instruments' strength, with a row for each endogenous regressor.

        `F` and `p_value` test the excluded instruments on the fit's covariance. With one endogenous
        regressor, compare `effective_F` with `critical_value`, at which a 5% test rules out a bias
        of 10% in 2SLS. With several, read `conditional_F`. The default test needs none of them.
        """
        import pandas as pd

        return pd.DataFrame(diagnostics.first_stages(self._model)).set_index("regressor")

    def overidentification(self) -> Overidentification:
        """Test that every instrument points to the same coefficients.

        The result has `statistic`, `df`, `pvalue` and `p_uncorrected`. The test holds its level
        with weak instruments, and then has little power.
        """
        return diagnostics.overidentification(self._model)

    @cached_property
    def _agreement(self) -> Overidentification | None:
        with suppress(TruesizeError):
            return self.overidentification()
        return None

    @property
    def _methods(self) -> tuple[str, ...]:
        return METHODS

    def _options(self, given: Mapping[str, object]) -> Options:
        options = super()._options(given)
        _refuse_draws(options.resample)
        return options

    def _plan(self, hypothesis: Hypothesis, options: Options) -> IvPlan:
        return IvPlan(self._model, hypothesis, options)

    def _table_plans(self, options: Options) -> Callable[[int, Hypothesis], IvPlan]:
        model = self._model
        return lambda j, hypothesis: IvPlan(model, hypothesis, options, model.supports[j])

    def _linear_tests(
        self, options: Options, progress: Callable[[int], object] | None = None
    ) -> LinearTests:
        return replace(super()._linear_tests(options, progress), cautions=(_NONLINEAR,))

    def _sampler(self, hypothesis: Hypothesis, request: Request) -> IvSampler:
        _refuse_draws(request.resample)
        if {*request.chosen_methods(("auto", *METHODS), ("auto",))} != {"uncorrected"}:
            if request.alternative != "two-sided":
                raise TruesizeError(ONE_SIDED.replace("method=", "methods="))
            RobustTests(self._model, hypothesis.H, f"{hypothesis.text!r:.200}")
        if request.errors.law == "multivariate-t":
            raise TruesizeError("errors='multivariate-t' is for systems. Use errors='t'.")
        return IvSampler.of(self._model, hypothesis.H, request)

    def _source(self, hypothesis: Hypothesis, sampler: Sampler, request: Request) -> Source:
        assert isinstance(sampler, IvSampler)
        changes = self._changes(hypothesis, self._estimate)
        changes[:, 0] += self._estimate
        with_slopes = replace(sampler, slopes=changes[self._model.controls :])
        return super()._source(hypothesis, with_slopes, request)

    def _simulated_names(self) -> list[str]:
        return [self._model.equation.name, *self._model.endogenous]

    def _drawn(self, request: Request) -> Request:
        own = {name: value for name, value in request.truth.items() if name in OWN_TRUTH}
        rest = {name: value for name, value in request.truth.items() if name not in own}
        drawn = super()._drawn(replace(request, truth=rest))
        return replace(drawn, truth={**drawn.truth, **own})

    def _scenarios(self, hypothesis: Hypothesis) -> tuple[Scenarios, str]:
        """The variance moves with an instrument, unless only controls are tested."""
        model, p = self._model, self._model.controls
        is_structural = bool(hypothesis.H[:, p:].any())
        controls = hypothesis.H[:, :p].any(0) * float(not is_structural)
        tested = np.append(controls, [is_structural] * len(model.excluded))
        found, note = scenarios(model.auxiliary, tested[None])
        flipped = found["own residuals"]

        def own_residuals(request: Request) -> Request:
            changed, kept = flipped(request), {"strength"} & request.truth.keys()
            return replace(changed, truth={**changed.truth, **{n: request.truth[n] for n in kept}})

        found["own residuals"] = own_residuals
        found["weak instruments"] = lambda own: replace(own, truth={**own.truth, **_WEAK})
        return found, f"{note} Weak instruments have a strength of 1 and an endogeneity of 0.95."

    def _study_notes(self, request: Request) -> tuple[str, ...]:
        groups = "clusters" if self._sample.clusters else "rows"
        return (
            f"The samples assume fixed, valid instruments and independent {groups}, and draw both "
            "stages afresh. Unless given, the strength, the endogeneity and the variances come "
            "from the fit.",
        )

    def _checked_regressions(self) -> list[tuple[Floats, Floats]]:
        weighted = self._sample.weighted(self._model.auxiliary.equation)
        assert weighted.y is not None
        return [(weighted.y, weighted.X)]

    def _serial_advice(self) -> str:
        groups = "unit" if self._sample.units is not None else "long blocks of time"
        return f"If the errors persist, the tests can reject far too often. Cluster by {groups}."

    def _checks(self, run: Run, only: Sequence[str] | None = None) -> Checks:
        if self._sample.clusters or self._sample.effects:
            found = run_checks(self._model.auxiliary, self._error_model, run, only)
        else:
            found = super()._checks(run, only and [*only, "lag 1", "lag 2"])
        if (test := self._agreement) is None:
            return found
        figures = (test.statistic, test.pvalue, diagnostics.DISAGREE)
        return found._including("over-identification", self._model.equation.name, *figures)

    def _forecast(self, data: Data, level: float, run: Run) -> pd.DataFrame:
        found = super()._forecast(data, level, run)
        warn(
            f"The forecasts take {listing(self._model.endogenous)} to be set from outside, and "
            "their intervals assume strong instruments. To forecast values that arise as they did "
            "in the sample, use ols()."
        )
        return found

    def _about(self) -> dict[str, object]:
        stages = diagnostics.first_stages(self._model)
        return super()._about() | {"first_stage": [own._asdict() for own in stages]}

    def _premise(self) -> str:
        return "valid instruments"

    def _lag_cautions(self) -> list[str]:
        lags, controls = self._sample.lags, self._names.terms[: self._model.controls]
        found = [term for term in lags.terms if term in controls] if lags else []
        message = (
            f"The lagged response, {listing(found)}, is taken as exogenous. That is approximate in "
            "a short series, and wrong with autocorrelated errors or a short panel's unit effects."
        )
        return [message] if found else []

    def _description(self, options: Options) -> tuple[str, ...]:
        model = self._model
        kappa = f" (kappa = {self.kappa:.6g})" * (model.estimator != "2sls")
        title = f"{_TITLES[model.estimator]}{kappa} of {self._response_name()}, {self.nobs:,} rows"
        return (
            title,
            f"Endogenous: {listing(model.endogenous)}. Instruments: {listing(model.excluded, 12)}.",
            *self._effects_and_weights(),
            standard_errors(model),
            _tests(model, options.method),
            *diagnostics.lines(diagnostics.first_stages(model), self._agreement),
        )

    def _notes(self, options: Options) -> tuple[str, ...]:
        return self._cautions()

    def _facts(self) -> dict[str, object]:
        model, agreement = self._model, self._agreement
        return super()._facts() | {
            "estimator": model.estimator,
            "kappa": self.kappa,
            "instruments": list(model.excluded),
            "overidentification": agreement and agreement._asdict(),
        }


def _refuse_draws(resample: str) -> None:
    if resample != "auto":
        raise TruesizeError("The tests after iv() draw nothing. Leave out resample=.")


def _tests(model: IvModel, method: str) -> str:
    usual = f"t({model.usual_df})"
    if method == "uncorrected":
        return f"Tests use {usual}, and assume strong instruments."
    is_plain = method == "ar" or len(model.excluded) == len(model.endogenous)
    statistic = "Anderson and Rubin's statistic" if is_plain else "the conditional likelihood ratio"
    law = "the F law" if model.cov == "classical" else "Hotelling's law"
    calibration = "without calibration" if method == "asymptotic" else f"calibrated by {law}"
    return (
        f"Tests use {statistic} (its signed root is shown), {calibration}, and allow for weak "
        f"instruments. Standard errors and uncorrected tests, on {usual}, do not."
    )
