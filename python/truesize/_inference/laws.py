"""The map from correction terms to critical values and p-values, for every model.

A law describes the *magnitude* of a statistic: |t| for one restriction and F for several. Every
p-value falls as the magnitude grows. Terms and magnitudes may be arrays, one entry per sample.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._base.types import Details, Values

CORRECTIONS = ("edgeworth", "edgeworth-asymptotic", "cornish-fisher", "analytic")


class Tail(Protocol):
    def pvalue(self, magnitude: Values) -> Values:
        """Two-sided for t."""


class Law(Tail, Protocol):
    def critical(self, alpha: Values) -> Values:
        """The smallest magnitude whose p-value is at most `alpha`."""

    def describe(self, magnitude: float) -> tuple[Details, tuple[str, ...]]:
        """Details of a test at this magnitude, and warnings about it."""


@dataclass(frozen=True)
class Simulated:
    """Stands for the law of a test whose p-values the core has found."""

    found: Values

    def pvalue(self, magnitude: Values) -> Values:
        return self.found


def sided_pvalue(two_sided: Values, t: Values, alternative: str) -> Values:
    """The p-value of a symmetric statistic against `greater`, `less` or `two-sided`."""
    if alternative == "two-sided":
        return two_sided
    is_toward = t > 0 if alternative == "greater" else t < 0
    return np.where(is_toward, two_sided / 2, 1 - two_sided / 2)


@dataclass(frozen=True)
class Reference:
    """F / scale follows F(restrictions, df). An infinite `df` gives the normal or chi-square."""

    restrictions: int
    df: Values = math.inf
    scale: Values = 1.0

    @property
    def power(self) -> int:
        """The power that takes a magnitude to F."""
        return 2 if self.restrictions == 1 else 1

    @property
    def name(self) -> str:
        if math.isinf(self.df):
            return "normal" if self.restrictions == 1 else f"chi-square({self.restrictions})"
        df = f"{self.df:.0f}" if self.df >= 1000 else f"{self.df:.4g}"
        return f"t({df})" if self.restrictions == 1 else f"F({self.restrictions}, {df})"

    def pvalue(self, magnitude: Values) -> Values:
        from scipy import special

        m = float(self.restrictions)
        F = (magnitude * magnitude if m == 1 else magnitude) / self.scale
        if isinstance(self.df, (float, int)) and math.isinf(self.df):
            return special.chdtrc(m, m * F)
        return special.fdtrc(m, self.df, F)

    def critical(self, alpha: Values) -> Values:
        from scipy import special

        m = self.restrictions
        if isinstance(self.df, (float, int)) and math.isinf(self.df):
            F = special.chdtri(m, alpha) / m
        else:
            # Each of a beta variable and its complement is found from its own tail.
            share = special.betainccinv(m / 2, self.df / 2, alpha)
            F = self.df / m * share / special.betaincinv(self.df / 2, m / 2, alpha)
        return (F * self.scale) ** (1 / self.power)

    def density(self, magnitude: Values) -> Values:
        from scipy import stats

        m = self.restrictions
        F = magnitude**self.power / self.scale
        of_F = m * stats.chi2.pdf(m * F, m) if math.isinf(self.df) else stats.f.pdf(F, m, self.df)
        return of_F * self.power * F / magnitude

    def describe(self, magnitude: float) -> tuple[Details, tuple[str, ...]]:
        return {"law": self.name, "nu": float(self.df), "scale": float(self.scale)}, ()


@dataclass(frozen=True)
class Edgeworth:
    """Turns the reference's critical value x into x (c1 + c2 u + c3 u^2), u being x as an F.

    The p-value is the level at which that equals the magnitude. Where c2 < 0 and c3 = 0 the
    polynomial would turn back, so it goes on in a straight line once its slope is down to c1 / 4.
    Where c1 <= 0 it has no inverse, and `fallback` stands in, or else the p-value is NaN.
    """

    reference: Reference
    c1: Values
    c2: Values
    c3: Values = 0.0
    fallback: Reference | None = None

    def _corrected(self, x: Values) -> Values:
        power = self.reference.power
        turns = (np.asarray(self.c2) < 0) & (np.asarray(self.c3) == 0)
        bend = np.where(turns, -0.75 * self.c1 / ((power + 1) * np.minimum(self.c2, -1e-300)), 1)
        inner = np.where(turns, np.minimum(x, bend ** (1 / power)), x)
        u = inner**power
        return inner * (self.c1 + u * (self.c2 + self.c3 * u)) + (x - inner) * self.c1 / 4

    def pvalue(self, magnitude: Values) -> Values:
        with np.errstate(all="ignore"):
            x = _inverse(self._corrected, magnitude, np.minimum(4 * magnitude / self.c1, 1e60))
            other = np.nan if self.fallback is None else self.fallback.pvalue(magnitude)
            return np.where(self.c1 > 0, self.reference.pvalue(x), other)

    def expansion_pvalue(self, magnitude: Values) -> Values:
        """The tail of the expansion itself: (42), (44), (58) and (60) of Symeonides, Karavias and
        Tzavalis (2017). It can leave [0, 1], so it serves only to rerun their tables."""
        u = magnitude**self.reference.power
        shift = magnitude * (self.c1 - 1 + u * (self.c2 + self.c3 * u))
        return self.reference.pvalue(magnitude) + shift * self.reference.density(magnitude)

    def critical(self, alpha: Values) -> Values:
        with np.errstate(all="ignore"):
            other = np.nan if self.fallback is None else self.fallback.critical(alpha)
            return np.where(self.c1 > 0, self._corrected(self.reference.critical(alpha)), other)

    def describe(self, magnitude: float) -> tuple[Details, tuple[str, ...]]:
        details: Details = {
            "law": self.reference.name,
            "critical_value": float(self.critical(0.05)),
        }
        warning = "The Edgeworth map has no inverse on this sample; the analytic test stands in."
        return details, () if self.c1 > 0 else (warning,)


@dataclass(frozen=True)
class CornishFisher:
    """Refers x (c1 - c2 u) to the reference, x being the magnitude and u that as an F.

    Past its peak the polynomial falls. There the statistic is held at the peak, and the p-value is
    the smaller of the peak's and the fallback's, so that a huge statistic stays significant.
    """

    reference: Reference
    c1: Values
    c2: Values
    fallback: Law

    @property
    def turning_point(self) -> Values:
        power = self.reference.power
        u = np.maximum(self.c1, 0) / ((power + 1) * np.maximum(self.c2, 1e-100))
        return u ** (1 / power)

    def polynomial(self, magnitude: Values) -> Values:
        """The corrected magnitude as the papers print it, fold included."""
        return magnitude * (self.c1 - self.c2 * magnitude**self.reference.power)

    def pvalue(self, magnitude: Values) -> Values:
        turn = self.turning_point
        held = Folded(self).pvalue(np.minimum(magnitude, turn))
        return np.where(magnitude > turn, np.minimum(held, self.fallback.pvalue(magnitude)), held)

    def critical(self, alpha: Values) -> Values:
        x, turn = self.reference.critical(alpha), self.turning_point
        with np.errstate(all="ignore"):
            rising = _inverse(self.polynomial, x, np.minimum(turn, 2 * x / self.c1))
        beyond = np.maximum(turn, self.fallback.critical(alpha))
        return np.where(self.polynomial(turn) >= x, rising, beyond)

    def describe(self, magnitude: float) -> tuple[Details, tuple[str, ...]]:
        turn = float(self.turning_point)
        details: Details = {
            "law": self.reference.name,
            "corrected_statistic": float(self.polynomial(min(magnitude, turn))),
            "folded": bool(magnitude > turn),
        }
        warning = (
            "The statistic is past the turning point of the Cornish-Fisher polynomial, which is "
            "held at its peak. The p-value is the smaller of the peak's and the analytic test's; "
            "prefer method='analytic'."
        )
        return details, (warning,) if magnitude > turn else ()


@dataclass(frozen=True)
class Folded:
    """The papers' own Cornish-Fisher p-value, which is not monotone, to rerun their tables."""

    law: CornishFisher

    def pvalue(self, magnitude: Values) -> Values:
        return self.law.reference.pvalue(np.maximum(self.law.polynomial(magnitude), 0))


