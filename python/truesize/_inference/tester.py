"""The test of one hypothesis by one method, and the form that Wald tests share."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from .._base.types import Details, Pieces, Values
from .laws import CORRECTIONS, Law, sided_pvalue

METHODS = ("uncorrected", "asymptotic", *CORRECTIONS, "sandwich", "bootstrap")
_UNBOUNDED = "The data do not bound the interval"
_IN_PIECES = "The accepted values form several pieces, and those between them are rejected"
_EMPTY = "Every value is rejected, so the confidence set is empty"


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
    draws, tails = details.get("draws"), 2 if details.get("tails") == 2 else 1
    if not isinstance(draws, int) or details.get("every_pattern"):
        return False
    return pvalue <= tails / (draws + 1)


class Interval(NamedTuple):
    """A confidence set: its hull, less any holes. An empty set has NaN at both ends."""

    low: float
    high: float
    notes: tuple[str, ...] = ()
    """Sentences for the summary. A table lists the coefficients that share one after it."""
    holes: Pieces = ()
    """The rejected stretches inside the hull, in order."""

    @classmethod
    def of(cls, pieces: Iterable[Sequence[float]], notes: tuple[str, ...] = ()) -> "Interval":
        """The union of accepted (low, high) pieces, in any order, with a note on its shape."""
        merged: list[list[float]] = []
        for low, high in sorted((float(low), float(high)) for low, high in pieces):
            if merged and low <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], high)
            else:
                merged.append([low, high])
        if not merged:
            return cls(math.nan, math.nan, (*notes, _EMPTY))
        low, high = merged[0][0], merged[-1][1]
        holes = tuple((left[1], right[0]) for left, right in pairwise(merged))
        shape = (_UNBOUNDED,) * math.isinf(high - low) + (_IN_PIECES,) * bool(holes)
        return cls(low, high, notes + shape, holes)

    @property
    def pieces(self) -> Pieces:
        if math.isnan(self.low):
            return ()
        ends = [self.low, *(end for hole in self.holes for end in hole), self.high]
        return tuple(zip(ends[::2], ends[1::2], strict=True))

    def holds(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.pieces)


class Tester(Protocol):
    def test(self, alternative: str) -> Outcome: ...

    def interval(self, alpha: float) -> Interval:
        """Of one restriction: the h whose two-sided p-value exceeds `alpha`, or their hull."""


@dataclass(frozen=True)
class Cautioned:
    """Another tester, with further warnings."""

    inner: Tester
    warnings: tuple[str, ...]

    def test(self, alternative: str) -> Outcome:
        found = self.inner.test(alternative)
        return found._replace(warnings=found.warnings + self.warnings)

    def interval(self, alpha: float) -> Interval:
        return self.inner.interval(alpha)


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


@dataclass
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
