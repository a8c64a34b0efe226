"""What a model supplies to test one hypothesis, and the bootstrap tester that all of them share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._base.engine import Question, Resampling, Run
from .._base.types import Details
from .auto import auto_method
from .tester import Interval, Options, Outcome, Tester, Wald

if TYPE_CHECKING:
    from .._core.engine import Verdict

_AT_BOUND = (
    "The data cannot rule out a near unit root, so the bound of 0.98 on the bootstrap's rho sets "
    "an end of the interval"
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
    default: str | None = None
    """The method that holds its level without draws, if there is one."""
    is_exact = False
    """Whether `analytic` answers for the bootstrap too."""
    tolerated_failures = 0.0
    """The share of draws that may fail without a warning."""

    @abstractmethod
    def closed_form(self, method: str) -> Tester:
        """The test by any method but `bootstrap` and `auto`."""

    @abstractmethod
    def resample(self, question: Question) -> Verdict:
        """Put the question to the core's null model."""

    def statistic(self, alternative: str) -> tuple[str, float]:
        """The name and the value of the statistic shown."""
        return self.wald.name, self.wald.statistic

    def remarks(self, verdict: Verdict) -> tuple[Details, tuple[str, ...]]:
        """The model's own details of a bootstrap, and its warnings."""
        return {}, ()

    def tester(self) -> Tester:
        method = self.options.method
        method = auto_method(self.default) if method == "auto" else method
        if method == "bootstrap" and not self.is_exact:
            return BootstrapTester(self)
        return self.closed_form("analytic" if method == "bootstrap" else method)


def question(options: Options, alternative: str, alpha: float | None = None) -> Question:
    scheme = str(options.own.get("resample", "normal"))
    run = Run(options.seed, options.draws, threads=options.threads)
    return Question(Resampling(scheme, alternative, options.draws), run, alpha)


def hull(low: float, high: float, notes: tuple[str, ...] = ()) -> Interval:
    unbounded = ("The data do not bound the interval",) * math.isinf(high - low)
    return Interval(low, high, notes + unbounded)


@dataclass
class BootstrapTester:
    plan: TestPlan
    _two_sided: Verdict | None = None
    """Left by the search for an interval."""

    def test(self, alternative: str) -> Outcome:
        plan, verdict = self.plan, self._two_sided
        if verdict is None or alternative != "two-sided":
            verdict = plan.resample(question(plan.options, alternative))
        own, warnings = plan.remarks(verdict)
        details: Details = {"draws": verdict.draws, "seed": plan.options.seed}
        details |= {"failed": verdict.failed, **own}
        if verdict.failed > plan.tolerated_failures * verdict.draws:
            warnings += (_FAILED,)
        return Outcome(*plan.statistic(alternative), verdict.pvalue, "bootstrap", details, warnings)

    def interval(self, alpha: float) -> Interval:
        found = self._two_sided = self.plan.resample(
            question(self.plan.options, "two-sided", alpha)
        )
        if (1 + found.failed) / (found.draws + 1) > alpha and math.isinf(found.high - found.low):
            note = "Too few bootstrap draws succeeded to bound the interval at this level"
            return Interval(found.low, found.high, (note,))
        return hull(found.low, found.high, (_AT_BOUND,) * found.at_bound)
