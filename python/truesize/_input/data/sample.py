"""What the data layer hands to a model: aligned arrays, with the names that go with them."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._base.errors import warn
from ..._base.types import Array, Floats
from ..._storage import storable
from .design import Recipe
from .groupings import Grouping
from .lags import Lags


@storable("equation")
@dataclass(frozen=True, eq=False)
class Equation:
    """One regression. `y` is None when only regressors were given, to plan a study."""

    name: str
    response: str | None
    terms: tuple[str, ...]
    y: Floats | None
    X: Floats
    recipe: Recipe | None = None
    """How to rebuild `X` from new data; None when it came as an array."""


@storable("sample")
@dataclass(frozen=True, eq=False)
class Sample:
    """Equations on common rows, in time order. Arrays are finite float64 copies in C order."""

    equations: tuple[Equation, ...]
    rows: Array
    """A label per row: its period, or else its label or position in the user's data."""
    labelled: bool
    """False for array input, whose results are arrays too."""
    unit: str | None = None
    time: str | None = None
    units: Array | None = None
    """The unit of each row, when one equation stacks a panel (sorted by unit, then time)."""
    extras: dict[str, Equation] = field(default_factory=dict)
    """Further regressor sets on the same rows, such as those of a variance function."""
    notes: tuple[str, ...] = ()
    """What was left out or assumed, for the summary."""
    effects: tuple[Grouping, ...] = ()
    """Those that are absorbed. The regressors then have no intercept."""
    clusters: tuple[Grouping, ...] = ()
    weights: Floats | None = None
    """Analytic weights with a mean of one. The equations' arrays are not weighted."""
    weights_name: str | None = None
    misaligned: bool = field(default=False, metadata={"no digest": True})
    """True if the labels in `rows` name other rows in the index of the user's data."""
    lags: Lags | None = field(default=None, metadata={"no digest": True})
    """The responses' past, if any is among the regressors."""
    weights_mean: float | None = field(default=None, metadata={"no digest": True})
    """Of the weights as given."""
    groups_name: str = field(default="groups", metadata={"no digest": True})
    """The column behind `extras["groups"]`."""

    def unit_codes(self) -> Array:
        """In a stacked panel, each row's unit, counted from zero."""
        assert self.units is not None
        return np.append(0, np.cumsum(self.units[1:] != self.units[:-1]))

    def weighted(self, equation: Equation) -> Equation:
        """With each row multiplied by the root of its weight."""
        if self.weights is None:
            return equation
        roots = np.sqrt(self.weights)
        y = None if equation.y is None else equation.y * roots
        return replace(equation, y=y, X=equation.X * roots[:, None])

    def unweighted(self, residuals: Floats) -> Floats:
        return residuals if self.weights is None else residuals / np.sqrt(self.weights)

    def warn_if_misaligned(self, name: str) -> None:
        if self.misaligned:
            warn(
                f"{name} is labelled by {self.time!r}, whose values name other rows in the data's "
                "index, so pandas would align it with the wrong rows. To put it beside the data, "
                f"use data.set_index({self.time!r})."
            )
