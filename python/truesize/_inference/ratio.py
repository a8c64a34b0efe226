"""The exact law of a robust t ratio, which the core integrates."""

from dataclasses import dataclass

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
        return self._core.critical(float(alpha))

    def describe(self, magnitude: float) -> tuple[Details, tuple[str, ...]]:
        kind = "exact" if self._core.is_exact() else "matched moments"
        return {"law": f"{kind} under {self.errors}", "critical_value": self.critical(0.05)}, ()