def _inverse(rising: Callable[[Values], Values], target: Values, high: Values) -> Values:
    """Bisection on a logarithmic scale below `high`."""
    factor = 1e-32
    for _ in range(58):
        factor = math.sqrt(factor)
        trial = high * factor
        high = np.where(rising(trial) >= target, trial, high)
    return high


@dataclass
class Terms:
    """The order-1/T terms of a Wald statistic after feasible GLS.

    They are xi1 and xi2 of Symeonides, Karavias and Tzavalis (2017), and h1 and h2 of Magdalinos
    and Symeonides.
    """

    restrictions: int
    df: int
    periods: int
    xi1: Values
    xi2: Values
    equations: int = 1
    """The residual degrees of freedom that one more period adds."""
    effective_periods: float | None = None
    """What the analytic test divides by in place of `periods`."""

    @property
    def q1(self) -> Values:
        return self.xi1 / self.restrictions + (self.restrictions - 2) / (2 * self.equations)

    @property
    def q2(self) -> Values:
        return self.xi2 / (self.restrictions + 2) - self.restrictions / (2 * self.equations)

    def analytic(self) -> Reference:
        """The scaled F law that has the same expansion to order 1/T."""
        m, periods, q2 = self.restrictions, self.effective_periods or self.periods, self.q2
        # A million degrees of freedom stand for infinity; far more cost SciPy's F law its digits.
        inverse, least = 1 / self.df + 2 * q2 / (m * periods), min(1e-6, 1 / self.df)
        log_scale = (self.q1 + (m - 2) * q2 / m) / periods
        if isinstance(inverse, float) and isinstance(log_scale, float):
            return Reference(m, 1 / max(inverse, least), np.exp(min(log_scale, 500.0)))
        return Reference(m, 1 / np.maximum(inverse, least), np.exp(np.minimum(log_scale, 500)))


def corrected_law(method: str, terms: Terms) -> Law:
    """The law of one of `CORRECTIONS`."""
    analytic, m = terms.analytic(), terms.restrictions
    if method == "analytic":
        return analytic
    # The root of 1 + e is 1 + e / 2 to first order, so the forms for t carry a half.
    step = 1 / (terms.periods * analytic.power)
    if method == "edgeworth-asymptotic":
        c1, c2 = 1 + step * terms.xi1 / m, step * terms.xi2 / (m + 2)
        return Edgeworth(Reference(m), c1, c2, fallback=analytic)
    reference = Reference(m, terms.df)
    if method == "edgeworth":
        return Edgeworth(reference, 1 + step * terms.q1, step * terms.q2, fallback=analytic)
    return CornishFisher(reference, 1 - step * terms.q1, step * terms.q2, analytic)
