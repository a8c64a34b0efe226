"""Where each of the user's rows stands: its unit, its period and its neighbours in time."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._base.errors import TruesizeError, listing
from ..._base.types import Array
from .columns import Column, Labels, as_labels, label_text, read_column, sorted_labels
from .indexes import check_row_order, dated_level, names_other_rows
from .oddities import warn_of_labels
from .periods import Periods, read_periods
from .table import Table

if TYPE_CHECKING:
    import pandas as pd


class Layout:
    """The rows of a table (or `count` rows of arrays), ordered by unit and then by time."""

    def __init__(
        self, table: Table | None, count: int, unit: object, time: object, consecutive: bool
    ) -> None:
        if count == 0:
            raise TruesizeError("The data has no rows. Check any filter applied to it.")
        self.table, self.count, self.consecutive = table, count, consecutive
        self.index = None if table is None else table.index
        self.unit: str | None = None
        self.time: str | None = None
        self.units: Labels | None = None
        self.periods: Periods | None = None
        self.unplaced: dict[str, Array] = {}
        """The rows that lack a unit or a period, by the name of that column."""
        self.notes: list[str] = []
        self.lead_depth = 0
        if unit is not None:
            self.unit, column = self.key_column("unit", unit)
            self.units = sorted_labels(as_labels(column))
            warn_of_labels(self.units.levels, self.unit)
            self._note_unplaced(self.unit, self.units.codes)
            if time is None and self.unplaced:
                raise TruesizeError(
                    f"{self.unit!r} is missing in {self.describe(self.units.codes.argmin())}, so "
                    "rows cannot be matched by their order. Fill it in, or give time=."
                )
        if time is not None:
            self.time, column = self.key_column("time", time)
            self.periods = read_periods(column, self.time)
            self._note_unplaced(self.time, self.periods.codes)
        if self.unit is not None and self.unit == self.time:
            raise TruesizeError(
                f"unit and time are both {self.unit!r}. Give two different columns."
            )
        self.order = self._sorted_rows()

    def key_column(self, option: str, given: object) -> tuple[str, Column]:
        """The name and content of an option that is a column name or one label per row."""
        if isinstance(given, str):
            table = self.table or Table(None)
            return table.resolve(given), table.column(given)
        if np.isscalar(given) or not hasattr(given, "__len__"):
            raise TruesizeError(
                f"{option} must be a column name or one label per row, not {given!r:.60}."
            )
        column = read_column(given, option)
        if len(column) != self.count:
            raise TruesizeError(
                f"{option} has {len(column):,} labels for {self.count:,} rows. "
                "Give one column name, or one label per row."
            )
        return option, column

    def describe(self, row: int | np.integer) -> str:
        """A row in the user's terms: its index label or position, then its unit and period."""
        text = f"row {label_text(row if self.index is None else self.index[row])}"
        return f"{text} ({keys})" if (keys := self.keys(row)) else text

    def keys(self, row: int | np.integer) -> str:
        keys = []
        if self.units is not None and self.units.codes[row] >= 0:
            keys.append(label_text(self.units.levels[self.units.codes[row]]))
        if self.periods is not None and self.periods.codes[row] >= 0:
            keys.append(self.periods.text(self.periods.codes[row]))
        return ", ".join(keys)

    def brief(self, rows: Array, most: int = 6) -> str:
        """A few of `rows`, by period where there is one."""
        shown = ", ".join(self._brief(row) for row in rows[:most])
        return shown if len(rows) <= most else f"{shown} and {len(rows) - most:,} more"

    def _brief(self, row: int | np.integer) -> str:
        if self.periods is None or any(rows[row] for rows in self.unplaced.values()):
            return self.describe(row)
        return self.keys(row) if self.units is None else f"({self.keys(row)})"

    def labels(self, rows: Array) -> Array:
        if self.periods is not None:
            return self.periods.labels[self.periods.codes[rows]]
        return rows.copy() if self.table is None else self.table.row_labels()[rows]

    def misaligns(self, rows: Array) -> bool:
        """Whether the periods of one series are also the index labels of other rows."""
        if self.index is None or self.periods is None or self.units is not None:
            return False
        return names_other_rows(self.index, rows, self.labels(rows))

    @cached_property
    def unit_codes(self) -> Array:
        return np.zeros(self.count, dtype=np.intp) if self.units is None else self.units.codes

    @cached_property
    def places(self) -> Array:
        """How many rows of its unit come before each row."""
        return self._since_start(np.arange(len(self.order)))

    @cached_property
    def ages(self) -> Array:
        """How many periods after the first of its unit each row stands."""
        if self.periods is None:
            if self.index is not None and not self.consecutive:
                check_row_order(
                    self.index, self.order, None if self.units is None else self.units.codes
                )
            return self.places
        if self.periods.ticks is None:
            raise TruesizeError(
                f"The order of the periods in {self.time!r} ({listing(self.periods.labels, 3)}) is "
                "unknown. Give numbers, dates, or text such as 1990Q1 or 1990-01."
            )
        if self.consecutive:
            return self.places
        return self._since_start(self.periods.ticks[self.periods.codes[self.order]])

    def earlier(self, lag: int) -> Array:
        """For each row, the row `lag` periods before it in the same unit, or -1."""
        ages = self.ages[self.order]
        found = np.full(self.count, -1)
        if len(ages) and abs(lag) <= ages.max():
            keys = self.unit_codes[self.order] * (int(ages.max()) + 1) + ages
            at = np.searchsorted(keys, keys - lag).clip(max=len(keys) - 1)
            exists = (ages >= lag) & (ages - lag <= ages.max()) & (keys[at] == keys - lag)
            found[self.order[exists]] = self.order[at[exists]]
        return found

    def is_last(self) -> Array:
        """Whether a row is too near the end of its unit for the leads."""
        if not self.lead_depth:
            return np.zeros(self.count, dtype=bool)
        ends = np.zeros(self.unit_codes.max() + 2, dtype=self.ages.dtype)
        np.maximum.at(ends, self.unit_codes, self.ages)
        return (self.ages >= 0) & (ends[self.unit_codes] - self.ages < self.lead_depth)

    def gaps(self, rows: Array) -> Array:
        """The positions in the sorted `rows` after which a unit skips a period."""
        skips = np.diff(self.ages[rows]) != 1
        return np.flatnonzero(skips & (np.diff(self.unit_codes[rows]) == 0))

    def require_consecutive(self, rows: Array) -> None:
        gaps = self.gaps(rows)
        if self.consecutive:
            self.note_consecutive()
        elif len(gaps):
            before, after = (self._brief(rows[gaps[0] + step]) for step in (0, 1))
            others = f" (the first of {len(gaps):,})" if len(gaps) > 1 else ""
            raise TruesizeError(
                f"This model needs consecutive periods, but the usable rows have a gap between "
                f"{before} and {after}{others}: a period is absent or has a missing value. Fill it "
                "in, use a stretch without gaps, or pass consecutive=True to treat the rows as "
                "consecutive."
            )

    def note_consecutive(self) -> None:
        note = "Rows are treated as consecutive periods, whatever gaps lie between them."
        if self.consecutive and note not in self.notes:
            self.notes.append(note)

    def _since_start(self, clock: Array) -> Array:
        """`clock`, given in sorted order, counted from each unit's start and put in data order."""
        starts = np.diff(self.unit_codes[self.order], prepend=-1) != 0
        result = np.full(self.count, -1)
        result[self.order] = clock - clock[starts][np.cumsum(starts) - 1]
        return result

    def _note_unplaced(self, name: str, codes: Array) -> None:
        if codes.min() < 0:
            self.unplaced[name] = codes < 0

    def _sorted_rows(self) -> Array:
        if self.periods is None:
            if self.units is None:
                return np.arange(self.count)
            return np.argsort(self.units.codes, kind="stable")
        keys = self.unit_codes * len(self.periods.labels) + self.periods.codes
        order = np.argsort(keys, kind="stable")
        for rows in self.unplaced.values():
            order = order[~rows[order]]
        repeats = order[1:][np.diff(keys[order]) == 0]
        if len(repeats):
            shown = self.brief(repeats[np.unique(keys[repeats], return_index=True)[1]])
            if self.units is None:
                raise TruesizeError(
                    f"Some periods of {self.time!r} occur in more than one row: {shown}. "
                    "Remove the repeats; if the rows belong to different units, give unit=."
                )
            raise TruesizeError(
                f"Some ({self.unit}, {self.time}) pairs occur in more than one row: {shown}. "
                "Remove or combine the duplicates."
            )
        return order


def index_as_time(table: Table | None, unit: object = None) -> pd.Index | None:
    """A pandas index of dates, which says when each row was observed even without `time`."""
    index = None if table is None else table.index
    return None if index is None else dated_level(index, unit is not None)
