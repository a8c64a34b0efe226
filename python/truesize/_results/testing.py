"""From a model's plan of one test to a fit's tests and the rows of its tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from .._base import checks
from .._base.errors import TruesizeError, warn
from .._base.types import (
    Floats,
)
from .._inference import Hypothesis, Options, TestPlan, coefficient_hypothesis
from .._inference.curved import CurvedPlan, LinearTests
from .._inference.nonlinear import NonlinearHypothesis, read_restrictions
from .._study.progress import ProgressBar
from .simulation import Simulation
from .table import Row, Table, alpha_of, tested_row, untested_row
from .test_result import TestResult

_TABLES_KEPT = 8


class Testing(Simulation):
    """A model supplies `_plan`, and may refine the other hooks."""

    _has_both_schemes = True
    _default_draws: ClassVar[int] = 999

    def _plan(self, hypothesis: Hypothesis, options: Options) -> TestPlan:
        raise NotImplementedError

    def _table_plans(self, options: Options) -> Callable[[int, Hypothesis], TestPlan]:
        """The plan of the coefficient at a position, for a model whose table shares work."""
        return lambda _, hypothesis: self._plan(hypothesis, options)

    def _methods_for(self, hypothesis: Hypothesis) -> tuple[str, ...]:
        """Those of `_methods` that apply to a hypothesis of this kind."""
        return self._methods

    @property
    def _std_errors(self) -> Floats:
        return np.sqrt(self._covariance.diagonal())

    def _options(self, given: Mapping[str, object]) -> Options:
        """From the keywords of `test`."""
        self._require_response()
        draws = self._default_draws if given["draws"] is None else given["draws"]
        return Options(
            checks.choice("method", given["method"], ("auto", *self._methods)),
            checks.whole_number("draws", draws, 1, checks.MAX_DRAWS),
            checks.seed(given["seed"]),
            checks.threads(given["threads"]),
            checks.flag("as_published", given["as_published"]),
            tuple(self._checked_own(given).items()),
            checks.choice("resample", given["resample"], checks.SCHEMES),
        )

    def _test(self, given: object, options: Options, alternative: str = "two-sided") -> TestResult:
        alternative = checks.choice("alternative", alternative, checks.ALTERNATIVES)
        hypothesis = self._restrictions(given)
        if alternative != "two-sided" and len(hypothesis.h) > 1:
            raise TruesizeError(
                f"A one-sided test takes one restriction, and {hypothesis.text!r:.200} has "
                f"{len(hypothesis.h)}. Test them one at a time, or leave out alternative=."
            )
        plan = self._test_plan(hypothesis, options)
        if options.method in ("auto", "bootstrap"):
            with closing(ProgressBar(options.draws, 0, None, "draws")) as bar:
                # A few draws are run twice.
                plan.progress = lambda begun: bar.advance(min(begun, bar.total) - bar.done)
                outcome = plan.tester().test(alternative)
        else:
            outcome = plan.tester().test(alternative)
        for message in outcome.warnings:
            warn(message)
        return TestResult(
            hypothesis.text,
            alternative,
            plan.restrictions() if isinstance(plan, CurvedPlan) else len(hypothesis.h),
            *outcome[:5],
            notes=(*hypothesis.notes, *outcome.warnings, *[f"{note}." for note in outcome.notes]),
            _source=(self, hypothesis, options),
        )

    def _restrictions(self, given: object) -> Hypothesis:
        return read_restrictions(given, self._names, self._hypothesis, self._estimate)

    def _test_plan(self, hypothesis: Hypothesis, options: Options) -> TestPlan:
        return self._any_plan(hypothesis, options)

    def _any_plan(self, hypothesis: Hypothesis, options: Options) -> TestPlan:
        if isinstance(hypothesis, NonlinearHypothesis):
            return CurvedPlan(self._linear_tests(options), hypothesis)
        return self._plan(hypothesis, options)

    def _linear_tests(
        self, options: Options, progress: Callable[[int], object] | None = None
    ) -> LinearTests:
        def plan_of(hypothesis: Hypothesis, own: Options) -> TestPlan:
            plan = self._any_plan(hypothesis, own)
            plan.progress = progress
            return plan

        return LinearTests(self._estimate, self._covariance, self._hypothesis, plan_of, options)

    @cached_property
    def _tables(self) -> dict[tuple[Options, float], dict[int, Row]]:
        """The rows computed so far, by position."""
        return {}

    def _table(self, options: Options, level: float, terms: object = None) -> Table:
        return Table.of(self._rows(options, level, self._names.select(terms)))

    def _rows(self, options: Options, level: float, positions: Sequence[int]) -> list[Row]:
        key = (options._replace(threads=0), checks.probability("level", level))
        if key not in self._tables and len(self._tables) >= _TABLES_KEPT:
            self._tables.clear()
        rows, names = self._tables.setdefault(key, {}), self._names
        if missing := [j for j in positions if j not in rows]:
            plans, estimate, errors = self._table_plans(options), self._estimate, self._std_errors
            with closing(ProgressBar(len(missing), 0, None, "coefficients")) as bar:

                def plan_of(position: int) -> TestPlan:
                    plan = plans(position, coefficient_hypothesis(position, names))
                    plan.progress = lambda _: bar.advance(0)
                    return plan

                for j in missing:
                    place = (names.labels[j], names.equations[j], names.terms[j])
                    row = untested_row(*place, estimate[j], errors[j])
                    rows[j] = tested_row(row, partial(plan_of, j), alpha_of(key[1]))
                    bar.advance(1)
        return [rows[j] for j in positions]

    def _warned_table(
        self, options: Options, level: float, terms: object = None
    ) -> tuple[dict[str, object], ...]:
        """The rows, for a result that has no place for the table's warnings."""
        table = self._table(options, level, terms)
        for message in table.warnings:
            warn(message)
        return table.rows
