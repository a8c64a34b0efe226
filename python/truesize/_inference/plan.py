"""What a model supplies to test one hypothesis, and the bootstrap tester that all of them share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from .._base.engine import Question, Resampling, Run
from .._base.errors import UntestableError
from .._base.types import Details
from .auto import Auto, may_skip
from .laws import Reference
from .tester import Interval, Options, Outcome, Tester, Wald, WaldTester

if TYPE_CHECKING:
    from .._core.engine import Verdict

_AT_BOUND = (
    "The data cannot rule out a near unit root, so the bound of 0.98 on the bootstrap's rho sets "
    "an end of the interval"
)
_ENOUGH = 8
_FEW = (
    f"Fewer than {_ENOUGH} periods' worth of data carry the test, so it can reject too often if "
    "those periods are the noisy ones"
)
_NORMAL = (
    "Too few periods carry the test for random signs, so it draws normal errors and must assume a "
    "constant variance, or the fit's model of it"
)
_SHORT = (
    "The sandwich test can reject far too often on a sample this short. Use the default method."
)
_FAILED = (
    "Some bootstrap draws gave no statistic. They count against rejecting, so the test is "
    "conservative; details['failed'] of a test has their number."
)


class TestPlan(ABC):
    """One hypothesis on one sample, under any method."""

    __test__ = False
    wald: Wald
    options: Options
    auto = Auto()
    progress: Callable[[int], object] | None = None
    is_exact = False
    """Whether `analytic` answers for a bootstrap with normal draws too."""
    bound_advice = ""
    """Added to the note that the bound on rho sets an end of an interval."""
    tolerated_failures = 0.0
    """The share of draws that may fail without a warning."""

    @abstractmethod
    def closed_form(self, method: str) -> Tester:
        """The test by any method but `auto`, `bootstrap` and `sandwich`."""

    @abstractmethod
    def resample(self, question: Question) -> Verdict:
        """Put the question to the core's null model."""

    def statistic(self, alternative: str) -> tuple[str, float]:
        """The name and the value of the statistic shown."""
        return self.wald.name, self.wald.statistic

    def remarks(self, verdict: Verdict) -> tuple[Details, tuple[str, ...]]:
        """The model's own details of a bootstrap, and its warnings."""
        return {}, ()

    def scheme_notes(self, verdict: Verdict) -> tuple[str, ...]:
        if not verdict.is_flipped:
            return (_NORMAL,) * (self.options.resample == "auto")
        return (_FEW,) * (self.wald.restrictions == 1 and verdict.effective_blocks < _ENOUGH)

    def tester(self) -> Tester:
        method, resample = self.options.method, self.options.resample
        if method == "auto":
            default, if_long, _ = self.auto.under(resample)
            method = default or (if_long if if_long and self._is_long() else "bootstrap")
        if method == "sandwich":
            return self._sandwich_tester()
        if method == "bootstrap" and not (self.is_exact and resample == "normal"):
            return BootstrapTester(self)
        return self.closed_form("analytic" if method == "bootstrap" else method)

    @cached_property
    def _sandwich(self) -> Verdict:
        return self.resample(question(self.options._replace(draws=0), "two-sided"))

    def _is_long(self) -> bool:
        return bool(may_skip(self._sandwich.effective_blocks, self._sandwich.largest_rho))

    def _sandwich_tester(self) -> Tester:
        found = self._sandwich
        if math.isnan(found.statistic):
            raise UntestableError(
                "The sandwich covariance of these restrictions is singular, as they rest on too "
                "few periods. Use the default method."
            )
        wald = self.wald._replace(statistic=found.statistic, std_error=found.std_error)
        law = Reference(wald.restrictions, found.effective_blocks)
        warnings = () if self.auto.if_long and self._is_long() else (_SHORT,)
        return WaldTester(wald, law, "sandwich", {"effective_blocks": law.df}, warnings)


def question(
    options: Options,
    alternative: str,
    alpha: float | None = None,
    progress: Callable[[int], object] | None = None,
) -> Question:
    run = Run(options.seed, options.draws, threads=options.threads)
    return Question(
        Resampling(options.resample, alternative, options.draws), run, alpha, None, progress
    )


def scheme_words(options: Options) -> str:
    """How a summary describes the bootstrap."""
    draws = "normal draws" if options.resample == "normal" else "draws of random signs"
    return f"{options.draws:,} {draws}, seed {options.seed}"


def hull(low: float, high: float, notes: tuple[str, ...] = ()) -> Interval:
    return Interval.of([(low, high)], notes)


@dataclass
class BootstrapTester:
    plan: TestPlan
    _two_sided: Verdict | None = None
    """Left by the search for an interval."""

    def test(self, alternative: str) -> Outcome:
        plan, verdict = self.plan, self._two_sided
        if verdict is None or alternative != "two-sided":
            verdict = plan.resample(question(plan.options, alternative, None, plan.progress))
        own, warnings = plan.remarks(verdict)
        details: Details = {"draws": verdict.draws, "seed": plan.options.seed}
        details |= {"resample": "signs" if verdict.is_flipped else "normal"}
        if verdict.in_patterns:
            details |= {"draws": 2 * (verdict.draws + 1), "every_pattern": True}
        if not math.isnan(verdict.effective_blocks):
            details["effective_blocks"] = verdict.effective_blocks
        details |= {"failed": verdict.failed, **own}
        if verdict.failed > plan.tolerated_failures * verdict.draws:
            warnings += (_FAILED,)
        (name, value), notes = plan.statistic(alternative), plan.scheme_notes(verdict)
        return Outcome(name, value, verdict.pvalue, "bootstrap", details, warnings, notes)

    def interval(self, alpha: float) -> Interval:
        found = self._two_sided = self.plan.resample(
            question(self.plan.options, "two-sided", alpha, self.plan.progress)
        )
        if (1 + found.failed) / (found.draws + 1) > alpha and math.isinf(found.high - found.low):
            note = "Too few bootstrap draws succeeded to bound the interval at this level"
            return Interval(found.low, found.high, (note,))
        return hull(found.low, found.high, (_AT_BOUND + self.plan.bound_advice,) * found.at_bound)
