"""The raw cells of a text file or a sheet, and what a single cell looks like."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ..data.spellings import NUMBER_LIKE, PLACEHOLDERS

Cell: TypeAlias = str | float | datetime.date | datetime.time | datetime.timedelta
"""Text, or in a workbook also a number or a time."""
SAMPLE_ROWS = 200
"""How many rows decide a file's dialect and layout."""
_INVISIBLE = re.compile("[\0\x1a\u200b\u200e\u200f\ufeff]")


@dataclass(frozen=True)
class Cells:
    source: str
    """The file, and the sheet if there is one, for messages."""
    rows: list[Sequence[Cell]]
    """The rows that are not blank."""
    lines: list[int]
    """Where each row starts, counting from 1."""
    separator: str | None = None
    """None for a workbook."""

    def place(self, row: int) -> str:
        return f"{'row' if self.separator is None else 'line'} {self.lines[row]:,}"


def tidy_text(text: str) -> str:
    """Text without stray spaces and invisible characters, and with accents composed."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def is_filled(cell: object) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(NUMBER_LIKE.fullmatch(cell.strip()))
    return isinstance(cell, int | float)


def is_placeholder(cell: object) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in PLACEHOLDERS


def is_word(cell: object) -> bool:
    return isinstance(cell, str) and not is_number(cell) and not is_placeholder(cell)
