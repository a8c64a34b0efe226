"""Rows that follow a sample: how far ahead each is, and its lags from the sample's last rows."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from ..._base.errors import TruesizeError, listing, suggestion
from ..._base.types import Array, Data, Floats
from .columns import Labels, label_text, read_column
from .design import Recipe, level_codes
from .evaluation import Evaluator, Values
from .expressions import Tree, is_dated, lag_depth
from .lags import linear_form
from .layout import Layout, index_as_time
from .names import folded
from .periods import read_periods
from .prediction import NewRows, new_regressors, recipe_matrix
from .sample import Sample
from .table import Table

_FURTHEST = 10_000
Known = tuple[Tree, Floats]
"""A variable and its values in the sample's rows, one unit after another."""


def known_regressors(recipe: Recipe, X: Floats) -> list[Known]:
    return [
        (factors[0].tree, X[:, column])
        for column, factors in recipe.first_columns()
        if len(factors) == 1 and factors[0].levels is None
    ]


class Future(Evaluator):
    """The columns in `solved` are the model's to fill, and hold `stand_in` after the sample."""

    def __init__(
        self,
        sample: Sample,
        data: Data,
        known: Sequence[Known],
        solved: Collection[str],
        stand_in: float,
        consecutive: bool,
    ) -> None:
        table = Table(data)
        self.sample, self.known, self.solved, self.stand_in = sample, known, solved, stand_in
        time: object = None
        if sample.time is not None:
            names = [*table.names, *([] if table.index is None else map(str, table.index.names))]
            is_named = folded(sample.time) in map(folded, names)
            time = sample.time if is_named else index_as_time(table, sample.unit)
        layout = Layout(table, table.count, sample.unit, time, consecutive)
        for name, mask in layout.unplaced.items():
            where = layout.brief(np.flatnonzero(mask))
            raise TruesizeError(f"{name} is missing in the new data, in {where}. Fill it in.")
        super().__init__(table, layout)
        self.units = self._units()
        """Each new row's place among the sample's units."""
        self.past, self.ahead = self._clocks()
        """Of the sample's rows and the new ones: periods since their unit's last fitted row."""
        layout.ages = self.ahead - self.ahead.min()

    @cached_property
    def owners(self) -> Array:
        """Each known value's unit."""
        sample = self.sample
        if sample.units is not None:
            return sample.unit_codes()
        return np.repeat(np.arange(len(sample.equations) if sample.unit else 1), len(sample.rows))

    def require_later_rows(self) -> None:
        sample, layout = self.sample, self.layout
        if self.ahead.max() < 1:
            raise TruesizeError(
                f"No row of the new data comes after the sample, whose last {sample.time} is "
                f"{label_text(sample.rows[-1])}. Give later periods, or use predict()."
            )
        if self.ahead.max() > _FURTHEST:
            raise TruesizeError(
                f"{layout.describe(self.ahead.argmax())} is over {_FURTHEST:,} periods after the "
                "sample, or no whole number of them. Give periods like the sample's."
            )

    def require_every_period(self) -> None:
        later = self.layout.order[self.ahead[self.layout.order] > 0]
        is_first = np.diff(self.units[later], prepend=-1) != 0
        steps = np.where(is_first, self.ahead[later], np.diff(self.ahead[later], prepend=0))
        if (steps != 1).any():
            raise TruesizeError(
                f"The lags need every period from the sample's last to "
                f"{self.layout.describe(later[(steps != 1).argmax()])}. Add the rows in between."
            )

    def _units(self) -> Array:
        sample, units = self.sample, self.layout.units
        if units is None:
            return np.zeros(self.layout.count, dtype=np.intp)
        own = [e.name for e in sample.equations] if sample.units is None else sample.units
        names = list(dict.fromkeys(map(label_text, own)))
        codes = level_codes(units, names)
        if codes.min() < 0:
            unknown = units.names[units.codes[codes.argmin()]]
            raise TruesizeError(
                f"The sample has no {sample.unit} {unknown!r} to carry forward. "
                f"{suggestion(unknown, names)}"
            )
        return codes

    def _clocks(self) -> tuple[Array, Array]:
        sample, periods = self.sample, self.layout.periods
        old, new = np.arange(len(sample.rows)) if sample.lags is None else sample.lags.ages, None
        if sample.time is not None:
            labels = [sample.rows, *([] if periods is None else [periods.labels])]
            kinds = {own.dtype.kind.replace("f", "i").replace("u", "i") for own in labels}
            if len(kinds) > 1:
                labels = [np.array([label_text(label) for label in own]) for own in labels]
            both = read_periods(read_column(np.concatenate(labels), sample.time), sample.time)
            is_counted = self.layout.consecutive or both.ticks is None
            ticks = both.codes if is_counted or both.ticks is None else both.ticks[both.codes]
            old = ticks[: len(old)]
            new = None if periods is None else ticks[len(old) :][periods.codes]
        old = np.resize(old, len(self.owners))
        last = old[np.flatnonzero(np.diff(self.owners, append=-1))]
        ahead = self.layout.places + 1 if new is None else new - last[self.units]
        return old - last[self.owners], ahead

    def _spelling(self, name: str) -> str:
        if name in self.solved or name in self.table.names:
            return name
        names = (*self.solved, *self.table.names)
        return next((own for own in names if folded(own) == folded(name)), name)

    def _read(self, name: str) -> Values:
        name = self._spelling(name)
        if name not in self.solved:
            return super()._read(name)
        given = super()._read(name).content if name in self.table.names else np.nan
        values = np.where(
            self.ahead > 0, self.stand_in, np.nan if isinstance(given, Labels) else given
        )
        return Values(values, np.isnan(values))

    def variable(self, label: str, tree: Tree) -> Values:
        found = super().variable(label, tree)
        if (unknown := found.missing & (self.ahead > 0) & (self.ahead <= lag_depth(tree))).any():
            first = "Fit with time=, and put" if self.sample.time is None else "Put"
            raise TruesizeError(
                f"{label} is unknown in {self.layout.describe(unknown.argmax())}: a value is "
                f"missing, or the fit does not keep it. {first} the sample's last rows before the "
                "new ones."
            )
        return found

    def _evaluate(self, label: str, tree: Tree) -> Values:
        found, depth = super()._evaluate(label, tree), lag_depth(tree)
        if not depth or isinstance(found.content, Labels):
            return found
        values, wanted = found.content.copy(), found.missing & (self.ahead <= depth)
        for ahead in np.unique(self.ahead[wanted & (self.ahead > 0)]).tolist():
            rows = wanted & (self.ahead == ahead)
            values[rows] = self._recalled(tree, ahead, depth)[self.units[rows]]
        return Values(values, found.missing & np.isnan(values))

    def _recalled(self, tree: Tree, ahead: int, depth: int) -> Floats:
        """By unit, where a sum of the variables in the sample's last rows gives it."""
        count, target = self.owners[-1] + 1, linear_form(tree, -ahead, self._spelling)
        found, forms, columns = np.full(count, np.nan), [], []
        for age in range(depth - ahead + 2):
            rows = np.flatnonzero(self.past == -age)
            for own, values in self.known:
                forms.append(linear_form(own, age, self._spelling))
                columns.append(np.full(count, np.nan))
                columns[-1][self.owners[rows]] = values[rows]
            keys = list({key for form in (*forms, target) for key in form})
            *basis, wanted = np.array([[f.get(key, 0) for key in keys] for f in (*forms, target)])
            if basis:
                weights = np.linalg.lstsq(np.transpose(basis), wanted, rcond=None)[0]
                if np.allclose(weights @ basis, wanted, atol=1e-9):
                    used = np.abs(weights) > 1e-12
                    found = np.where(
                        np.isnan(found), weights[used] @ np.array(columns)[used], found
                    )
        return found


