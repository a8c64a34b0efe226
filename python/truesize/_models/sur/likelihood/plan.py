"""The bootstrap of the likelihood ratio, and its worst case over rho."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from ...._base.engine import Question
from ...._base.errors import TruesizeError
from ...._base.types import Details
from ...._inference import Hypothesis, Interval, Options, Outcome, Tester
from ...._inference.plan import BootstrapTester
from ..plan import SurPlan
from ..system import Solved

if TYPE_CHECKING:
    from ...._core.engine import Verdict
    from ...._core.sur import Ratio

_PLUGGED_IN = (
    "The search is over one rho for the equations that the hypothesis involves. Sigma and any "
    "other rho are estimates, so in a system the level is not guaranteed"
)
_OUTSIDE = "The interval leaves out the estimate, as can happen when the likelihood has two peaks"


class RatioPlan(SurPlan):
    bound_advice = ""

    def __init__(self, solved: Solved, hypothesis: Hypothesis, options: Options) -> None:
        self.is_worst = options.method == "worst-case"
        if self.is_worst:
            refuse_signs(options.resample)
            options = options._replace(resample="normal")
        super().__init__(solved, hypothesis, options)

    @cached_property
    def _ratio(self) -> Ratio:
        system, hypothesis = self.solved.system, self.hypothesis
        with system.explaining():
            return system.likelihood.ratio(self.solved.core, hypothesis.H, hypothesis.h)

    def closed_form(self, method: str) -> Tester:
        return RatioTester(self) if method == "worst-case" else super().closed_form(method)

    def tester(self) -> Tester:
        found = super().tester()
        return RatioTester(self) if isinstance(found, BootstrapTester) else found

    def resample(self, question: Question) -> Verdict:
        system, tested = self.solved.system, (self.hypothesis.H, self.hypothesis.h)
        with system.explaining():
            return system.likelihood.bootstrap(self.solved.core, tested, self.is_worst, question)[0]

    def statistic(self, alternative: str) -> tuple[str, float]:
        value = self._ratio.statistic
        if alternative != "two-sided":
            return "signed root LR", value
        return "LR", value * value if self.wald.restrictions == 1 else value

    def remarks(self, verdict: Verdict) -> tuple[Details, tuple[str, ...]]:
        found = self._ratio
        details: Details = {"lr": found.lr, "wald": found.wald, "null_rho": found.rho}
        return details | {"drawn_rho": verdict.rho}, ()

    def scheme_notes(self, verdict: Verdict) -> tuple[str, ...]:
        is_system = len(self.solved.system.names) > 1
        return (_PLUGGED_IN,) * is_system if self.is_worst else super().scheme_notes(verdict)


class RatioTester(BootstrapTester):
    def test(self, alternative: str) -> Outcome:
        outcome = super().test(alternative)
        is_worst = self.plan.options.method == "worst-case"
        return outcome._replace(method="worst-case") if is_worst else outcome

    def interval(self, alpha: float) -> Interval:
        found = super().interval(alpha)
        is_outside = not found.holds(self.plan.wald.estimate)
        return found._replace(notes=found.notes + (_OUTSIDE,) * is_outside)


def refuse_signs(resample: str) -> None:
    if resample == "signs":
        raise TruesizeError(
            "After ml or reml, method='worst-case' draws normal errors. Leave out "
            "resample='signs', or use the default method."
        )
