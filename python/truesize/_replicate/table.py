"""A paper's figures beside ours."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from .._output.grids import Page
from .._output.records import Records
from .._output.text import grid_of

if TYPE_CHECKING:
    import pandas as pd


class Row(NamedTuple):
    """One figure of a paper. None marks one that is illegible, not printed or not applicable."""

    labels: tuple[str | int | float, ...]
    """A value for each of the table's `keys`."""
    published: float | None
    as_published: float | None
    """Ours, by the paper's procedure."""
    default: float | None = None
    """Ours, by the package's default test."""


@dataclass(frozen=True, repr=False)
class Replication(Records):
    """A paper's table, rerun. Print it, or take `frame`, `to_csv()` or `to_json()`.

    Attributes
    ----------
    title : str
        The paper and its table.
    quantity : str
        What the figures are, with their unit.
    keys : tuple of str
        The columns that identify a figure. `published`, `as_published` and `default` follow them.
    reps, seed : int
        The simulation's settings. `reps` is 0 where nothing is simulated.
    notes : tuple of str
        What differs from the paper, and why.
    """

    title: str
    quantity: str
    keys: tuple[str, ...]
    rows: Sequence[Row]
    reps: int
    seed: int
    notes: tuple[str, ...] = ()
    decimals: int = 1

    @property
    def frame(self) -> pd.DataFrame:
        """The figures as a pandas frame, with NaN where there is none."""
        return self._frame().astype(dict.fromkeys(Row._fields[1:], float))

    def _records(self) -> list[dict[str, object]]:
        names = (*self.keys, *Row._fields[1:])
        return [dict(zip(names, (*row.labels, *row[1:]), strict=True)) for row in self.rows]

    def _document(self) -> dict[str, object]:
        facts = ("title", "quantity", "reps", "seed", "notes")
        return {**{name: getattr(self, name) for name in facts}, "rows": self._records()}

    def _shown(self) -> tuple[list[str], list[list[str]]]:
        def figure(value: float | None) -> str:
            return "" if value is None or math.isnan(value) else f"{value:.{self.decimals}f}"

        def label(value: object) -> str:
            return f"{value:g}" if isinstance(value, float) else str(value)

        rows = [[*map(label, row.labels), *map(figure, row[1:])] for row in self.rows]
        return [*self.keys, "published", "as published", "default"], rows

    def _page(self) -> Page:
        settings = f"; {self.reps:,} replications, seed {self.seed}" if self.reps else ""
        return Page(self.title, [self.quantity + settings], [grid_of(*self._shown())], self.notes)
