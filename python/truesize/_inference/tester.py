"""What a family supplies for one hypothesis and method, and the form that Wald tests share."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.errors import UntestableError
from .._base.types import Floats
from .hypothesis import Hypothesis
from .laws import CORRECTIONS, Law, sided_pvalue

METHODS = ("uncorrected", "asymptotic", *CORRECTIONS, "bootstrap")


class Options(NamedTuple):
    """A test's checked options."""

    method: str
    draws: int
    seed: int = 0
    threads: int = 0
    as_published: bool = False
    extra: tuple[tuple[str, Any], ...] = ()
    """The family's own options, as (name, value) pairs."""


class Outcome(NamedTuple):
    statistic_name: str
    statistic: float
    pvalue: float
    method: str
    """The method that was used, never `auto`."""
    details: dict[str, Any]
    warnings: tuple[str, ...] = ()


class Interval(NamedTuple):
    low: float
    high: float
    notes: tuple[str, ...] = ()
    """Sentences for the summary. A table lists the coefficients that share one after it."""


class Tester(Protocol):
    def test(self, alternative: str) -> Outcome: ...

    def interval(self, alpha: float) -> Interval:
        """For one restriction: the hull of the values h whose two-sided p-value exceeds `alpha`."""


class Wald(NamedTuple):
    """t for one restriction, with H b and its standard error. F for several."""

    statistic: float
    restrictions: int
    estimate: float = math.nan
    std_error: float = math.nan

    @property
    def name(self) -> str:
        return "t" if self.restrictions == 1 else "F"


def wald(hypothesis: Hypothesis, estimate: Floats, covariance: Floats) -> Wald:
    """The Wald statistic from coefficients and their covariance."""
    H, h = hypothesis.H, hypothesis.h
    with np.errstate(all="ignore"):
        value, variance = H @ estimate, H @ covariance @ H.T
        errors = np.sqrt(variance.diagonal())
        scores = (value - h) / errors
        if (errors > 0).all() and np.isfinite(variance).all() and not np.isnan(scores).any():
            if len(h) == 1:
                return Wald(float(scores[0]), 1, float(value[0]), float(errors[0]))
            spread, axes = np.linalg.eigh(variance / errors / errors[:, None])
            if spread[0] > 1e-14:
                return Wald(float(((scores @ axes) ** 2 / spread).mean()), len(h))
    raise UntestableError(
        f"{hypothesis.text!r:.200} cannot be tested: the estimated covariance of its restrictions "
        "is singular or overflows. Test fewer restrictions, or rescale them."
    )


@dataclass(frozen=True)
class WaldTester:
    """A Wald statistic against a law that does not depend on the value tested."""

    wald: Wald
    law: Law
    method: str
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def test(self, alternative: str) -> Outcome:
        statistic = self.wald.statistic
        magnitude = min(abs(statistic), 1e100)
        pvalue = float(sided_pvalue(self.law.pvalue(magnitude), statistic, alternative))
        details, warnings = self.law.describe(magnitude)
        details, warnings = details | self.details, self.warnings + warnings
        return Outcome(self.wald.name, statistic, pvalue, self.method, details, warnings)

    def interval(self, alpha: float) -> Interval:
        reach = float(self.law.critical(alpha)) * self.wald.std_error
        return Interval(self.wald.estimate - reach, self.wald.estimate + reach)
