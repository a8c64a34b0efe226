"""The raw cells of a text file or a sheet, and what a single cell looks like."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..._base.errors import listing
from ..._base.types import Array
from ..data.spellings import FLAGGED, NUMBER_LIKE, PLACEHOLDERS

Cell: TypeAlias = str | float | datetime.date | datetime.time | datetime.timedelta
"""Text, or in a workbook also a number or a time."""
Row: TypeAlias = Sequence[Cell]
SAMPLE_ROWS = 200
"""How many rows decide a file's dialect and layout."""
_INVISIBLE = re.compile("[\0\x1a\u200b\u200e\u200f\ufeff]")


@dataclass(frozen=True)
class Origin:
    """Where rows come from, for messages."""

    source: str
    """The file, and the sheet if there is one."""
    lines: Sequence[int]
    """Where each row starts, counting from 1."""
    separator: str | None = None
    """None unless the file is text."""

    def place(self, row: int) -> str:
        return f"{'row' if self.separator is None else 'line'} {self.lines[row]:,}"

    def places(self, texts: dict[int, str]) -> str:
        return listing((f"{self.place(row)} ({text[:40]!r})" for row, text in texts.items()), 3)

    def follows_blank(self, row: int) -> bool:
        return row > 0 and self.lines[row] > self.lines[row - 1] + 1

    def only(self, rows: Sequence[int] | Array) -> "Origin":
        return Origin(self.source, np.asarray(self.lines)[rows].tolist(), self.separator)


class Cells(NamedTuple):
    rows: list[Row]
    """The rows that are not blank."""
    origin: Origin


class Coded(NamedTuple):
    """A column as its distinct cells, and each row's position among them."""

    codes: Array
    levels: list[Cell]

    @classmethod
    def of(cls, cells: "Row | pd.Series") -> "Coded":
        values = cells if isinstance(cells, pd.Series) else np.array(cells, dtype=object)
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        return cls(codes, levels.tolist())

    def only(self, rows: Array) -> "Coded":
        codes, used = pd.factorize(self.codes[rows])
        return Coded(codes, [self.levels[level] for level in used])


class Columns(NamedTuple):
    """A table's body. A column is an array if it is already known to hold plain numbers."""

    names: list[str]
    columns: list[Coded | Array]
    origin: Origin


def at(row: Row, columns: Sequence[int]) -> list[Cell]:
    return [row[i] if i < len(row) else "" for i in columns]


def tidy_text(text: str) -> str:
    """Text without stray spaces and invisible characters, and with accents composed."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def is_filled(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def is_number(cell: Cell) -> bool:
    """Whether the cell is meant as a number, even if it cannot be read as one."""
    if isinstance(cell, str):
        return bool(NUMBER_LIKE.fullmatch(cell.strip()) or FLAGGED.fullmatch(cell.strip()))
    return isinstance(cell, int | float)


def is_placeholder(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in PLACEHOLDERS


def is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and not is_number(cell) and not is_placeholder(cell)
