"""The cells of a CSV or TSV file."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..._base.errors import TruesizeError
from .cells import SAMPLE_ROWS, Cell, Cells
from .decoding import decode

if TYPE_CHECKING:
    from _csv import Reader

# A tie goes to the earlier one, since commas also occur inside numbers.
_SEPARATORS = "\t;|,"
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


def read_cells(content: bytes, name: str, encoding: str | None) -> Cells:
    text = decode(content, name, encoding)
    if 20 * text.count("\0", 0, 2000) > max(len(text[:2000]), 100):
        raise TruesizeError(
            f"{name} is not a CSV, TSV, xlsx, .dta or Parquet file. Save it as one."
        )
    text = text.replace("\0", "").rstrip("\x1a")
    if (declared := _DECLARATION.match(text)) and declared[1] != '"':
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    try:
        return _split(text, name, separator, strict=True)
    except TruesizeError:
        # Spaces after a closing quote are harmless, unless a stray quote has swallowed lines.
        cells = _split(text, name, separator, strict=False)
        if any(re.search("[\r\n]", str(cell)) for row in cells.rows for cell in row):
            raise
        return cells


def _reader(text: str, separator: str, strict: bool = False) -> Reader:
    lines = io.StringIO(text, newline="")
    source = (line.strip() + "\n" for line in lines) if separator == " " else lines
    return csv.reader(source, delimiter=separator, skipinitialspace=True, strict=strict)


def _split(text: str, name: str, separator: str, strict: bool) -> Cells:
    reader = _reader(text, separator, strict)
    rows: list[Sequence[Cell]] = []
    lines, line = [], 1
    try:
        for row in reader:
            if row and (row[0].strip() or "".join(row).strip()):
                rows.append(tuple(row))
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise TruesizeError(
            f"A quotation mark in line {line:,} of {name} is not closed properly. Close it, and "
            'write a quotation mark inside a quoted value as "".'
        ) from None
    return Cells(name, rows, lines, separator)


def _separator(text: str) -> str:
    """The separator that gives the most lines one number of fields."""
    head = text[:1_000_000]
    shares = {separator: _regular_share(head, separator) for separator in _SEPARATORS}
    best = max(shares, key=shares.__getitem__)
    if shares[best] == 0:
        return " " if _regular_share(head, " ") == 1 else ","
    return best


def _regular_share(text: str, separator: str) -> float:
    try:
        rows = list(itertools.islice(_reader(text, separator), SAMPLE_ROWS))
    except csv.Error:
        return 0
    widths = [len(row) for row in rows if "".join(row).strip()]
    split = Counter(width for width in widths if width > 1)
    return max(split.values(), default=0) / max(len(widths), 1)
