"""Columns of numbers written with either decimal mark, and with or without thousands marks."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.types import Array
from .cells import Cell, is_number, is_placeholder, tidy_text

_PLAIN = re.compile(r"[-+0-9.eE]*")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}|[-+]?[0-9]{1,3}|")
_MONTH_AND_YEAR = re.compile(r"0[1-9]\.(?:19|20)[0-9][0-9]")
_CURRENCY = re.compile(r"^([-+]?)[$€£¥] ?| ?[$€£¥]$")
_INFINITY = re.compile(r"[-+]?inf(?:inity)?", re.IGNORECASE)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian style, 12,34,567.
    grouped = rf"[1-9][0-9]{{0,2}}([{thousands} '\u2019])(?:[0-9]{{2,3}}\1)*[0-9]{{3}}"
    mark = re.escape(decimal)
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|[0-9]+)(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class NumberColumn:
    """A column's cells read under both decimal marks, before one is chosen."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self.cells = cells
        self.plain = _plain_numbers(cells)
        self.readings: dict[str, dict[Cell, float | None]] = {}
        self.is_numeric = True
        self.marks: set[str] = set()
        """The decimal marks that some cell can only be using."""
        self.doubtful: str | None = None
        """A cell whose value depends on the mark."""
        if self.plain is not None:
            self.marks = {"."} if self.plain.dtype.kind == "f" else set()
            return
        distinct = [cell for cell in dict.fromkeys(cells) if not is_placeholder(cell)]
        sample = distinct[:: len(distinct) // 1000 + 1]
        if sample and (not any(map(is_number, sample)) or _is_month_and_year(sample)):
            self.is_numeric = False
            return
        for mark in _GRAMMAR:
            self.readings[mark] = {cell: _number(cell, mark) for cell in distinct}
        point, comma = self.readings["."], self.readings[","]
        unread = {cell for cell in distinct if point[cell] is None and comma[cell] is None}
        unread_count = sum(cell in unread for cell in cells) if unread else 0
        present = sum(cell in point for cell in cells) if unread else 1
        self.is_numeric = 2 * unread_count < present
        for cell in distinct:
            if point[cell] != comma[cell]:
                if point[cell] is None or comma[cell] is None:
                    self.marks.add("," if point[cell] is None else ".")
                else:
                    self.doubtful = self.doubtful or str(cell)

    def likeliest_mark(self) -> str:
        """The mark under which the fewest cells fail."""
        return min(_GRAMMAR, key=lambda m: sum(v is None for v in self.readings[m].values()))

    def values(self, mark: str) -> tuple[Array, int | None]:
        """The column, and the position of its first cell that is no number."""
        if self.plain is not None and (mark == "." or not self.marks):
            return self.plain, None
        reading = self.readings.get(mark) or {
            cell: _number(cell, mark) for cell in set(self.cells) if not is_placeholder(cell)
        }
        values = [reading.get(cell, np.nan) for cell in self.cells]
        if None not in reading.values():
            numbers = np.array(values, dtype=np.float64)
            is_whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
            return numbers.astype(np.int64) if is_whole else numbers, None
        mixed = [
            str(c).strip() if v is None else v for c, v in zip(self.cells, values, strict=True)
        ]
        return np.array(mixed, dtype=object), values.index(None)


def _plain_numbers(cells: Sequence[Any]) -> Array | None:
    """The quick way, for text that is all numbers with a decimal point beyond doubt."""
    try:
        joined = "".join(cells)
        if not _PLAIN.fullmatch(joined) or _is_month_and_year(cells[:100]):
            return None
        if "." not in joined and "e" not in joined.lower() and all(cells):
            return np.array(list(map(int, cells)), dtype=np.int64)
        if "." not in joined or all(map(_MAYBE_THOUSANDS.fullmatch, cells)):
            return None
        return np.array([float(cell) if cell else np.nan for cell in cells])
    except (TypeError, ValueError, OverflowError):
        return None


def _is_month_and_year(cells: Sequence[Cell]) -> bool:
    """01.2024 is January, not 1.2024."""
    return any(isinstance(cell, str) and _MONTH_AND_YEAR.fullmatch(cell) for cell in cells)


def _number(cell: Cell, mark: str) -> float | None:
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    text = cell.strip()
    if not text.isascii():
        # Only digits change form: a footnote mark such as ² must not become a digit.
        text = "".join(
            unicodedata.normalize("NFKC", c) if "\uff01" <= c <= "\uff5e" else c
            for c in tidy_text(text)
        ).replace("\u2212", "-")
    text = _CURRENCY.sub(lambda match: match[1] or "", text, count=1)
    if match := _GRAMMAR[mark].fullmatch(text):
        return float((text.replace(match[1], "") if match[1] else text).replace(mark, "."))
    return float(text) if _INFINITY.fullmatch(text) else None
