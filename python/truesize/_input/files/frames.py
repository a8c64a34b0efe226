"""From raw cells to a frame with a type for each column."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._base.errors import TruesizeError, warn
from ..._base.types import Array
from ..data.columns import label_text
from ..data.dates import read_dates
from ..data.periods import choose_reading
from .cells import Cell, Cells, is_filled, is_placeholder, tidy_text
from .numerals import NumberColumn
from .regions import find_table

_MISSING_TEXT = frozenset(["", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL"])
_TRUTH = {"true": 1.0, "false": 0.0}
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|mean|average)\b.{0,20}", re.IGNORECASE)
_FULL_DATE = re.compile(r"(?:[^\W_]+[-./, ]+){2}[^\W_]")


def frame_of(cells: Cells, decimal: str | None) -> pd.DataFrame:
    header, body = find_table(cells)
    rows = cells.rows[body.start : body.stop]
    total_label = _total_label(rows)
    names, columns = _named_columns(cells.rows[header], rows)
    if _ends_with_totals(columns, total_label):
        warn(f"Skipped {cells.place(body[-1])} of {cells.source}, which totals the rows above it.")
        columns = [column[:-1] for column in columns]
    elif total_label:
        warn(
            f"In {cells.source}, {cells.place(body[-1])} is labelled {total_label!r} and is read "
            "as data. Delete it if it only summarises the other rows."
        )
    numbers = [NumberColumn(column) for column in columns]
    marks = {mark for column in numbers if column.is_numeric for mark in column.marks}
    arrays = []
    for name, column in zip(names, numbers, strict=True):
        if not column.is_numeric:
            arrays.append(_text_column(name, column.cells))
            continue
        values, bad = column.values(decimal or _mark(name, column, marks, cells, body))
        if bad is not None:
            warn(
                f"Column {name!r} is numeric, but {cells.place(body[bad])} of {cells.source} holds "
                f"{values[bad]!r:.60}. A model cannot use the column until that is corrected."
            )
        arrays.append(values)
    frame = pd.DataFrame(dict(enumerate(arrays)))
    frame.columns = pd.Index(names)
    return frame


def with_dates(frame: pd.DataFrame, dayfirst: bool | None) -> pd.DataFrame:
    """Convert text columns of full dates, unless they can be read in two ways."""
    for position in range(frame.shape[1]):
        column = frame.iloc[:, position]
        if column.dtype.kind != "O" or pd.api.types.infer_dtype(column) != "string":
            continue
        codes, levels = pd.factorize(column)
        texts = [text for text in levels if not is_placeholder(text)]
        if texts and _is_date(texts[0], dayfirst) and all(map(_FULL_DATE.match, texts)):
            dates = choose_reading(texts) if dayfirst is None else read_dates(texts, dayfirst)
            if dates is not None and not np.isnat(dates).any():
                known = np.full(len(levels) + 1, np.datetime64("NaT", "us"))
                known[np.flatnonzero([not is_placeholder(text) for text in levels])] = dates
                frame.isetitem(position, known[codes])
    return frame


def _is_date(text: str, dayfirst: bool | None) -> bool:
    if dayfirst is None and not re.search(r"\d{4}", text):
        return False
    return not all(np.isnat(read_dates([text], order)[0]) for order in (False, True))


def _named_columns(
    header: Sequence[Cell], rows: list[Sequence[Cell]]
) -> tuple[list[str], list[Sequence[Cell]]]:
    names: list[str] = []
    columns: list[Sequence[Cell]] = []
    for i, cell in enumerate(header):
        column = [row[i] if i < len(row) else "" for row in rows]
        name = tidy_text(label_text(cell))
        if name or any(map(is_filled, column)):
            names.append(name or f"column {i + 1}")
            columns.append(column)
    return names, columns


def _total_label(rows: list[Sequence[Cell]]) -> str | None:
    for i, cell in enumerate(rows[-1]):
        is_total = isinstance(cell, str) and _TOTAL.fullmatch(cell.strip())
        if is_total and not any(row[i] == cell for row in rows[:-1]):
            return str(cell).strip()
    return None


def _ends_with_totals(columns: list[Sequence[Cell]], label: str | None) -> bool:
    """A labelled row needs one sum or mean to agree; an unlabelled one needs two."""
    if len(columns[0]) < 4 or (label is None and all(is_filled(c[-1]) for c in columns)):
        return False
    agreeing = 0
    for column in filter(lambda c: c.is_numeric, map(NumberColumn, columns)):
        values, bad = column.values("." if column.plain is not None else column.likeliest_mark())
        above = values[:-1].astype(np.float64) if bad is None else np.empty(0)
        above = above[np.isfinite(above)]
        if np.count_nonzero(above) > 2 and values[-1] != 0:
            summaries = [above.sum(), above.mean()] if label else [above.sum()]
            agreeing += bool(np.isclose(summaries, values[-1], rtol=1e-3, atol=0).any())
    return agreeing >= (1 if label else 2)


def _mark(name: str, column: NumberColumn, in_file: set[str], cells: Cells, body: range) -> str:
    """The column's decimal mark: from its own cells, else from the other columns'."""
    if len(column.marks) == 2:
        return column.likeliest_mark()
    for marks in (column.marks, in_file):
        if len(marks) == 1:
            return next(iter(marks))
    if column.doubtful is None:
        return "."
    # Thousands points come with semicolons, or beside whole numbers too small to need them.
    texts = [cell for cell in column.cells if isinstance(cell, str) and not is_placeholder(cell)]
    all_have_points = cells.separator != ";" and all("." in text for text in texts)
    if "," not in column.doubtful and (cells.separator == "," or all_have_points):
        return "."
    place = cells.place(body[list(column.cells).index(column.doubtful)])
    raise TruesizeError(
        f"In column {name!r}, {place} of {cells.source} holds {column.doubtful!r}, whose mark "
        "could separate thousands or decimals. Give the decimal mark: decimal='.' or decimal=','."
    )


def _text_column(name: str, cells: Sequence[Cell]) -> Array:
    tidied = {c: tidy_text(c) if isinstance(c, str) else c for c in dict.fromkeys(cells)}
    present = [value for value in tidied.values() if value not in _MISSING_TEXT]
    is_date = [isinstance(value, datetime.date) for value in present]
    if all(isinstance(value, str) and value.lower() in _TRUTH for value in present):
        return np.array([_TRUTH.get(str(tidied[cell]).lower(), np.nan) for cell in cells])
    if all(is_date):
        dates = [None if isinstance(cell, str) else cell for cell in cells]
        return np.array(dates, dtype="datetime64[us]")
    if any(is_date):
        warn(
            f"Column {name!r} mixes dates with text such as {present[is_date.index(False)]!r}. "
            "Check that the spreadsheet has not swapped day and month in the cells it converted."
        )
    missing = _MISSING_TEXT
    if "NA" in tidied.values() and all(re.fullmatch("[A-Z]{2}", str(v)) for v in present):
        warn(f"In column {name!r}, NA is read as a code like the others, not as a missing value.")
        missing = missing - {"NA"}
    text = {cell: None if v in missing else label_text(v) for cell, v in tidied.items()}
    return np.array([text[cell] for cell in cells], dtype=object)
