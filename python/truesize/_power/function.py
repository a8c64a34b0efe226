"""The approximate power function of one t test."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import TruesizeError, warn
from .._base.types import Floats, Values
from .._output.text import text_table, wrap
from .expansion import Expansion

ALTERNATIVES = ("two-sided", "greater", "less")
_ROUGH = 0.5
"""Past this ratio of the deficiency to the sample size, terms of order 1/n^2 matter."""


@dataclass(frozen=True, eq=False, repr=False)
class PowerFunction:
    """The power of a size-corrected t test to order 1/n, after Rothenberg (1984).

    An effect is the true value of H b - h, as for `power` of a fit.

    Attributes
    ----------
    hypothesis, alpha, alternative
        The test.
    std_error : float
        The standard deviation of the estimate of H b, were the errors' covariance known.
    """

    hypothesis: str
    alpha: float
    alternative: str
    std_error: float
    _expansion: Expansion
    _exact: Callable[[float, Floats], Floats] | None = None

    def __post_init__(self) -> None:
        checks.choice("alternative", self.alternative, ALTERNATIVES)
        if not 1e-100 < checks.probability("alpha", self.alpha) < 0.5:
            raise TruesizeError(f"alpha must lie between 1e-100 and 0.5, not {self.alpha!r}.")
        n, z = self._expansion.n, self._z
        # The deficiency at no effect, and at powers of about 50% and 90%.
        lost = [float(self._expansion.B(z, delta)) for delta in (0.0, z, z + 1.28)]
        if not (
            max(lost[:2]) < 2 * n and self.critical_value > 0 and 0 < self.std_error < math.inf
        ):
            raise TruesizeError(
                f"The order-1/n expansion breaks down for {self.hypothesis!r:.200}: its terms are "
                f"too large for {n} observations. Simulate the power with power() instead."
            )
        if abs(most := max(lost, key=abs)) > _ROUGH * n:
            warn(
                f"The deficiency reaches {most:.3g}, which is large beside {n} observations, so "
                "the approximate power is rough. Check it by simulation with power()."
            )

    @property
    def nobs(self) -> int:
        """The sample size; in a system, the number of periods."""
        return self._expansion.n

    @property
    def terms(self) -> dict[str, float]:
        """`V_S`, `V_Z` and `m` after feasible GLS; `a`, `b` and `V_W` after least squares."""
        return self._expansion.terms()

    @property
    def critical_value(self) -> float:
        """The corrected critical value of the t ratio, as a positive number."""
        return float(self._expansion.law().critical(2 * self._tail))

    def power(self, effects: ArrayLike) -> Values:
        """The probability of rejection at an effect, or at each of several.

        The formula is local. Past the point where it would turn down it is held at its peak, or
        after least squares replaced by the exact power if that is higher.
        """
        deltas = self._deltas(effects)
        values = self._formula(deltas)
        beyond = (np.abs(deltas) > self._turning_points()[1]) & (values < 1 - 1e-6)
        if self._exact is not None and self.alternative == "two-sided" and beyond.any():
            exact = self._exact(self.critical_value, deltas[beyond])
            values[beyond] = np.maximum(values[beyond], exact)
        return values if np.ndim(effects) else float(values[0])

    def exact_power(self, effects: ArrayLike) -> Values:
        """After least squares, the exact two-sided power at `critical_value` under normal errors.

        At effect 0 it is the true size of the corrected test. It uses Imhof's (1961) integral.
        """
        if self._exact is None or self.alternative != "two-sided":
            raise TruesizeError(
                "The exact power is known for a two-sided test after least squares on up to 2,000 "
                "rows, given truth= if the covariance is HC. Simulate this one with power()."
            )
        deltas = self._deltas(effects)
        values = self._exact(self.critical_value, deltas.ravel()).reshape(deltas.shape)
        return values if np.ndim(effects) else float(values[0])

    def detectable_effect(self, power: float = 0.8) -> float:
        """The smallest effect that the test detects with this probability."""
        delta = self._delta_at(self._wanted(power))
        if math.isnan(delta):
            raise TruesizeError(
                f"The approximate power function never reaches {power}. Ask for less, or simulate "
                "with power()."
            )
        return self._sign * delta * self.std_error

    def deficiency(self, power: float = 0.5) -> float:
        """The extra observations that the test needs because the covariance is estimated.

        With them it has the given power against the effect at which the test with a known
        covariance has it. After feasible GLS the answer is the same at every power.
        """
        from scipy import special

        return float(self._expansion.B(self._z, self._z + special.ndtri(self._wanted(power))))

    def __repr__(self) -> str:
        rows: list[list[object]] = []
        for power in (0.5, 0.8, 0.9, 0.95):
            effect = self._sign * self._delta_at(power) * self.std_error
            rows.append([f"{power:.0%}", None if math.isnan(effect) else effect])
            rows[-1].append(f"{self.deficiency(power):.1f}")
        terms = ", ".join(f"{name} = {value:.4g}" for name, value in self.terms.items())
        head = (
            f"Approximate power of the corrected {100 * self.alpha:g}% test of {self.hypothesis} "
            f"({self.alternative})",
            f"{self.nobs:,} observations; standard error {self.std_error:.4g}; critical value "
            f"{self.critical_value:.4g}; {terms}",
        )
        blocks = (
            "\n".join(line for text in head for line in wrap(text)),
            text_table(["power", "detectable effect", "extra observations"], rows),
            "The extra observations are what estimating the errors' covariance costs.",
        )
        return "\n\n".join(blocks)

    @property
    def _tail(self) -> float:
        return self.alpha / 2 if self.alternative == "two-sided" else self.alpha

    @property
    def _sign(self) -> int:
        return -1 if self.alternative == "less" else 1

    @property
    def _z(self) -> float:
        from scipy import special

        return -float(special.ndtri(self._tail))

    def _wanted(self, power: float) -> float:
        wanted = checks.probability("power", power)
        if wanted <= self.alpha:
            raise TruesizeError(f"power must exceed the level, {self.alpha}, not be {power!r}.")
        return wanted

    def _deltas(self, effects: ArrayLike) -> Floats:
        with np.errstate(over="ignore"):
            deltas = np.atleast_1d(checks.numbers("effects", effects)) / self.std_error
        return np.clip(self._sign * deltas, -1e6, 1e6)

    def _turning_points(self) -> tuple[float, float]:
        """The range of delta over which the shift, a quadratic, rises."""
        z, expansion = self._z, self._expansion
        bend = float(expansion.B(z, 1.0) - expansion.B(z, 0.0))
        turn = float(2 * expansion.n - expansion.B(z, 0.0)) / (2 * bend) if bend else math.inf
        return (-math.inf, turn) if turn > 0 else (turn, math.inf)

    def _formula(self, deltas: Floats) -> Floats:
        from scipy import special

        z, ends = self._z, self._turning_points()
        sides = (1, -1) if self.alternative == "two-sided" else (1,)
        shifts = (self._expansion.shift(z, np.clip(side * deltas, *ends)) for side in sides)
        return np.minimum(sum(special.ndtr(shift - z) for shift in shifts), 1.0)

    def _delta_at(self, power: float) -> float:
        """NaN where the power is out of reach."""
        from scipy.optimize import brentq

        def gap(delta: float) -> float:
            return float(self.power(self._sign * delta * self.std_error)) - power

        for high in (4.0, 8.0, 32.0, 1e3, 1e6):
            if gap(high) >= 0:
                return float(brentq(gap, 0.0, high, xtol=1e-12))
        return math.nan
