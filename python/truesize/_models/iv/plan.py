"""The tests of one hypothesis after `iv`, and the confidence sets that invert them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ..._base.engine import Question
from ..._base.errors import InternalError, UntestableError
from ..._inference import Auto, Hypothesis, Interval, Options, Outcome, Tester, TestPlan
from ..cluster import ClusterPlan, Laws
from .model import IvModel
from .robust import ONE_SIDED, RobustTests

if TYPE_CHECKING:
    from ..._core.cluster import Support
    from ..._core.engine import Verdict

_STRONG = (
    "The uncorrected test assumes strong instruments. If they are weak it can reject most true "
    "hypotheses."
)
_PARTIAL = (
    "These restrictions leave an endogenous coefficient free, so their test is Anderson and "
    "Rubin's with that coefficient at LIML. It is conservative if the instruments are weak."
)
_TOO_WEAK = "The instruments are too weak to bound the interval"
_OUTSIDE = (
    "The estimate lies outside its confidence set. 2SLS is biased when instruments are weak, and "
    "estimator='fuller' less so"
)


class IvPlan(TestPlan):
    auto = Auto("analytic")

    def __init__(
        self, model: IvModel, hypothesis: Hypothesis, options: Options, row: Support | None = None
    ) -> None:
        """`row` is the second stage's support, where the hypothesis is a row of the table."""
        self.model, self.hypothesis, self.options = model, hypothesis, options
        self.is_row = row is not None
        if options.method != "uncorrected":
            self.robust  # noqa: B018 (its refusals name the cause better than the second stage's)
        laws = Laws(model, hypothesis.H, hypothesis.text, row)
        self.usual = ClusterPlan(laws, hypothesis, options._replace(method="uncorrected"))
        self.wald = self.usual.wald

    @cached_property
    def robust(self) -> RobustTests:
        return RobustTests(self.model, self.hypothesis.H, f"{self.hypothesis.text!r:.200}")

    def closed_form(self, method: str) -> Tester:
        if method == "uncorrected":
            return UsualTester(self.usual.closed_form(method), self.wald.restrictions)
        return RobustTester(self, method)

    def resample(self, question: Question) -> Verdict:
        raise InternalError("iv draws nothing")


@dataclass(frozen=True)
class UsualTester:
    wald: Tester
    restrictions: int

    def test(self, alternative: str) -> Outcome:
        found = self.wald.test(alternative)
        details = {name: found.details[name] for name in ("law", "df")}
        has_no_rival = alternative != "two-sided" or self.restrictions > 1
        return found._replace(details=details, warnings=found.warnings + (_STRONG,) * has_no_rival)

    def interval(self, alpha: float) -> Interval:
        return self.wald.interval(alpha)


@dataclass
class RobustTester:
    plan: IvPlan
    method: str
    _is_empty: bool = False
    """Left by the search for a set."""

    def test(self, alternative: str) -> Outcome:
        if alternative != "two-sided":
            raise UntestableError(ONE_SIDED)
        plan, tests, method = self.plan, self.plan.robust, self.method
        found = tests.problem.test(plan.hypothesis.h, method)
        if math.isnan(found.pvalue):
            raise tests.singular()
        details = tests.details(method) | {"AR": found.anderson_rubin}
        name, statistic = "AR", found.statistic
        if plan.wald.restrictions == 1:
            details |= {"K": found.score, "J": found.overidentification, "r": found.strength}
            name = f"signed root of {'LR' if tests.is_conditional and method != 'ar' else 'AR'}"
            statistic = math.copysign(math.sqrt(statistic), plan.wald.statistic)
        used = "ar" if method == "analytic" and not tests.is_conditional else method
        return Outcome(name, statistic, found.pvalue, used, details, *self._remarks())

    def _remarks(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Warnings, and notes. A table warns only of its endogenous regressors' power."""
        plan, tests = self.plan, self.plan.robust
        warnings, notes = [_PARTIAL] * (tests.is_partial and self.method == "analytic"), []
        if self._is_empty:
            warnings.append(
                f"The test of {tests.text} rejects every other value too, so the instruments "
                "disagree with each other or with the model. See overidentification()."
            )
        if cause := tests.low_power(self.method):
            if plan.is_row and not tests.H[:, plan.model.controls :].any():
                notes.append(f"The test has {cause}")
            else:
                equal = (
                    ""
                    if plan.model.sample.clusters
                    else ", or cov='classical' if variances are equal"
                )
                warnings.append(
                    f"The test of {tests.text} has {cause} ({tests.facts.df:.1f} degrees of "
                    f"freedom for {tests.facts.m}). Use fewer instruments{equal}."
                )
        return tuple(warnings), tuple(notes)

    def interval(self, alpha: float) -> Interval:
        plan, tests = self.plan, self.plan.robust
        found = Interval.of(tests.problem.confidence_set(alpha, self.method))
        self._is_empty = not found.pieces
        notes = list(found.notes)
        has_power = self.method == "asymptotic" or tests.facts.df > tests.facts.m - 1
        if math.isinf(found.high - found.low) and has_power:
            notes[0] = _TOO_WEAK
        if found.pieces and not found.holds(plan.wald.estimate):
            notes.append(_OUTSIDE if plan.model.estimator == "2sls" else _OUTSIDE.partition(".")[0])
        return found._replace(notes=tuple(notes))
