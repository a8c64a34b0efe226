"""A model's test plan, with its bootstrap replaced by one that regenerates the lags."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..._base.engine import Question
from ..._base.errors import listing
from ..._base.types import Details
from ..._inference import Cautioned, Hypothesis, Options, Tester, TestPlan
from ..._inference.curved import USUAL
from ..._input.data import Sample
from .model import explaining

if TYPE_CHECKING:
    from ..._core import lagged as core
    from ..._core.engine import Verdict

_EXPLOSIVE = (
    "Under the hypothesis {!r:.200} the response explodes, so its lags are taken as fixed and the "
    "test can reject too often. Consider its logarithm, or its differences."
)


def regenerates(options: Options) -> bool:
    return options.method in ("auto", "bootstrap") and options.resample != "normal"


class LaggedPlan(TestPlan):
    # A draw that strays far may have a singular covariance, which counts against rejecting.
    tolerated_failures = 0.01
    tails = 1
    """Those that the last p-value counts."""

    def __init__(
        self, fixed: TestPlan, model: core.Model, sample: Sample, hypothesis: Hypothesis
    ) -> None:
        """`fixed` is the model's own plan, which takes the lags as fixed."""
        self.fixed, self.model, self.sample, self.hypothesis = fixed, model, sample, hypothesis
        self.wald, self.options = fixed.wald, fixed.options
        self.intervals: dict[float, Verdict] = {}
        """By alpha. A table shares them among coefficients that restrictions make the same."""

    def tester(self) -> Tester:
        self.fixed.progress = self.progress
        own = self.fixed.tester()  # It refuses what the model's statistic cannot test.
        if regenerates(self.options):
            return super().tester()
        if self.options.method in USUAL:
            return own
        assert self.sample.lags is not None
        option = "method" if self.options.resample != "normal" else "resample"
        warning = (
            f"With {option}={getattr(self.options, option)!r} the tests take the lagged response, "
            f"{listing(self.sample.lags.terms)}, as fixed, and can reject far too often. Leave "
            "that option out to regenerate it in every draw."
        )
        return Cautioned(own, (warning,))

    def closed_form(self, method: str) -> Tester:
        return self.fixed.closed_form(method)

    def resample(self, question: Question) -> Verdict:
        is_two_sided = question.resampling.alternative == "two-sided"
        self.tails = 2 if is_two_sided and self.wald.restrictions == 1 else 1
        if question.alpha in self.intervals:
            return self.intervals[question.alpha]
        with explaining(self.sample):
            found = self.model.bootstrap(self.hypothesis.H, self.hypothesis.h, question)[0]
        if question.alpha is not None:
            self.intervals[question.alpha] = found
        return found

    def remarks(self, verdict: Verdict) -> tuple[Details, tuple[str, ...]]:
        with explaining(self.sample):
            null = self.model.null_fit(self.hypothesis.H, self.hypothesis.h)
        details: Details = {"lags": "fixed" if null.is_explosive else "regenerated"}
        warnings = (_EXPLOSIVE.format(self.hypothesis.text),) * null.is_explosive
        return details | {"tails": self.tails}, warnings
