"""The fit with panel-corrected standard errors."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..._base import checks
from ..._base.engine import NORMAL, Run
from ..._base.errors import TruesizeError, listing, warn
from ..._base.labelled import in_order
from ..._base.types import Data, Floats, Labels, Matrix, Vector
from ..._core import pcse as core
from ..._inference import Hypothesis, Options, scheme_words
from ..._input.data import Equation, Sample, grouped_sample
from ..._input.rho import rho_values
from ..._results.effects import AbsorbingFit, require_distinct
from ..._results.errors import ErrorModel
from ..._storage import storable
from ..._study import Request
from .panel import Estimates, Panel, Regression
from .plan import REFUSAL, PcsePlan
from .sampler import PcseSampler, covariance_root

_FEW_PERIODS = 10
_Fit = TypeVar("_Fit", bound="PcseFit")


def pcse_fit(
    formula: object,
    data: Data = None,
    *,
    unit: Labels = None,
    time: Labels = None,
    weights: object = None,
    ar1: bool = False,
    rho: object = None,
    consecutive: bool = False,
) -> PcseFit:
    """`ols(..., cov="pcse")`. `rho` is `common` (the default with `ar1`), `unit` or known."""
    ar1 = checks.flag("ar1", ar1)
    if unit is None or time is None:
        raise TruesizeError(
            "Panel-corrected errors need to know each row's unit and period. Give unit= and time=."
        )
    if isinstance(rho, str) and not ar1:
        raise TruesizeError(f"rho={rho!r} applies to AR(1) errors. Add ar1=True.")
    ar1 = ar1 or rho is not None
    keys = {"unit": unit, "time": time, "weights": weights}
    sample = grouped_sample(formula, data, **keys, serial=ar1, consecutive=consecutive)
    panel = Panel.of(sample, rho if rho is not None else "common" if ar1 else 0.0)
    require_distinct(sample)
    fit = PcseFit._of(sample, panel, ar1)
    for message in fit._bound_notes() if fit._has_response else ():
        warn(message)
    return fit


def _settle_variances(covariance: Floats, equation: Equation, panel: Panel) -> None:
    """Refuse a negative variance, unless it is a zero that rounding has pushed below."""
    assert equation.y is not None
    with np.errstate(over="ignore"):
        scales = np.abs(equation.y).max() / np.abs(equation.X).max(0)
    if not np.isfinite(covariance).all() or scales.min() < 1e-140:
        raise TruesizeError(
            "A coefficient's variance is too large or too small to represent. Rescale the response "
            "and the regressors."
        )
    for j in np.flatnonzero(covariance.diagonal() < 0):
        if not panel.is_balanced and math.sqrt(-covariance[j, j]) > 1e-7 * scales[j]:
            raise TruesizeError(
                f"The variance of {equation.terms[j]!r} comes out negative, because the units' "
                "covariances rest on different periods. Keep to the periods that the units share, "
                "or leave out the units with few rows."
            )
        covariance[j, j] = 0.0


@storable("pcse fit")
@dataclass(frozen=True, eq=False, repr=False)
class PcseFit(AbsorbingFit):
    """Pooled least squares, after any Prais-Winsten step, with panel-corrected standard errors.

    Its tests are `bootstrap` (the default), `sandwich`, `uncorrected` and `asymptotic`. In a
    study, `truth` takes `sigma` and `rho`.
    """

    _sample: Sample
    _panel: Panel
    _ar1: bool
    _estimates: Estimates | None

    @classmethod
    def _of(cls: type[_Fit], sample: Sample, panel: Panel, ar1: bool) -> _Fit:
        model = Regression.of(sample, panel)
        solver = model.core
        if model.equation.y is None:
            return cls(sample, panel, ar1, None)
        with model.explaining():
            estimates = Estimates(**vars(solver.fit(model.y)))
        _settle_variances(estimates.covariance, model.equation, panel)
        return cls(sample, panel, ar1, estimates)

    @property
    def rho(self) -> Vector | float:
        """The common AR(1) coefficient, or one per unit: zero without `ar1`."""
        if self._panel.rho == "common" or not self._ar1:
            return float(self._fitted.rho[0])
        return self._labelled(self._fitted.rho, self._panel.units, "rho")

    @property
    def rho_raw(self) -> Vector | None:
        """Each unit's estimate before any bound or average; None unless rho is estimated."""
        if not self._panel.estimates_rho:
            return None
        return self._labelled(self._fitted.slopes, self._panel.units, "rho_raw")

    @property
    def sigma(self) -> Matrix:
        """The units' error covariances, each from the periods that the pair shares."""
        root, lengths = self._fitted.root, self._panel.lengths
        scaled = root * np.sqrt(lengths)[:, None]
        shared = self._panel.shared_periods()
        return self._labelled(scaled @ scaled.T * (shared > 0) / shared.clip(1), self._panel.units)

    @cached_property
    def _fitted(self) -> Estimates:
        self._require_response()
        assert self._estimates is not None
        # A fit may have been stored with the coefficients of its effects' dummies.
        own, kept = self._estimates, slice(len(self._names))
        return replace(
            own, coefficients=own.coefficients[kept], covariance=own.covariance[kept, kept]
        )

    @property
    def _estimate(self) -> Floats:
        return self._fitted.coefficients

    @property
    def _covariance(self) -> Floats:
        return self._fitted.covariance

    @property
    def _residuals(self) -> Floats:
        if self._sample.effects:
            return self._model.core.residuals(self._model.y)
        return self._model.y - self._model.X @ self._fitted.coefficients

    @cached_property
    def _model(self) -> Regression:
        return Regression.of(self._sample, self._panel)

    @property
    def _methods(self) -> tuple[str, ...]:
        return ("uncorrected", "asymptotic", "sandwich", "bootstrap")

    def _plan(self, hypothesis: Hypothesis, options: Options) -> PcsePlan:
        return PcsePlan(self._model, self._fitted, hypothesis, options)

    def _sampler(self, hypothesis: Hypothesis, request: Request) -> PcseSampler:
        panel, estimates = self._panel, self._estimates
        known = None if panel.estimates_rho else panel.rho
        root = None if estimates is None else estimates.root
        truth = request.true_values({"sigma": root, "rho": estimates.rho if estimates else known})
        if root is None or "sigma" in request.truth:
            root = covariance_root(in_order("sigma", truth["sigma"], panel.units), len(panel.units))
        rho = tuple(rho_values(truth["rho"], panel.units).tolist())
        sampler = PcseSampler(self._model, hypothesis.H, root, rho)
        # An empty run refuses a hypothesis that has no test.
        sampler.simulate(np.zeros(len(hypothesis.h)), NORMAL, None, Run(0, 0))
        if request.resample != "normal" and not request.is_released and sampler.is_blind:
            warn(REFUSAL)
        return sampler

    @cached_property
    def _error_model(self) -> ErrorModel:
        rho = tuple(self._estimates.rho.tolist()) if self._ar1 and self._estimates else ()
        return ErrorModel(self._sample, True, rho, is_rho_estimated=self._panel.estimates_rho)

    def _covariance_name(self) -> str:
        return "panel-corrected"

    def _description(self, options: Options) -> tuple[str, ...]:
        panel, rho = self._panel, self._fitted.rho
        estimator = "Prais-Winsten regression" if self._ar1 else "Pooled OLS"
        lines = [
            f"{estimator} of {self._response_name()} with panel-corrected standard errors",
            f"{self.nobs:,} rows: {len(panel.units):,} units, {panel.span:,} periods. Covariances "
            "are divided by the number of periods.",
            *self._effects_and_weights(),
        ]
        if self._ar1:
            kind = {"common": "one for all units", "unit": "by unit"}.get(str(panel.rho), "known")
            spread = f"{rho.min():.3f}" + f" to {rho.max():.3f}" * bool(rho.min() < rho.max())
            lines.append(f"AR(1) errors: rho = {spread} ({kind}).")
        usual = self._model.law(options.method, 1).name
        if options.method == "sandwich":
            return (*lines, f"Uncorrected p-values use {usual}.")
        if options.method not in ("auto", "bootstrap"):
            return (*lines, f"Tests and intervals use the {usual} law, with no correction.")
        return (
            *lines,
            f"A bootstrap imposes the hypothesis and takes {scheme_words(options)}. Uncorrected "
            f"p-values use {usual}.",
        )

    def _notes(self, options: Options) -> tuple[str, ...]:
        panel, notes = self._panel, list(self._bound_notes())
        if not panel.is_balanced:
            fewest = np.argsort(panel.lengths, kind="stable")[: (panel.lengths < panel.span).sum()]
            short = listing(f"{panel.units[i]} {panel.lengths[i]}" for i in fewest)
            notes.append(
                f"The panel is unbalanced (periods out of {panel.span:,}: {short}). Every row is "
                "used, and each pair's covariance rests on the periods that the two units share."
            )
        if panel.span < _FEW_PERIODS:
            notes.append(
                f"Only {panel.span} periods inform the covariances. The size of the tests was not "
                f"measured below {_FEW_PERIODS}."
            )
        return tuple(notes)

    def _bound_notes(self) -> tuple[str, ...]:
        panel, slopes = self._panel, self._fitted.slopes
        beyond = np.flatnonzero(np.abs(slopes) > core.RHO_BOUND)
        if not len(beyond):
            return ()
        raw = listing(f"{panel.units[i]} ({slopes[i]:.3f})" for i in beyond)
        used = "1 in the average" if panel.rho == "common" else f"{core.RHO_BOUND}"
        return (
            f"The estimate of rho reaches a unit root for {raw}, and is held at plus or minus "
            f"{used}; rho_raw keeps it. Consider unit effects or first differences.",
        )

    def _facts(self) -> dict[str, object]:
        panel = self._panel
        facts: dict[str, object] = {
            "units": len(panel.units),
            "periods": panel.span,
            "balanced": panel.is_balanced,
        }
        rho = dict(zip(panel.units, self._fitted.rho.tolist(), strict=True))
        return facts | ({"rho": rho} if self._ar1 else {})