def new_rows(
    sample: Sample, data: Data, has_rho: bool, is_by_unit: bool
) -> tuple[NewRows, Future | None]:
    """The regressors of the rows to forecast. Rows up to the sample's end only supply lags.

    `is_by_unit` says that each row's unit is needed, even without lags or rho.
    """
    lags = sample.lags
    recipes = [own.recipe for own in sample.equations if own.recipe is not None]
    is_dynamic = has_rho or any(is_dated(f.tree) for own in recipes for f in own.factors)
    if len(recipes) < len(sample.equations) or not (is_dynamic or is_by_unit):
        if sample.units is not None and has_rho:
            raise TruesizeError("A panel given as arrays cannot be carried on. Fit a formula.")
        return new_regressors(sample, data), None
    is_stacked, known = sample.unit is not None and sample.units is None, []
    groups = [sample.equations] if is_stacked else [(own,) for own in sample.equations]
    for i, (recipe, group) in enumerate(zip(recipes, groups, strict=False)):
        known += known_regressors(recipe, np.vstack([own.X for own in group]))
        if lags and (tree := lags.responses[i]):
            known.append((tree, np.concatenate([np.asarray(own.y) for own in group])))
    # A half is in the domain of every usual transform.
    future = Future(sample, data, known, lags.columns if lags else (), 0.5, recipes[0].consecutive)
    if is_dynamic:
        future.require_later_rows()
    if lags:
        future.require_every_period()
        if lags.current or (lags.nonlinear and future.ahead.max() > 1):
            raise TruesizeError(
                f"A forecast cannot run {listing(lags.current or lags.nonlinear)} forward: only "
                "linear lags of a response can be. Use simultaneous(), or forecast one period."
            )
    wanted = (future.ahead > 0) | (not is_dynamic)
    rows, table = np.flatnonzero(wanted), future.table
    index = np.arange(table.count) if table.index is None else table.index
    if not is_stacked:
        X = tuple(recipe_matrix(recipe, future, wanted) for recipe in recipes)
        return NewRows(X, (rows,) * len(X), table.count, index), future
    whole, owners = recipe_matrix(recipes[0], future, wanted), future.units[rows]
    masks = [owners == i for i in range(len(recipes))]
    parts = tuple(whole[own] for own in masks), tuple(rows[own] for own in masks)
    return NewRows(*parts, table.count, index), future
