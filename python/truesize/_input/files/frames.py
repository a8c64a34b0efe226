"""From raw cells to a frame with a type for each column."""

import datetime
import re

import numpy as np
import pandas as pd

from ..._base.errors import TruesizeError, warn
from ..._base.types import Array
from ..data.columns import label_text
from ..data.dates import read_dates
from ..data.periods import choose_reading
from .cells import Cell, Coded, Columns, Origin, is_placeholder, tidy_text
from .numerals import NumberColumn, joined_text
from .summaries import summary_rows

_MISSING_TEXT = frozenset(["", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL"])
_TRUTH = {"true": 1.0, "false": 0.0}
_FULL_DATE = re.compile(r"(?:[^\W_]+[-./, ]+){2}[^\W_]")


def frame_of(table: Columns, decimal: str | None, dayfirst: bool | None) -> pd.DataFrame:
    names, raw, origin = table
    columns = [NumberColumn(column) if isinstance(column, Coded) else column for column in raw]
    if skipped := _summaries(columns, decimal, origin):
        kept = np.delete(np.arange(len(origin.lines)), skipped)
        columns = [NumberColumn(c.only(kept)) if isinstance(c, Coded) else c[kept] for c in raw]
        origin = origin.only(kept)
    marks = {m for c in columns if isinstance(c, NumberColumn) and c.is_numeric for m in c.marks}
    marks |= {"." for c in columns if isinstance(c, np.ndarray) and c.dtype.kind == "f"}
    arrays = []
    for name, column in zip(names, columns, strict=True):
        if isinstance(column, np.ndarray):
            arrays.append(column)
        elif column.is_numeric and not _holds_codes(name, column, origin):
            arrays.append(
                _numbers(name, column, decimal or _mark(name, column, marks, origin), origin)
            )
        else:
            arrays.append(_text(name, column.cells, dayfirst).array.take(column.codes))
    frame = pd.DataFrame(dict(enumerate(arrays)), copy=False)
    frame.columns = pd.Index(names)
    return frame


def tidied(frame: pd.DataFrame, source: str, dayfirst: bool | None) -> pd.DataFrame:
    """A frame that came with its types, with text dates converted and without rows of totals."""
    texts, numbers = [], []
    for position in range(frame.shape[1]):
        column = frame.iloc[:, position]
        if column.dtype.kind in "iuf":
            numbers.append(column.to_numpy(dtype=np.float64, na_value=np.nan))
        elif column.dtype.kind == "O" and pd.api.types.infer_dtype(column) == "string":
            texts.append(coded := Coded.of(column.fillna("")))
            if (dates := _dates(list(map(str, coded.levels)), dayfirst)) is not None:
                frame.isetitem(position, dates[coded.codes])
    skipped = summary_rows(texts, numbers, Origin(source, range(1, len(frame) + 1)))
    return frame.iloc[np.delete(np.arange(len(frame)), skipped)] if skipped else frame


def _summaries(
    columns: list[NumberColumn | Array], decimal: str | None, origin: Origin
) -> list[int]:
    texts = [c for c in columns if isinstance(c, NumberColumn) and not c.is_plain]
    numbers = [
        column
        if isinstance(column, np.ndarray)
        else column.floats(decimal or column.likeliest_mark())
        for column in columns
        if isinstance(column, np.ndarray) or column.is_numeric
    ]
    return summary_rows([Coded(column.codes, column.cells) for column in texts], numbers, origin)


def _holds_codes(name: str, column: NumberColumn, origin: Origin) -> bool:
    is_marked = origin.separator is None and joined_text(column.cells) is not None
    if pair := column.merged_codes(is_marked):
        warn(
            f"Column {name!r} has both {pair[0]!r} and {pair[1]!r}, so it is kept as text, in "
            "which they differ. If they are one number, spell them alike."
        )
    return pair is not None


def _numbers(name: str, column: NumberColumn, mark: str, origin: Origin) -> Array:
    values, bad = column.values(mark)
    if bad is not None:
        warn(
            f"Column {name!r} is numeric, but {origin.place(bad)} of {origin.source} holds "
            f"{values[bad]!r:.60}. A model cannot use the column until that is corrected."
        )
    return values


def _mark(name: str, column: NumberColumn, in_file: set[str], origin: Origin) -> str:
    """The column's decimal mark: from its own cells, else from the other columns'."""
    if len(column.marks) == 2 or column.is_plain:
        return column.likeliest_mark()
    for marks in (column.marks, in_file):
        if len(marks) == 1:
            return next(iter(marks))
    if column.doubtful is None:
        return "."
    # Thousands points come with semicolons, or beside whole numbers too small to need them.
    texts = [cell for cell in column.cells if isinstance(cell, str) and not is_placeholder(cell)]
    all_have_points = origin.separator != ";" and all("." in text for text in texts)
    doubtful = str(column.cells[column.doubtful])
    if "," not in doubtful and (origin.separator == "," or all_have_points):
        return "."
    place = origin.place(int((column.codes == column.doubtful).argmax()))
    raise TruesizeError(
        f"In column {name!r}, {place} of {origin.source} holds {doubtful!r}, whose mark "
        "could separate thousands or decimals. Give the decimal mark: decimal='.' or decimal=','."
    )


def _text(name: str, cells: list[Cell], dayfirst: bool | None) -> pd.Series:
    """The value of each distinct cell of a column that is not numeric."""
    joined = joined_text(cells, " ")
    if not (joined and joined.isascii() and joined.isprintable() and "  " not in f" {joined} "):
        cells = [tidy_text(cell) if isinstance(cell, str) else cell for cell in cells]
    present = [cell for cell in cells if cell not in _MISSING_TEXT]
    if all(isinstance(cell, str) and cell.lower() in _TRUTH for cell in present):
        return pd.Series([_TRUTH.get(str(cell).lower(), np.nan) for cell in cells])
    if joined is None:
        for kind, dtype in ((datetime.date, "M8[us]"), (datetime.timedelta, "m8[us]")):
            if all(isinstance(cell, kind) for cell in present):
                return pd.Series(
                    np.array([c if isinstance(c, kind) else None for c in cells], dtype)
                )
        if any(isinstance(cell, datetime.date) for cell in present):
            text = next(cell for cell in present if not isinstance(cell, datetime.date))
            warn(
                f"Column {name!r} mixes dates with text such as {text!r}. Check that the "
                "spreadsheet has not swapped day and month in the cells it converted."
            )
    texts = list(map(label_text if joined is None else str, cells))
    if (dates := _dates(texts, dayfirst)) is not None:
        return pd.Series(dates)
    missing = _MISSING_TEXT
    if (
        "NA" in texts
        and 2 * sum(bool(re.fullmatch("[A-Z]{2}", t)) for t in texts) > len(present) + 1
    ):
        warn(f"In column {name!r}, NA is read as a code like the others, not as a missing value.")
        missing = missing - {"NA"}
    return pd.Series(np.array([None if text in missing else text for text in texts], dtype=object))


def _dates(cells: list[str], dayfirst: bool | None) -> Array | None:
    """Full dates, unless they can be read in two ways."""
    first = next((cell for cell in cells if not is_placeholder(cell)), "")
    if not _FULL_DATE.match(first) or (dayfirst is None and not re.search(r"\d{4}", first)):
        return None
    if all(np.isnat(read_dates([first], order)[0]) for order in (False, True)):
        return None
    is_present = [len(cell) > 6 or not is_placeholder(cell) for cell in cells]
    texts = [cell for cell, present in zip(cells, is_present, strict=True) if present]
    dates = choose_reading(texts) if dayfirst is None else read_dates(texts, dayfirst)
    if dates is None or np.isnat(dates).any() or not all(map(_FULL_DATE.match, texts)):
        return None
    known = np.full(len(cells), np.datetime64("NaT", "us"))
    known[is_present] = dates
    return known
