"""The tests of a fitted system, by every method."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ..._base.causes import DependentRestrictions, TooManyRestrictions
from ..._base.engine import Question
from ..._base.errors import TruesizeError
from ..._base.types import Details
from ..._inference import (
    Auto,
    Hypothesis,
    Names,
    Options,
    Terms,
    Tester,
    TestPlan,
    Wald,
    WaldTester,
    corrected_law,
)
from ..._results.table import first_twins
from .system import Solved

if TYPE_CHECKING:
    from ..._core.engine import Verdict

_CHEAP_TERMS = 1e6
"""Restrictions times squared coefficients, up to which a default test reports the terms too."""


class SurPlan(TestPlan):
    bound_advice = " (estimator='reml' usually gives a shorter one)"

    def __init__(self, solved: Solved, hypothesis: Hypothesis, options: Options) -> None:
        self.solved, self.hypothesis, self.options = solved, hypothesis, options
        self.in_table: Callable[[Question], Verdict] | None = None
        """Stands in for a search for this interval alone."""
        system, m = solved.system, len(hypothesis.h)
        with system.explaining():
            found = solved.core.wald(hypothesis.H, hypothesis.h)
            if math.isnan(found.statistic):
                raise DependentRestrictions("singular")
        if math.isinf(found.statistic):
            raise TruesizeError(
                f"The statistic of {hypothesis.text!r:.200} overflows. Test smaller values."
            )
        estimate = float(hypothesis.H[0].dot(solved.estimates.coefficients))
        # The corrections and the bootstrap describe the statistic with s2 in it, whatever `dof` is.
        self.wald = self.scaled = Wald(found.statistic, m, estimate, found.std_error)
        if system.estimator.dof != "scaled":
            self.wald = self.scaled.without(solved.estimates.s2)

    @property
    def auto(self) -> Auto:  # type: ignore[override]
        return self.solved.system.auto

    def closed_form(self, method: str) -> Tester:
        system = self.solved.system
        if fixed := system.fixed_law(method, self.hypothesis.H):
            wald = self.scaled if method == "exact" else self.wald
            return WaldTester(wald, fixed, method, shown=self.wald.statistic)
        with system.explaining():
            terms, details = self._terms()
        law, warnings = corrected_law(method, terms), self._doubts() if method == "analytic" else ()
        return WaldTester(self.scaled, law, method, details, warnings, self.wald.statistic)

    def _doubts(self) -> tuple[str, ...]:
        system = self.solved.system
        equations, periods = len(system.sample.equations), len(system.sample.rows)
        if self.wald.restrictions > 1 and system.exact_law(self.hypothesis.H):
            return (
                "This hypothesis has an exact test, which the analytic one only approximates. "
                "Use method='exact'.",
            )
        if equations > max(4, periods / 4) and not system.estimator.diagonal:
            return (
                f"With {equations} equations for {periods} periods the analytic test can reject "
                "far too often. Use the default method.",
            )
        return ()

    def _terms(self) -> tuple[Terms, Details]:
        found = self.solved.core.terms(self.hypothesis.H, self.options.as_published)
        m, as_published = self.wald.restrictions, self.options.as_published
        terms = self.solved.system.terms(m, found.xi1, found.xi2, as_published)
        return terms, vars(found) | {"q1": float(terms.q1), "q2": float(terms.q2)}

    def resample(self, question: Question) -> Verdict:
        with self.solved.system.explaining():
            if self.in_table and question.alpha is not None:
                return self.in_table(question)
            return self.solved.core.bootstrap([self.hypothesis.H], self.hypothesis.h, question)[0]

    def remarks(self, verdict: Verdict) -> tuple[Details, tuple[str, ...]]:
        details: Details = {"null_rho": verdict.rho}
        m, size = self.hypothesis.H.shape
        if self.options.method == "auto" and not self.in_table and m * size**2 <= _CHEAP_TERMS:
            with suppress(TooManyRestrictions):
                details |= self._terms()[1]
        return details, ()


def table_plans(
    solved: Solved, names: Names, options: Options
) -> Callable[[int, Hypothesis], TestPlan]:
    """Plans of single coefficients that share their simulations."""
    covariance = solved.estimates.covariance
    twin = first_twins(solved.estimates.coefficients, covariance)
    distinct = [j for j in sorted(set(twin)) if covariance[j, j] > 0]

    found: dict[tuple[tuple[int, ...], float | None], list[Verdict]] = {}

    def inverted(group: tuple[int, ...], question: Question) -> list[Verdict]:
        if (key := (group, question.alpha)) not in found:
            rows = [np.eye(1, len(names), j) for j in group]
            found[key] = solved.core.bootstrap(rows, np.zeros(len(group)), question)
        return found[key]

    def plan(position: int, hypothesis: Hypothesis) -> TestPlan:
        own, first = SurPlan(solved, hypothesis, options), twin[position]
        is_apart, equation = solved.system.estimator.estimates_rho, names.equations[first]
        group = tuple(j for j in distinct if not is_apart or names.equations[j] == equation)
        if options.resample != "normal":
            group = (first,)  # Signs flip each hypothesis's own residuals.
        own.in_table = lambda question: inverted(group, question)[group.index(first)]
        return own

    return plan


def common_terms(solved: Solved, names: Names) -> dict[int, int]:
    """For each position of a term whose coefficient all equations share, the first of them."""
    equations, found = len(solved.system.names), solved.estimates
    if solved.system.restrictions is None or equations == 1:
        return {}
    twin = first_twins(found.coefficients, found.covariance)
    groups = (list(places.values()) for places in names.positions.values())
    whole = (own for own in groups if len(own) == equations and len({twin[j] for j in own}) == 1)
    return {j: own[0] for own in whole for j in own}
