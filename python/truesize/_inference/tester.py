"""The test of one hypothesis by one method, and the form that Wald tests share."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from .._base.types import Details, Values
from .laws import CORRECTIONS, Law, sided_pvalue

METHODS = ("uncorrected", "asymptotic", *CORRECTIONS, "sandwich", "bootstrap")


class Options(NamedTuple):
    """A test's checked options."""

    method: str
    draws: int
    seed: int = 0
    threads: int = 0
    as_published: bool = False
    extra: tuple[tuple[str, str | bool], ...] = ()
    """The model's own options, as (name, value) pairs."""
    resample: str = "auto"

    @property
    def own(self) -> dict[str, str | bool]:
        return dict(self.extra)


class Outcome(NamedTuple):
    statistic_name: str
    statistic: float
    pvalue: float
    method: str
    """The method that was used, never `auto`."""
    details: Details
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """Sentences, less their full stop, that call for no warning."""


def is_at_floor(pvalue: float, details: Details) -> bool:
    """Whether no draw reached the statistic, so that more draws might give a smaller p-value."""
    draws = details.get("draws")
    return isinstance(draws, int) and not details.get("every_pattern") and pvalue <= 1 / (draws + 1)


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

    def without(self, variance: float) -> "Wald":
        """With this factor of the covariance taken to be 1."""
        statistic = float(without_variance(self.statistic, variance, self.restrictions))
        return self._replace(statistic=statistic, std_error=self.std_error / math.sqrt(variance))


def without_variance(statistic: Values, variance: Values, restrictions: int) -> Values:
    return statistic * (np.sqrt(variance) if restrictions == 1 else variance)


@dataclass(frozen=True)
class WaldTester:
    """A Wald statistic against a law that does not depend on the value tested."""

    wald: Wald
    law: Law
    method: str
    details: Details = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    shown: float | None = None
    """The statistic to report, if not the one tested."""

    def test(self, alternative: str) -> Outcome:
        statistic = self.wald.statistic
        magnitude = min(abs(statistic), 1e100)
        pvalue = float(sided_pvalue(self.law.pvalue(magnitude), statistic, alternative))
        details, warnings = self.law.describe(magnitude)
        details, warnings = details | self.details, self.warnings + warnings
        shown = statistic if self.shown is None else self.shown
        return Outcome(self.wald.name, shown, pvalue, self.method, details, warnings)

    def interval(self, alpha: float) -> Interval:
        reach = float(self.law.critical(alpha)) * self.wald.std_error
        return Interval(self.wald.estimate - reach, self.wald.estimate + reach)
