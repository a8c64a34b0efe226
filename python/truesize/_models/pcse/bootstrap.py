"""The bootstrap of a panel-corrected Wald test, and its interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._base.engine import Run
from ..._base.types import Floats
from ..._core import pcse as core
from ..._inference import Hypothesis, Interval, Outcome, Wald, accepted_hull, sided_pvalue

_AT_BOUND = "An end of the interval rests on the bound on rho, as a unit root is not ruled out"


@dataclass(frozen=True)
class Bootstrap:
    """The value tested picks the law to draw from. Every law uses the same random numbers."""

    core_test: core.Test
    hypothesis: Hypothesis
    wald: Wald
    run: Run
    _simulated: dict[int, Floats] = field(default_factory=dict)

    def test(self, alternative: str) -> Outcome:
        h, draws = self.hypothesis.h.tolist(), self.run.count
        law, rho = self.core_test.null_law(h, self.run)
        pvalue = float(sided_pvalue(self._pvalue(h), self.wald.statistic, alternative))
        failed = int(np.isnan(self._magnitudes(law)).sum())
        details = {"draws": draws, "seed": self.run.seed, "failed": failed, "rho": rho}
        warning = (
            "In some bootstrap draws the estimated covariance was not positive definite. They "
            "count against rejecting; a test's details give their number."
        )
        warnings = (warning,) * bool(failed)
        return Outcome(self.wald.name, self.wald.statistic, pvalue, "bootstrap", details, warnings)

    def interval(self, alpha: float) -> Interval:
        low, high, notes = accepted_hull(
            lambda value: self._pvalue([value]) > alpha,
            self.wald.estimate,
            self.wald.std_error,
            float(self.hypothesis.h[0]),
            tolerance=1e-7,
            patience=2,
        )
        laws = [self.core_test.null_law([h], self.run)[0] for h in (low, high) if math.isfinite(h)]
        return Interval(low, high, notes + (_AT_BOUND,) * (core.KNOTS - 1 in laws))

    def _magnitudes(self, law: int) -> Floats:
        """Sorted, with failures last."""
        if law not in self._simulated:
            self._simulated[law] = np.sort(np.abs(self.core_test.simulate(law, self.run)[:, 0]))
        return self._simulated[law]

    def _pvalue(self, h: Sequence[float]) -> float:
        magnitudes = self._magnitudes(self.core_test.null_law(h, self.run)[0])
        smaller = int(magnitudes.searchsorted(abs(self.core_test.statistic(h))))
        return (1 + len(magnitudes) - smaller) / (len(magnitudes) + 1)
