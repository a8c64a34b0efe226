"""A panel's regressors and layout, as the core takes them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import CoreError, TruesizeError, UntestableError, listing
from ..._base.types import Array
from ..._core import pcse as core
from ..._input.causes import explained
from ..._input.data import Equation, Sample
from ..._input.data.columns import label_text
from ..._input.rho import rho_values
from ..._storage import storable

MAX_UNBALANCED_UNITS = 2_000
MAX_ENTRIES = 200_000_000
"""Of units by periods by coefficients; with a rho per unit, of units by coefficients squared."""


@storable("panel")
@dataclass(frozen=True, eq=False)
class Panel:
    units: tuple[str, ...]
    lengths: Array
    """Each unit's number of rows."""
    periods: Array
    """Each row's period, counted from zero."""
    rho: str | tuple[float, ...]
    """`common`, `unit`, or a known value per unit."""

    @classmethod
    def of(cls, sample: Sample, rho: Any) -> Panel:
        assert sample.units is not None
        starts = np.flatnonzero(np.append(True, sample.units[1:] != sample.units[:-1]))
        units = tuple(label_text(label) for label in sample.units[starts])
        if isinstance(rho, str):
            rho = checks.choice("rho", rho, ("common", "unit"))
        else:
            rho = tuple(rho_values(rho, units).tolist())
        periods = np.unique(sample.rows, return_inverse=True)[1]
        panel = cls(units, np.diff(starts, append=len(periods)), periods, rho)
        panel._require_size(len(sample.equations[0].terms))
        return panel

    @property
    def span(self) -> int:
        """The number of distinct periods."""
        return int(self.periods.max()) + 1

    @property
    def is_balanced(self) -> bool:
        return len(self.periods) == len(self.units) * self.span

    @property
    def estimates_rho(self) -> bool:
        return isinstance(self.rho, str)

    def model(self, X: Any) -> core.Model:
        known = None if isinstance(self.rho, str) else self.rho
        return core.Model(
            X, self.lengths.tolist(), self.periods.tolist(), known, self.rho == "unit"
        )

    def shared_periods(self) -> Array:
        """How many periods each pair of units has in common."""
        present = np.zeros((len(self.units), self.span))
        present[np.repeat(np.arange(len(self.units)), self.lengths), self.periods] = 1
        return present @ present.T

    def explained(self, error: CoreError, equations: Sequence[Equation]) -> TruesizeError:
        """The error to raise, `from None`."""
        if error.cause == "no pairs":
            return TruesizeError(
                "Panel-corrected errors need units with residuals in two or more periods, and "
                "there are none. For a single cross-section use cov='hc3'."
            )
        if error.cause == "saturated units":
            return UntestableError(
                f"The regressors fit every row of {listing(self.units[i] for i in error.indices)} "
                "exactly, so a coefficient that rests on those rows cannot be tested. Test the "
                "other coefficients, or leave those units out."
            )
        if error.cause == "period effects":
            return UntestableError(
                "With an effect for every period, the residuals cannot show shocks common to all "
                "units, so the period effects and the intercept cannot be tested. The slopes can."
            )
        if error.cause == "dependent restrictions":
            return UntestableError(
                "The restrictions are linearly dependent to working precision. Test fewer of them."
            )
        return explained(error, equations)

    def _require_size(self, width: int) -> None:
        rows, count = len(self.periods), len(self.units)
        if not 0 < width < rows:
            raise TruesizeError(
                f"There are {width:,} regressors for {rows:,} rows. Give at least one regressor, "
                "and more rows than regressors."
            )
        if not self.is_balanced:
            checks.within_limit("units in this unbalanced panel", count, MAX_UNBALANCED_UNITS)
        what = "entries in units by periods by coefficients"
        checks.within_limit(what, count * self.span * width, MAX_ENTRIES)
        if self.rho == "unit":
            what = "entries in units by coefficients squared"
            checks.within_limit(what, count * width**2, MAX_ENTRIES)
