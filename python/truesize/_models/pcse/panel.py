"""A panel's regressors and layout, as the core takes them."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import _storage
from ..._base import causes, checks
from ..._base.errors import TruesizeError, UntestableError, listing
from ..._base.types import Array, Floats
from ..._core import pcse
from ..._inference import Auto, Reference
from ..._input.causes import explaining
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
    def of(cls, sample: Sample, given: object) -> Panel:
        assert sample.units is not None
        starts = np.flatnonzero(np.append(True, sample.units[1:] != sample.units[:-1]))
        units = tuple(label_text(label) for label in sample.units[starts])
        rho: str | tuple[float, ...]
        if isinstance(given, str):
            rho = checks.choice("rho", given, ("common", "unit"))
        else:
            rho = tuple(rho_values(given, units).tolist())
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

    def shared_periods(self) -> Array:
        """How many periods each pair of units has in common."""
        present = np.zeros((len(self.units), self.span))
        present[np.repeat(np.arange(len(self.units)), self.lengths), self.periods] = 1
        return present @ present.T

    def own_cause(self, error: causes.CoreError) -> TruesizeError | None:
        match error:
            case causes.NoPairs():
                return TruesizeError(
                    "Panel-corrected errors need units with residuals in two or more periods, and "
                    "there are none. For a single cross-section use cov='hc3'."
                )
            case causes.SaturatedUnits(units=units):
                return UntestableError(
                    f"The regressors fit every row of {listing(self.units[i] for i in units)} "
                    "exactly, so a coefficient that rests on those rows cannot be tested. Test the "
                    "other coefficients, or leave those units out."
                )
            case causes.TooManyLevels(levels=levels, limit=limit):
                return TruesizeError(
                    "Beside the largest effect, or with AR(1) errors that of the units, the others "
                    f"have {levels:,} levels, and panel-corrected errors allow {limit:,} here. "
                    "Absorb coarser effects, or use cluster=."
                )
            case causes.PeriodEffects():
                return UntestableError(
                    "With an effect for every period, the residuals cannot show shocks common to "
                    "all units, so the period effects and the intercept cannot be tested. The "
                    "slopes can."
                )
        return None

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


@storable("pcse regression")
@dataclass(frozen=True, eq=False)
class Regression:
    equation: Equation
    panel: Panel
    effects: tuple[Array, ...] = ()
    weights: Floats | None = None
    """Beside effects, those that the equation's rows carry."""

    @classmethod
    def of(cls, sample: Sample, panel: Panel) -> Regression:
        effects = tuple(effect.codes for effect in sample.effects)
        equation = sample.weighted(sample.equations[0])
        return cls(equation, panel, effects, sample.weights if effects else None)

    def __reduce__(self) -> _storage.Reduced:
        return _storage.reduce(self)

    @property
    def X(self) -> Floats:
        return self.equation.X

    @property
    def y(self) -> Floats:
        assert self.equation.y is not None
        return self.equation.y

    @property
    def width(self) -> int:
        return self.X.shape[1] + self.core.absorbed_rank()

    @property
    def df(self) -> int:
        return len(self.X) - self.width

    def explaining(self) -> AbstractContextManager[None]:
        return explaining([self.equation], self.panel.own_cause)

    @property
    def auto(self) -> Auto:
        return Auto.of(self.panel.span, len(self.panel.units) + self.width)

    def visible_share(self, H: Floats) -> float:
        with self.explaining():
            return self.core.visible_share(H)

    def law(self, method: str, restrictions: int) -> Reference:
        return Reference(restrictions, np.inf if method == "asymptotic" else self.df)

    @cached_property
    def core(self) -> pcse.Model:
        panel, rho = self.panel, self.panel.rho
        layout = (panel.lengths.tolist(), panel.periods.astype(np.uintp))
        known = None if isinstance(rho, str) else rho
        effects = (self.effects, np.empty(0) if self.weights is None else self.weights)
        with self.explaining():
            return pcse.Model(self.X, *layout, known, rho == "unit", effects)


@storable("pcse estimates")
@dataclass(frozen=True, eq=False)
class Estimates:
    coefficients: Floats
    covariance: Floats
    rho: Floats
    slopes: Floats
    """Each unit's estimate of rho, before any bound or average."""
    root: Floats
    """F such that F F' holds the units' residual products, each over sqrt(T_i T_j)."""
