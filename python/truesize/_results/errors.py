"""What a fit takes its errors to be, which its checks and its stress scenarios start from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base import checks
from .._base.engine import Errors
from .._base.errors import TruesizeError
from .._base.labelled import in_order
from .._base.types import Array, Floats
from .._input.data import Sample
from .._study import Request


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Rows hold one series after another: a system's equations, a panel's units, or just one."""

    sample: Sample
    by_period: bool
    """Whether the series may differ in variance, and be correlated within a period."""
    rho: tuple[float, ...] = ()
    """Each series' fitted AR(1) coefficient, if the model has one."""
    deviations: Floats | None = None
    """Each row's fitted standard deviation, if the model has one."""
    allows_any_lags: bool = False
    is_rho_estimated: bool = True

    @cached_property
    def starts(self) -> Array:
        """Where each series starts, and the last one ends."""
        units, rows = self.sample.units, len(self.sample.rows)
        if units is None:
            return np.arange(len(self.sample.equations) + 1) * rows
        return np.flatnonzero(np.r_[True, units[1:] != units[:-1], True])

    @cached_property
    def periods(self) -> Array:
        """Each row's period, counted from zero."""
        starts = self.starts
        if self.sample.units is not None and self.sample.time is not None:
            return np.unique(self.sample.rows, return_inverse=True)[1]
        return np.arange(starts[-1]) - np.repeat(starts[:-1], np.diff(starts))

    @property
    def span(self) -> int:
        return int(self.periods.max()) + 1

    @property
    def is_serial(self) -> bool:
        return bool(self.rho) or self.allows_any_lags

    @property
    def has_independent_units(self) -> bool:
        return len(self.starts) > 2 and not self.by_period

    def innovations(self, residuals: Floats) -> Floats:
        """The Prais-Winsten transform of residuals that have a column for each equation."""
        values = residuals.T.ravel()
        if not self.rho:
            return values
        rho, firsts = np.repeat(self.rho, np.diff(self.starts)), self.starts[:-1]
        transformed = values - rho * np.roll(values, 1)
        transformed[firsts] = values[firsts] * np.sqrt(1 - rho[firsts] ** 2)
        return transformed

    def drawn(self, request: Request, residuals: Floats | None) -> Request:
        """The request with its errors filled in, row by row, and `scale` taken out of its truth."""
        errors, truth = request.errors, dict(request.truth)
        if "scale" in truth:
            errors = replace(errors, volatility=self._by_row(truth.pop("scale")))
        if errors.persistence and self.has_independent_units:
            rows = tuple(range(self.starts[-1]))
            errors = replace(errors, runs=(tuple(self.starts.tolist()), rows))
        if errors.law == "residuals":
            errors = self._with_residuals(errors, residuals, set(truth))
        return replace(request, errors=errors, truth=truth)

    def _by_row(self, given: object) -> Floats:
        sample = self.sample
        labels = sample.rows if sample.units is None else np.unique(sample.rows)
        ordered = in_order("scale", given, labels if len(labels) == self.span else range(self.span))
        scale = checks.numbers("scale (one for each period)", ordered, (self.span,))[self.periods]
        if not ((scale > 1e-50) & (scale < 1e50)).all():
            raise TruesizeError("scale multiplies the errors, so give positive, moderate numbers.")
        return scale

    def _with_residuals(self, errors: Errors, residuals: Floats | None, named: set[str]) -> Errors:
        if residuals is None:
            raise TruesizeError(
                "errors='residuals' needs a response. Fit one, or name a law such as errors='t'."
            )
        if unused := sorted(named - {"rho", "coef"}):
            raise TruesizeError(
                "With errors='residuals' the residuals give the variances, so "
                f"truth[{unused[0]!r}] would have no effect. Leave one of them out."
            )
        return replace(errors, residuals=self.innovations(residuals))
