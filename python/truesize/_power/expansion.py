"""The order-1/n law of a t ratio: P(T <= t) = Phi(t (1 - A/2n) - delta (1 - B/2n)).

Equation numbers are those of Rothenberg (1984), "Approximate power functions for some robust tests
of regression coefficients". Terms may be arrays, with an entry per sample.
"""

from dataclasses import asdict, dataclass

import numpy as np

from .._base.types import Values
from .._inference import Edgeworth, Reference, Terms

NORMAL_CRITICAL = 1.959963984540054
"""Of a two-sided 5% test."""


@dataclass(frozen=True)
class Expansion:
    n: int

    def A(self, t: Values) -> Values:
        """The size correction."""
        raise NotImplementedError

    def B(self, t: Values, delta: Values) -> Values:
        """The deficiency, in observations."""
        raise NotImplementedError

    def law(self) -> Edgeworth:
        """The critical value z (1 + A(z)/2n) of (4.1) and (4.2), kept rising."""
        linear = 1 + self.A(0.0) / (2 * self.n)
        cubic = (self.A(1.0) - self.A(0.0)) / (2 * self.n)
        # This term is of order 1/n^2, and makes the slope a perfect square.
        with np.errstate(all="ignore"):
            quintic = np.where(cubic < 0, np.divide(0.45 * cubic * cubic, linear), 0.0)
        return Edgeworth(Reference(1), linear, cubic, quintic)

    def terms(self) -> dict[str, float]:
        return {name: float(value) for name, value in asdict(self).items() if name != "n"}

    def doubts(self, hypothesis: str) -> tuple[str, ...]:
        """A warning if the correction is large, by a rule of thumb."""
        ratio = float(self.law().critical(0.05)) / NORMAL_CRITICAL
        warning = (
            f"Rothenberg's correction multiplies the 5% critical value for {hypothesis!r:.200} by "
            f"{ratio:.2f}, which is too much for the expansion to be trusted. Prefer a fit's "
            "default test."
        )
        return () if 0.8 <= ratio <= 1.2 else (warning,)

    def shift(self, z: float, delta: Values) -> Values:
        """The corrected one-sided test has power Phi(shift - z)."""
        return delta * (1 - self.B(z, delta) / (2 * self.n))


@dataclass(frozen=True)
class GlsExpansion(Expansion):
    """Case I, feasible GLS: (2.8).

    `V_S` and `m` are n times the variance and the bias of the estimated variance relative to the
    true one. `V_Z` is n times the relative variance that estimating Sigma adds to the coefficient.
    """

    V_S: Values
    V_Z: Values
    m: Values

    @classmethod
    def from_terms(cls, terms: Terms, V_Z: float) -> "GlsExpansion":
        """From the correction terms of one restriction, for which A(t) = xi1 + xi2 t^2 / 3.

        They fix V_S and V_Z - m. V_Z takes the sums of tr(Lambda C) with other weights. For the
        precision matrix O, C_ij is w'(O_i inv(O) O_j - 2 O_i X V X' O_j + O_ij / 2) w, where
        w = X V H' / sqrt(H V H'); for V_Z, take the middle term once and leave out the last.

        - Heteroscedastic: V_Z = sum_ij Lambda_ij (sum_t w_t d_ti d_tj - N_i'N_j).
        - SUR: V_Z = M + 1 - tr(Phi(V) Xi), and where rho is estimated, also
          sum_ij L_ij (Sigma_ij z_i'z_j + S_ij d_i'd_j - g_i'V g_j) + 2 sum_i L_ii z_i'd_i.
        """
        V_S = 4 * float(terms.xi2) / 3
        return cls(terms.periods, V_S, float(V_Z), V_S / 4 + float(V_Z) - float(terms.xi1))

    def A(self, t: Values) -> Values:
        return (1 + t * t) * self.V_S / 4 + self.V_Z - self.m

    def B(self, t: Values, delta: Values) -> Values:
        return t * t * self.V_S / 4 + self.V_Z


@dataclass(frozen=True)
class OlsExpansion(Expansion):
    """Case II, least squares with a robust variance: (3.8).

    Given the standardised estimation error Y, n times the relative error of the estimated variance
    has mean a (Y^2 - 1) + b. `V_W` is n times its relative variance.
    """

    a: Values
    b: Values
    V_W: Values

    def A(self, t: Values) -> Values:
        return (1 + t * t) * self.V_W / 4 - self.a * (t * t - 1) - self.b

    def B(self, t: Values, delta: Values) -> Values:
        return t * t * self.V_W / 4 + self.a * t * (delta - 2 * t)
