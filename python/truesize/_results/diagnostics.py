"""A fit's `check` and `stress`, and what its summary says of its assumptions."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .._base import checks
from .._base.engine import Run
from .._base.errors import TruesizeError, listing
from .._base.types import (
    Alternative,
    ErrorsLike,
    FimlCovariance,
    FimlStatistic,
    Floats,
    HypothesisLike,
    Resample,
    Truth,
)
from .._base.waiting import with_clock
from .._inference import Hypothesis, Names, Options, read_hypothesis
from .._input.data import Sample
from .._study import Request, Study, StudyMethods, run_study, stress
from .._study.request import Methods, OwnErrors
from .._study.settings import LEVELS
from .._study.stress import Scenarios
from .checks import DRAWS, SERIAL, VARIANCE, Checks, run_checks
from .errors import ErrorModel

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Diagnostics(StudyMethods):
    """A model supplies `_sample`, `_residuals` and `_error_model`, and refines the other hooks."""

    _sample: Sample
    _is_system: ClassVar[bool] = False
    _has_fixed_regressors: ClassVar[bool] = True

    @property
    def _residuals(self) -> Floats:
        """Rows by equations for a system, and a vector otherwise. They carry any weights."""
        raise NotImplementedError

    @cached_property
    def _names(self) -> Names:
        return Names.of(self._sample.equations, self._is_system)

    @property
    def _imposed(self) -> Hypothesis | None:
        """The restrictions under which the model is fitted."""
        return None

    def _hypothesis(self, given: object) -> Hypothesis:
        return read_hypothesis(given, self._names, self._imposed)

    @cached_property
    def _has_response(self) -> bool:
        return all(equation.y is not None for equation in self._sample.equations)

    def _require_response(self) -> None:
        if not self._has_response:
            raise TruesizeError(
                "This model has regressors but no response, so it serves only true_size() and "
                "power(). Give it a response to estimate and test."
            )

    @property
    def _error_model(self) -> ErrorModel:
        raise NotImplementedError

    def _needs_constant_variance(self, method: object, resample: object, options: Options) -> bool:
        """Of a test whose row in a summary has this method and scheme."""
        return method != "sandwich" and resample != "signs"

    def _responses(self) -> list[Floats | None]:
        return [equation.y for equation in self._sample.equations]

    def _checked_regressions(self) -> list[tuple[Floats, Floats]]:
        equations = map(self._sample.weighted, self._sample.equations)
        return [(e.y, e.X) for e in equations if e.y is not None]

    def _serial_advice(self) -> str:
        if self._error_model.rho:
            return "If AR(1) does not describe the errors, add lags, or take first differences."
        return "If the errors persist, the tests can reject far too often. Consider ar1=True."

    @with_clock
    def check(self, *, draws: int = DRAWS, seed: int = 0, threads: int | None = None) -> Checks:
        """Check whether the residuals contradict what the tests assume.

        The checks are of a variance that changes with time or with the regressors, serial
        correlation that the model leaves, correlation across units, the functional form, and
        normality. Each has a Monte Carlo p-value and a line of advice. None changes a test.
        """
        self._require_response()
        draws = checks.whole_number("draws", draws, 1, checks.MAX_DRAWS)
        return self._checks(Run(checks.seed(seed), draws, threads=checks.threads(threads)))

    @checks.with_hints
    def stress(
        self,
        hypothesis: HypothesisLike,
        *,
        reps: int = 1_000,
        methods: Methods = ("uncorrected", "auto"),
        truth: Truth | None = None,
        errors: ErrorsLike | OwnErrors = "normal",
        levels: float | Sequence[float] = LEVELS,
        alternative: Alternative = "two-sided",
        draws: int = 99,
        as_published: bool = False,
        keep_statistics: bool = False,
        seed: int = 0,
        threads: int | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        resample: Resample = "auto",
        statistic: FimlStatistic | None = None,
        cov: FimlCovariance | None = None,
        sigma_one: bool | None = None,
    ) -> Study:
        """Simulate the size of the usual and the default test on errors that the model excludes.

        The scenarios are the assumed model, the fit's own residuals with random signs, three
        patterns of variance, fat tails, and more persistence than was estimated. The arguments
        are those of `true_size`, and `rejections` gains a column `scenario`.
        """
        given = {**locals(), "methods": ("uncorrected", "auto") if methods is None else methods}
        scenarios, note = self._scenarios(self._hypothesis(hypothesis))
        own = self._checked_own(given)
        return run_study(self._experiment, given, own, None, lambda _: (note,), scenarios)

    def _scenarios(self, hypothesis: Hypothesis) -> tuple[Scenarios, str]:
        """With the note that describes them."""
        return stress.scenarios(self._varying(hypothesis), self._has_response), stress.NOTE

    def _checks(self, run: Run, only: Sequence[str] | None = None) -> Checks:
        regressions = self._checked_regressions()
        return run_checks(self._error_model, regressions, self._serial_advice(), run, only)

    def _varying(self, hypothesis: Hypothesis) -> Floats:
        """By period: the first tested regressor that moves, else any other, else time itself."""
        model, tested = self._error_model, np.asarray(hypothesis.H.any(0))
        columns = [column for X in self._regressors() for column in X.T]
        order = np.argsort(~tested, kind="stable") if len(tested) == len(columns) else ()
        periods = model.periods[: len(self._sample.rows)]
        for column in (*(columns[j] for j in order), *columns):
            means = np.bincount(periods, column) / np.bincount(periods)
            if np.ptp(means) > 1e-9 * abs(column).max():
                return means / abs(means).max()
        return np.arange(model.span, dtype=float)

    def _regressors(self) -> list[Floats]:
        return [equation.X for equation in self._sample.equations]

    def _drawn(self, request: Request) -> Request:
        if (
            "scale" in request.truth
            or request.errors.persistence
            or request.errors.law == "residuals"
        ):
            return self._error_model.drawn(request, self._residuals if self._has_response else None)
        return request

    def _study_notes(self, request: Request) -> tuple[str, ...]:
        variance = "the model's own variances"
        if request.errors.law == "residuals":
            variance = "the residuals' own sizes"
        elif {"variances", "scale"} & request.truth.keys():
            variance = "the variances given"
        regressors = "regressors" if self._has_fixed_regressors else "exogenous variables"
        return (
            f"The samples assume fixed {regressors}, {variance}, and no serial correlation beyond "
            "their rho. stress() tries errors that the model does not assume.",
        )

    def _assumptions(
        self, rows: Sequence[Mapping[str, object]], options: Options
    ) -> tuple[str, tuple[str, ...]]:
        """A line on what these tests assume, and a note for each failed check of that."""
        model, tested = self._error_model, [row for row in rows if row["method"]]
        needs = [self._needs_constant_variance(r["method"], r["resample"], options) for r in tested]
        errors = "AR(1) errors" if model.rho else "errors independent over time"
        if not model.by_period and not model.rho:
            errors = "independent rows"
        variance = (
            "a constant variance" if model.deviations is None else "the model of the variance"
        )
        parts = ["fixed regressors" if self._has_fixed_regressors else "strong instruments"]
        parts += ["short-lived autocorrelation" if model.allows_any_lags else errors]
        line = f"The tests assume {' and '.join(parts)}, but not {variance}."
        if all(needs):
            line = f"The tests assume {', '.join(parts)} and {variance}."
        only = ["form", *VARIANCE * any(needs), *SERIAL * (not model.allows_any_lags)]
        only += ["units"] * model.has_independent_units
        is_normal = [r["method"] == "exact" or r["resample"] == "normal" for r in tested]
        only += ["normality"] * (any(is_normal) and options.resample == "auto")
        run = Run(options.seed, DRAWS, threads=options.threads)
        return line, self._checks(run, only).notes()

    @cached_property
    def _r_squared(self) -> dict[str, float | None]:
        """Of each equation in levels, about the response's mean if it has a constant."""
        found: dict[str, float | None] = {}
        residuals = self._residuals.reshape(len(self._sample.rows), -1)
        for equation, y, own in zip(
            self._sample.equations, self._responses(), residuals.T, strict=True
        ):
            X, y = equation.X, np.zeros(1) if y is None else y
            weights, is_centred = (
                self._sample.weights,
                bool(self._sample.effects) or _has_constant(X),
            )
            size = abs(y).max() or 1.0
            squares = (y / size - np.average(y / size, weights=weights) * is_centred) ** 2
            total = np.sum(squares if weights is None else squares * weights)
            share = np.sum((own / size) ** 2) / total if total else None
            found[equation.name] = None if share is None else float(1 - share)
        return found

    def _r_squared_line(self) -> str:
        figures = {name: "n/a" if r is None else f"{r:.3f}" for name, r in self._r_squared.items()}
        named = map(" ".join, figures.items()) if len(figures) > 1 else figures.values()
        return f"R-squared: {listing(named, 12)}."


def _has_constant(X: Floats) -> bool:
    """As a column, or as dummies that cover every row. The first rows rule most columns out."""
    head = X[:100]
    if not X.size or any(not np.ptp(X[:, j]) for j in np.flatnonzero(np.ptp(head, axis=0) == 0)):
        return True
    likely = X[:, ((head == 0) | (head == 1)).all(0)]
    return bool(likely[:, ((likely == 0) | (likely == 1)).all(0)].any(1).all())
