"""The exact law of a robust t ratio, which the core integrates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Details, Values
from .._core import ols as core


@dataclass(frozen=True)
class RatioLaw:
    """The exact law of |t| under normal errors with a known covariance."""

    _core: core.RatioLaw
    errors: str

    def pvalue(self, magnitude: Values) -> Values:
        return np.reshape([self._core.tail(t) for t in np.ravel(magnitude)], np.shape(magnitude))

    def critical(self, alpha: Values) -> Values:
        return self._usual_critical if alpha == 0.05 else self._core.critical(float(alpha))

    @cached_property
    def _usual_critical(self) -> float:
        """A table asks for it twice: for a test's details, and for the interval."""
        return self._core.critical(0.05)

    def describe(self, magnitude: float) -> tuple[Details, tuple[str, ...]]:
        kind = "exact" if self._core.is_exact() else "matched moments"
        return {"law": f"{kind} under {self.errors}", "critical_value": self.critical(0.05)}, ()
