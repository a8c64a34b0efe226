"""The values of absorbed effects, and their part in a prediction."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import TruesizeError, listing
from .._base.types import Array, Data, Floats, Matrix, Vector
from .._core import cluster as core
from .._input.causes import absorbed_cause, explaining
from .._input.data import Sample
from .._input.data.columns import label_text
from .._input.data.effects import effect_labels
from .._input.data.events import is_lead
from .._input.data.groupings import Grouping
from .._input.data.layout import Layout
from .._input.data.table import Table
from .fit import Fit
from .forecast import Absorbed

if TYPE_CHECKING:
    import pandas as pd


def projection(sample: Sample) -> core.Effects:
    weights = np.ones(len(sample.rows)) if sample.weights is None else sample.weights
    return core.Effects([effect.codes for effect in sample.effects], weights)


def require_residual(X: Floats, absorbed: core.Effects) -> None:
    if len(X) <= X.shape[1] + absorbed.rank():
        raise TruesizeError(
            f"There are {len(X):,} rows for {X.shape[1]:,} coefficients and "
            f"{absorbed.rank():,} effects, which leaves no residual. Add rows, or remove "
            "regressors or effects."
        )


def require_distinct(sample: Sample) -> None:
    """Refuses regressors that the effects absorb, for a model that would not say which."""
    if not sample.effects:
        return
    with explaining(sample.equations, lambda error: absorbed_cause(sample, error)):
        X, absorbed = sample.equations[0].X, projection(sample)
        require_residual(X, absorbed)
        core.Sandwich(absorbed, X, [], "classical")


class AbsorbingFit(Fit):
    """A fit of one equation that may have absorbed effects."""

    @property
    def effects(self) -> dict[str, pd.Series]:
        """The value of each level of each absorbed effect.

        The first effect holds the constant, and the others average zero over the rows. Where
        effects overlap further, as `year` and `state:year` do, only their sum in a row is unique.
        """
        import pandas as pd

        found = {}
        for effect, values in zip(self._sample.effects, self._effect_values, strict=True):
            index = pd.MultiIndex.from_arrays(list(effect.labels), names=effect.parts)
            labels = index if len(effect.parts) > 1 else index.get_level_values(0)
            found[effect.name] = pd.Series(values, index=labels, name=effect.name, copy=True)
        return found

    def leads(self) -> str:
        """The hypothesis that every `event(...)` dummy before treatment is zero, to give `test`."""
        if terms := [term for term in self._names.terms if is_lead(term)]:
            return ", ".join(f"`{term}` = 0" for term in terms)
        raise TruesizeError(
            "The model has no dummy for a period before treatment, other than the base. Write an "
            "event study as 'y ~ event(year, start) | state + year'."
        )

    def predict(self, data: Data = None) -> Vector | Matrix:
        """X b plus the absorbed effects, on the fitted rows or on new data."""
        linear, effects = super().predict(data), self._sample.effects
        if not effects:
            return linear
        if data is None:
            return linear + _summed(self._effect_values, [effect.codes for effect in effects])
        wanted = ~np.isnan(np.asarray(linear))  # The others only supply lags.
        return linear + _summed(self._effect_values, self._levels_in(data, wanted))

    def _absorbed(self, data: Data, rows: Array) -> Absorbed | None:
        if not self._sample.effects:
            return None
        wanted = np.isin(np.arange(Table(data).count), rows)
        new = [codes[rows] for codes in self._levels_in(data, wanted)]
        old = [effect.codes for effect in self._sample.effects]

        def parts(columns: Floats) -> tuple[Floats, Floats]:
            fitted, later = np.empty(columns.shape), np.empty((len(rows), columns.shape[1]))
            for j, column in enumerate(columns.T):
                values = self._projection.coefficients(column.copy())
                fitted[:, j], later[:, j] = _summed(values, old), _summed(values, new)
            return fitted, later

        return Absorbed(_summed(self._effect_values, new), new, parts)

    def _levels_in(self, data: Data, wanted: Array) -> list[Array]:
        table, effects = Table(data), self._sample.effects
        layout = Layout(table, table.count, None, None, False)
        codes = [_known_levels(effect, layout, wanted) for effect in effects]
        if (is_unknown := wanted & (np.abs(_summed(self._indeterminate, codes)) > 1e-6)).any():
            raise TruesizeError(
                f"The fitted rows do not link the levels of {listing(e.name for e in effects)} in "
                f"{layout.brief(np.flatnonzero(is_unknown))} of the new data, so the sum of their "
                "effects is unknown. Leave out those rows."
            )
        return codes

    def _effects_and_weights(self) -> list[str]:
        """Lines of a summary."""
        effects, weights = self._sample.effects, self._sample.weights_name
        levels = ", ".join(f"{effect.name} ({effect.count:,})" for effect in effects)
        parts = [f"Absorbed: {levels}."] * bool(effects) + [f"Weights: {weights}."] * bool(weights)
        return [" ".join(parts)] if parts else []

    @cached_property
    def _projection(self) -> core.Effects:
        return projection(self._sample)

    @cached_property
    def _effect_values(self) -> list[Floats]:
        self._require_response()
        sample, equation = self._sample, self._sample.equations[0]
        assert equation.y is not None
        rest = equation.y - equation.X @ self._estimate - np.asarray(self.resid)
        values = self._projection.coefficients(rest)
        for effect, own in zip(sample.effects[1:], values[1:], strict=True):
            mean = np.average(own[effect.codes], weights=sample.weights)
            own -= mean
            values[0] += mean
        return values

    @cached_property
    def _indeterminate(self) -> list[Floats]:
        """Arbitrary values that sum to zero in the fitted rows, and in any row they determine."""
        effects, generator = self._sample.effects, np.random.default_rng(0)
        drawn = [generator.standard_normal(effect.count) for effect in effects]
        found = self._projection.coefficients(_summed(drawn, [e.codes for e in effects]))
        return [before - after for before, after in zip(drawn, found, strict=True)]


def _summed(values: Sequence[Floats], codes: Sequence[Array]) -> Floats:
    return np.sum([own[levels] for own, levels in zip(values, codes, strict=True)], axis=0)


def _known_levels(effect: Grouping, layout: Layout, wanted: Array) -> Array:
    parts = {p: effect_labels(layout, t) for p, t in zip(effect.parts, effect.trees, strict=True)}
    for name, part in parts.items():
        if (part.codes < 0).any():
            raise TruesizeError(
                f"{name} is missing in the new data, in "
                f"{layout.brief(np.flatnonzero(part.codes < 0))}. Leave out those rows."
            )
    new = Grouping.of(parts, slice(None))
    places = {key: level for level, key in enumerate(_keys(effect))}
    levels = np.array([places.get(key, -1) for key in _keys(new)])[new.codes]
    if (is_unseen := wanted & (levels < 0)).any():
        row = is_unseen.argmax()
        raise TruesizeError(
            f"{effect.name} is {new.label(new.codes[row])!r} in {layout.describe(row)} of the new "
            "data, a level whose effect the fit has not estimated. Leave out such rows."
        )
    return levels


def _keys(effect: Grouping) -> list[tuple[str, ...]]:
    return [tuple(map(label_text, labels)) for labels in zip(*effect.labels, strict=True)]
