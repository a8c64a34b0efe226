"""The cells of an xlsx workbook."""

from __future__ import annotations

import io
import itertools
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..._base.errors import TruesizeError, listing
from ..data.names import resolve_name
from .binary import needs_extra
from .cells import SAMPLE_ROWS, Cell, Cells, is_filled, is_number

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet as Sheet


def read_cells(content: bytes, name: str, sheet: str | int | None) -> Cells:
    try:
        import openpyxl
    except ImportError:
        raise needs_extra(name, "openpyxl") from None
    try:
        with warnings.catch_warnings():
            # These are about styles and other features that do not touch the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return _cells(_chosen(book.worksheets, name, sheet), name)
    except TruesizeError:
        raise
    except Exception as error:
        raise TruesizeError(
            f"{name} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def _chosen(sheets: list[Sheet], name: str, wanted: str | int | None) -> Sheet:
    by_title = {sheet.title: sheet for sheet in sheets}
    if isinstance(wanted, str):
        return by_title[resolve_name(wanted, by_title, "sheet")]
    if wanted is not None:
        if isinstance(wanted, bool) or wanted not in range(len(sheets)):
            raise TruesizeError(
                f"sheet={wanted!r} is not in {name}. Give a position from 0 to {len(sheets) - 1}, "
                f"or one of {listing(map(repr, by_title))}."
            )
        return sheets[int(wanted)]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    tables = [sheet for sheet in visible if len(visible) == 1 or _holds_table(sheet, name)]
    if len(tables) != 1:
        titles = listing((repr(sheet.title) for sheet in tables or visible), most=20)
        raise TruesizeError(
            f"It is not clear which sheet of {name} holds the data: {titles}. "
            "Choose one with the sheet option."
        )
    return tables[0]


def _holds_table(sheet: Sheet, name: str) -> bool:
    """Three rows with a number beside another value, which a sheet of notes rarely has."""
    rows = _cells(sheet, name, SAMPLE_ROWS).rows
    return sum(any(map(is_number, row)) and sum(map(is_filled, row)) > 1 for row in rows) >= 3


def _cells(sheet: Sheet, name: str, most: int | None = None) -> Cells:
    # Some programs record a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    rows: list[Sequence[Cell]] = []
    lines = []
    for line, values in enumerate(itertools.islice(sheet.iter_rows(values_only=True), most), 1):
        row = ["" if value is None else value for value in values]
        while row and not is_filled(row[-1]):
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
    width = max(map(len, rows), default=0)
    padded: list[Sequence[Cell]] = [(*row, *[""] * (width - len(row))) for row in rows]
    return Cells(f"sheet {sheet.title!r} of {name}", padded, lines)
