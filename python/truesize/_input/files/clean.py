"""A large text file that needs no repair, split by pandas' own parser.

The result is the one that the general reader gives. At any sign that it might not be, the answer
is None, and the general reader takes over.
"""

import codecs
import io
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from ..._base.types import Array
from ..data.columns import EXACT_BELOW
from .cells import SAMPLE_ROWS, Coded, Columns, Origin, Row, is_filled, is_word
from .delimited import read_cells
from .numerals import NumberColumn, joined_text
from .regions import find_table

SMALLEST = 200_000
"""The bytes below which the general reader is quick enough."""
_END, _PIECE = 2**16, 2**17
_MISSING = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", ".", "..", ":"]
# Earlier versions round some numbers wrongly unless they are told not to.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)


def read_clean(content: bytes, name: str) -> Columns | None:
    if len(content) < SMALLEST or b"\0" in content or b"\x1a" in content[-8:]:
        return None
    with warnings.catch_warnings():
        # Whatever deserves a warning is for the general reader to report.
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        try:
            return _read(content, name)
        except (ValueError, OverflowError, UserWarning, pd.errors.ParserWarning):
            return None


def _read(content: bytes, name: str) -> Columns | None:
    head = content[: max(_END, 20 * content.find(b"\n"))].split(b"\n")[:-1][:SAMPLE_ROWS]
    tail = content[-_END:].rstrip().split(b"\n")[1:][-20:]
    ends = b"\n".join([*head, *tail]).removeprefix(codecs.BOM_UTF8).decode()
    cells = read_cells(ends, name)
    sample, separator = find_table(cells), cells.origin.separator or " "
    width = len(sample.names)
    is_regular = list(sample.origin.lines) == list(range(2, len(head) + len(tail) + 1))
    is_regular &= bool(tail) and {len(row) for row in cells.rows} == {width} and separator != " "
    numbers = [NumberColumn(column) for column in sample.columns if isinstance(column, Coded)]
    plain = [i for i, column in enumerate(numbers) if column.is_plain]
    if not (is_regular and plain):
        return None
    texts = [i for i in range(width) if i not in plain]
    if content.endswith((b"\n\n", b"\n\r\n")):
        content = content.rstrip(b"\r\n")
    frame = _parsed(content, separator, width, texts)
    if any(frame[i].dtype.kind not in "iuf" for i in plain):
        return None
    columns: list[Coded | Array] = [
        _writable(frame[i]) if i in plain else Coded.of(frame[i]) for i in range(width)
    ]
    if unsure := _unsure(content, frame, {i: bool(numbers[i].marks) for i in plain}):
        again = _parsed(content, separator, width, unsure, unsure)
        columns = [Coded.of(again[i]) if i in unsure else columns[i] for i in range(width)]
    # A word among numbers may be a total, a note or another table's header.
    for column, sampled in zip(columns, numbers, strict=True):
        if isinstance(column, Coded) and sampled.is_numeric and any(map(is_word, column.levels)):
            return None
    if not _is_regular(content, separator, cells.rows[0], columns):
        return None
    return Columns(sample.names, columns, Origin(name, range(2, len(frame) + 2), separator))


def _parsed(
    content: bytes,
    separator: str,
    width: int,
    texts: list[int],
    only: list[int] | None = None,
) -> pd.DataFrame:
    return pd.read_csv(
        io.BytesIO(content),
        sep=separator,
        header=0,
        names=range(width),
        index_col=False,
        usecols=only,
        dtype=dict.fromkeys(texts, str),
        na_values={i: _MISSING for i in range(width) if i not in texts},
        keep_default_na=False,
        skipinitialspace=f"{separator} ".encode() in content[:_END],
        skip_blank_lines=False,
        engine="c",
        **({} if _IS_EXACT else {"float_precision": "round_trip"}),
    )


def _writable(column: pd.Series) -> Array:
    values = column.to_numpy()
    values.flags.writeable = True
    return values


def _unsure(content: bytes, frame: pd.DataFrame, has_points: dict[int, bool]) -> list[int]:
    """The numeric columns whose spelling may matter, which are read again as text."""
    unsure, whole, decimal = [], [], []
    for i, has_point in has_points.items():
        values = frame[i].to_numpy()
        is_whole = values.dtype.kind != "f" or _has_decimals(values, 0)
        if has_point and not is_whole and not _has_decimals(values, 3):
            continue
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        if is_whole and values.dtype.kind != "i" and max(-float(low), high) >= EXACT_BELOW:
            unsure.append(i)
        elif not (has_point or is_whole) and max(-low, high) < 1000:
            # The points may all separate thousands.
            unsure.append(i)
        elif low >= 0 and is_whole and not has_point:
            whole.append(i)
        elif low >= 0 and _has_decimals(values, 3) and 2 * frame[i].nunique() <= len(values):
            decimal.append(i)
    if (whole or decimal) and _occurs(content, _leading_zero):
        return unsure + whole + decimal
    return unsure + (decimal if decimal and _occurs(content, _trailing_zero) else [])


def _has_decimals(values: Array, most: int) -> bool:
    with np.errstate(over="ignore"):
        parts = (values[:100], values)
        return all(np.array_equal(part, part.round(most), equal_nan=True) for part in parts)


def _pieces(content: bytes, overlap: int) -> Iterator[Array]:
    """NumPy searches pieces that fit the cache several times quicker than `re` does."""
    characters = np.frombuffer(content, dtype=np.uint8)
    return (characters[i : i + _PIECE + overlap] for i in range(0, len(content), _PIECE))


def _occurs(content: bytes, pattern: Callable[[Array, Array], Array]) -> bool:
    return any(pattern(piece, piece - ord("0") < 10).any() for piece in _pieces(content, 4))


def _leading_zero(text: Array, is_digit: Array) -> Array:
    # The characters from - to : continue a number, a date or a time. Bytes wrap round below zero.
    found: Array = text[:-2] - ord("-") > ord(":") - ord("-")
    found &= text[1:-1] == ord("0")
    found &= is_digit[2:]
    return found


def _trailing_zero(text: Array, is_digit: Array) -> Array:
    is_point = text == ord(".")
    return (is_point[:-4] | is_point[1:-3]) & (text[3:-1] == ord("0")) & ~is_digit[4:]


def _is_regular(content: bytes, separator: str, header: Row, columns: list[Coded | Array]) -> bool:
    """pandas fills short lines and blank ones, and lets a stray quotation mark swallow lines."""
    inside = "".join(map(str, header)).count(separator)
    for column in columns:
        if isinstance(column, Coded):
            joined = joined_text(column.levels, "\0")
            if joined is None or "\n" in joined or "\r" in joined or '\0 "' in f"\0{joined}":
                return False
            if separator in joined:
                counts = [str(level).count(separator) for level in column.levels]
                inside += int(np.array(counts)[column.codes].sum())
    count = len(columns[0].codes if isinstance(columns[0], Coded) else columns[0])
    blank = _lacking(columns[-1], slice(None))
    if len(blank):
        marks = sum(np.count_nonzero(piece == ord(separator)) for piece in _pieces(content, 0))
        if marks != (count + 1) * (len(columns) - 1) + inside:
            return False
    for column in columns[::-1]:
        blank = blank[_lacking(column, blank)] if len(blank) else blank
    return not len(blank)


def _lacking(column: Coded | Array, rows: Array | slice) -> Array:
    """The positions among `rows` that have no value."""
    if isinstance(column, Coded):
        empty = [code for code, level in enumerate(column.levels) if not is_filled(level)]
        return np.flatnonzero(np.isin(column.codes[rows], empty))
    return np.flatnonzero(np.isnan(column[rows]))
