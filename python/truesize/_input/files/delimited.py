"""The cells of a CSV or TSV file."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from typing import TYPE_CHECKING

from ..._base.errors import TruesizeError, warn
from .cells import SAMPLE_ROWS, Cells, Origin, Row, is_number, is_word
from .kinds import refuse_markup

if TYPE_CHECKING:
    from _csv import Reader

# A tie goes to the earlier one, since commas also occur inside numbers.
_SEPARATORS = "\t;|,"
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_COMMENTS = re.compile(r"(?:(?:\A|[\r\n])[\r\n]*(?:#(?![\d,;\t|]|N/A)|// |% )[^\r\n]*)+")


def read_cells(text: str, name: str) -> Cells:
    if 20 * text.count("\0", 0, 2000) > max(len(text[:2000]), 100):
        raise TruesizeError(
            f"{name} is not a CSV, TSV, xlsx, .dta or Parquet file. Save it as one."
        )
    refuse_markup(text, name)
    text, separator = text.replace("\0", "").rstrip("\x1a"), None
    if (declared := _DECLARATION.match(text)) and declared[1] not in '"\r':
        separator, text = declared[1], text[declared.end() :]
    text = _without_comments(text, name, separator)
    separator = separator or _separator(text)
    try:
        cells = _split(text, name, separator, strict=True)
    except TruesizeError:
        # Spaces after a closing quote are harmless, unless a stray quote has swallowed lines.
        cells = _split(text, name, separator, strict=False)
        if any(re.search("[\r\n]", str(cell)) for row in cells.rows for cell in row):
            raise
    # After a comma, a field more than the header has is more often half of a number.
    if separator != "," or re.match(r'\s*"[^\r\n]*[\r\n]+"', text):
        _allow_row_names(cells)
    return cells


def _without_comments(text: str, name: str, separator: str | None) -> str:
    """Blank the comments at the top. The last is the header if the data has no other."""
    comments = _COMMENTS.match(text)
    if comments is None or not (rest := text[comments.end() :]).strip():
        return text
    lines = re.split(r"\r\n|\r|\n", comments[0])
    separator = separator or _separator(rest)
    last = lines[-1].removeprefix("#") if separator == " " else lines[-1]
    names, below = _sample(last, separator), _sample(rest, separator)
    is_header = (
        len(names) == 1
        and len(below) > 0
        and len(names[0]) == len(below[0])
        and (any(map(is_number, below[0])) or not any(is_number(c) for r in below[:5] for c in r))
    )
    if skipped := {i: line for i, line in enumerate(lines[: -1 if is_header else None]) if line}:
        origin = Origin(name, range(1, len(lines) + 1), separator)
        warn(f"Skipped comments above the header in {name}: {origin.places(skipped)}.")
    return "\n" * (len(lines) - 1) + last * is_header + rest


def _reader(text: str, separator: str, strict: bool = False) -> Reader:
    lines = io.StringIO(text, newline="")
    source = (line.strip() + "\n" for line in lines) if separator == " " else lines
    return csv.reader(source, delimiter=separator, skipinitialspace=True, strict=strict)


def _split(text: str, name: str, separator: str, strict: bool) -> Cells:
    reader = _reader(text, separator, strict)
    rows: list[Row] = []
    lines, line = [], 1
    try:
        for row in reader:
            if row and (row[0].strip() or "".join(row).strip()):
                rows.append(tuple(row))
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            cause = "Shorten it, or raise the limit with csv.field_size_limit()"
            if reader.line_num > line:
                cause = f"It runs on past line {reader.line_num:,}: close its quotation mark"
            raise TruesizeError(
                f"A field in line {line:,} of {name} is longer than the limit of "
                f"{csv.field_size_limit():,} characters. {cause}."
            ) from None
        raise TruesizeError(
            f"A quotation mark in line {line:,} of {name} is not closed properly. Close it, and "
            'write a quotation mark inside a quoted value as "".'
        ) from None
    return Cells(rows, Origin(name, lines, separator))


def _allow_row_names(cells: Cells) -> None:
    """R leaves the header one field short when each row starts with its name."""
    if len(cells.rows) < 3:
        return
    header, *rows = cells.rows
    if (
        all(len(row) == len(header) + 1 for row in rows)
        and all(map(is_word, header))
        and any(map(is_number, rows[0][1:]))
        and any(row[-1] for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    ):
        cells.rows[0] = ("", *header)
        warn(
            f"The header of {cells.origin.source} is one field short, so the first field of each "
            "line is read as the row's name, in 'column 1'."
        )


def _separator(text: str) -> str:
    """The separator that gives the most lines one number of fields."""
    counts = {}
    for separator in _SEPARATORS:
        widths = Counter(len(row) for row in _sample(text, separator) if len(row) > 1)
        counts[separator] = max(widths.values(), default=0)
    best = max(counts, key=counts.__getitem__)
    if counts[best] == len(_sample(text, best)) > 0:
        return best
    rows = _sample(text, " ")
    if counts[best] == 0 and len(set(map(len, rows))) == 1 and len(rows[0]) > 1:
        return " "
    if _aligned_rows(rows) > max(counts[best], 2):
        return " "
    return best if counts[best] else ","


def _aligned_rows(rows: list[list[str]]) -> int:
    """The length of the longest table among lines split at spaces, since prose has spaces too."""
    longest = 0
    for start, names in enumerate(rows[:-1]):
        width = len(rows[start + 1])
        if len(names) > 1 and width - len(names) in (0, 1) and all(map(is_word, names)):
            body = itertools.takewhile(lambda row: any(map(is_number, row)), rows[start + 1 :])
            longest = max(longest, 1 + sum(len(row) == width for row in body))
    return longest


def _sample(text: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with contextlib.suppress(csv.Error):
        filled = (row for row in _reader(text[:1_000_000], separator) if "".join(row).strip())
        rows.extend(itertools.islice(filled, SAMPLE_ROWS))
    return rows
