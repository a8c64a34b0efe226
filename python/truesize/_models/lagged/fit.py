"""What a fit does differently when it regenerates its lags."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..._base.engine import Run
from ..._base.errors import listing
from ..._base.types import Vector
from ..._inference import Hypothesis, Options, TestPlan, scheme_words
from ..._input.caveats import overlapping_horizons, shifted_columns
from ..._results.checks import LAGGED_ADVICE
from ..._results.fit import Fit
from ..._results.table import first_twins
from ..._study import Request, Sampler
from .hooks import Recursive
from .model import explaining, lag_columns
from .plan import LaggedPlan, regenerates
from .sampler import LaggedSampler, held_coefficients

if TYPE_CHECKING:
    from ..._core.engine import Verdict

_FEW_PERIODS = 10
_Model = TypeVar("_Model", bound=Fit)


class LaggedFit(Recursive):
    """Goes before a model's own class among the bases."""

    @classmethod
    def _replacing(cls, fit: _Model) -> _Model:
        """The same fit as one of this class, if its lags can be regenerated."""
        lags = fit._sample.lags
        if lags and lags.is_recursive and not fit._error_model.is_serial:
            own = cls(*(getattr(fit, field.name) for field in fields(fit)))  # type: ignore[arg-type]
            assert isinstance(own, type(fit))
            return own
        return fit

    @property
    def median_unbiased(self) -> Vector:
        """For each equation whose only lag is its own, a median-unbiased estimate of that lag.

        It is the lowest value at which the statistic is the median of its draws, on the default
        draws and seed. Least squares falls short of it, most of all near a unit root.
        """
        found = self._medians
        return self._labelled(np.array([*found.values()]), [*found], "median_unbiased")

    @cached_property
    def _twins(self) -> list[int]:
        return first_twins(self._estimate, self._covariance)

    @cached_property
    def _medians(self) -> dict[str, float]:
        sample, columns = self._sample, lag_columns(self._sample)
        assert sample.lags is not None
        starts = np.cumsum([0, *(len(equation.terms) for equation in sample.equations)])
        foreign = {link[0] for link in sample.lags.links if link[0] != link[2]}
        found, known = {}, dict[int, float]()
        for i, column in columns:
            j = int(starts[i]) + column
            is_alone = i not in foreign and sum(other == i for other, _ in columns) == 1
            if is_alone and self._std_errors[j] > 0:
                twin = self._twins[j]
                if twin not in known:
                    row, run = np.eye(1, len(self._names), j), Run(0, self._default_draws)
                    with explaining(sample):
                        known[twin] = self._lagged.median_unbiased(row, run)
                found[self._names.labels[j]] = known[twin]
        return found

    def _plan(self, hypothesis: Hypothesis, options: Options) -> TestPlan:
        fixed = self._fixed_plan(hypothesis, options)
        return LaggedPlan(fixed, self._lagged, self._sample, hypothesis)

    def _table_plans(self, options: Options) -> Callable[[int, Hypothesis], TestPlan]:
        intervals: dict[int, dict[float, Verdict]] = {}

        def plan(position: int, hypothesis: Hypothesis) -> TestPlan:
            own = self._plan(hypothesis, options)
            assert isinstance(own, LaggedPlan)
            own.intervals = intervals.setdefault(self._twins[position], {})
            return own

        return plan

    def _sampler(self, hypothesis: Hypothesis, request: Request) -> Sampler:
        if request.is_released:
            return super()._sampler(hypothesis, request)
        truth = dict(request.truth)
        # `simulate` without a hypothesis draws from the estimates.
        given = truth.pop("coef", {} if request.hypothesis is not None else self._estimate)
        fixed = super()._sampler(hypothesis, replace(request, truth=truth))
        held = held_coefficients(self, hypothesis.H, given)
        return LaggedSampler(self, fixed, hypothesis.H, hypothesis.h, *held, request.as_published)

    def _lag_cautions(self) -> list[str]:
        periods = self._error_model.span
        short = (
            f"With a lagged response and only {periods} periods, the default test can reject 6 to "
            f"9% of true hypotheses. Use {_FEW_PERIODS} periods or more, or a stricter level."
        )
        found = overlapping_horizons(self._sample) + shifted_columns(self._sample)
        return [short] * (periods < _FEW_PERIODS) + found

    def _description(self, options: Options) -> tuple[str, ...]:
        if not regenerates(options):
            return super()._description(options)
        # A model describes its bootstrap last.
        *lines, _ = super()._description(options._replace(method="bootstrap"))
        lines.append(
            "A bootstrap imposes the hypothesis, regenerates the lags and takes "
            f"{scheme_words(options)}."
        )
        usual = dict(zip(self._names.labels, self._estimate, strict=True))
        terms = dict(zip(self._names.labels, self._names.terms, strict=True))
        shown = {
            label: f"{value:.4g} (estimate {usual[label]:.4g})"
            for label, value in self._medians.items()
            if not math.isnan(value)
        }
        medians = [f"{label} {figures}" for label, figures in shown.items()]
        pooled = {f"{terms[label]} {figures}" for label, figures in shown.items()}
        if len(pooled) == 1 and len(shown) == len(self._sample.equations) > 1:
            medians = [*pooled]
        return (*lines, *[f"Median-unbiased: {listing(medians, 12)}."] * bool(medians))

    def _facts(self) -> dict[str, object]:
        return super()._facts() | {"median_unbiased": self._medians}

    def _assumptions(
        self, rows: Sequence[Mapping[str, object]], options: Options
    ) -> tuple[str, tuple[str, ...]]:
        line, notes = super()._assumptions(rows, options)
        if regenerates(options):
            line = (
                "The tests assume errors uncorrelated over time and that the other regressors are "
                "fixed, but not a constant variance."
            )
        return line, notes

    def _serial_advice(self) -> str:
        return LAGGED_ADVICE

    def _study_notes(self, request: Request) -> tuple[str, ...]:
        if request.is_released:
            return super()._study_notes(request)
        return (
            "Each sample regenerates the lags from the data's first periods, at the fit under the "
            "hypothesis or at truth['coef']. The other regressors are fixed.",
        )
