"""The cells of an xlsx workbook."""

from __future__ import annotations

import io
import itertools
import re
import warnings
import zipfile
from bisect import bisect
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from ..._base.errors import TruesizeError, listing, warn
from ..data.names import resolve_name
from .binary import needs_extra
from .cells import SAMPLE_ROWS, Cell, Cells, Origin, Row, is_filled, is_number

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
            chosen = _chosen(book.worksheets, name, sheet)
            rows, source = _rows(chosen), f"sheet {chosen.title!r} of {name}"
            _repair(rows, chosen, source, _asks_to_calculate(content))
    except (TruesizeError, MemoryError):
        raise
    except Exception as error:
        raise TruesizeError(
            f"{name} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None
    rows = {line: row for line, row in rows.items() if any(map(is_filled, row))}
    width = max(map(len, rows.values()), default=0)
    padded: list[Row] = [(*row, *[""] * (width - len(row))) for row in rows.values()]
    return Cells(padded, Origin(source, list(rows)))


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
    tables = [sheet for sheet in visible if len(visible) == 1 or _holds_table(sheet)]
    if len(tables) != 1:
        titles = listing((repr(sheet.title) for sheet in tables or visible), most=20)
        raise TruesizeError(
            f"It is not clear which sheet of {name} holds the data: {titles}. "
            "Choose one with the sheet option."
        )
    return tables[0]


def _holds_table(sheet: Sheet) -> bool:
    """Three rows with a number beside another value, which a sheet of notes rarely has."""
    rows = _rows(sheet, SAMPLE_ROWS).values()
    return sum(any(map(is_number, row)) and sum(map(is_filled, row)) > 1 for row in rows) >= 3


def _rows(sheet: Sheet, most: int | None = None) -> dict[int, list[Cell]]:
    """The rows that are not blank, by their number."""
    # Some programs record a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    rows = {}
    for line, values in enumerate(itertools.islice(sheet.iter_rows(values_only=True), most), 1):
        row = ["" if value is None else value for value in values]
        while row and not is_filled(row[-1]):
            row.pop()
        if row:
            rows[line] = row
    return rows


def _asks_to_calculate(content: bytes) -> bool:
    """openpyxl's own answer is yes for a workbook that does not say."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        books = [archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml")]
    return any(re.search(rb"fullCalcOnLoad=.(?:1|true)", book) for book in books)


def _repair(rows: dict[int, list[Cell]], sheet: Sheet, source: str, is_stale: bool) -> None:
    """Blank the formulas that were never calculated, and copy merged cells down their rows."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    formulas, merged = _formulas_and_merges(sheet)
    # A program that cannot calculate stores nothing, or 0 with a request to calculate on opening.
    are_dummies = is_stale and {*formulas.values()} <= {None, "0"}
    if lacking := [cell for cell, value in formulas.items() if value is None or are_dummies]:
        warn(
            f"In {source}, the formulas in {listing(lacking)} were never calculated, and are read "
            "as missing. Open the workbook in a spreadsheet program, and save it again."
        )
    for line, column in map(coordinate_to_tuple, lacking):
        if column <= len(rows.get(line, ())):
            rows[line][column - 1] = ""
    lines = list(rows)
    for column, top, _, bottom in map(range_boundaries, merged):
        if column <= len(rows.get(top, ())):
            for line in lines[bisect(lines, top) : bisect(lines, bottom)]:
                rows[line] += [""] * (column - len(rows[line]))
                rows[line][column - 1] = rows[top][column - 1]


def _formulas_and_merges(sheet: Sheet) -> tuple[dict[str, str | None], list[str]]:
    """Each formula's stored result, and the merged ranges, which openpyxl does not stream."""
    with sheet._get_source() as stream:
        content = stream.read()
    formulas: dict[str, str | None] = {}
    merged = []
    if re.search(rb"[<:](?:f|mergeCell)[\s/>]", content):
        for _, element in ElementTree.iterparse(io.BytesIO(content)):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell":
                merged.append(element.attrib["ref"])
            elif tag == "c" and "r" in element.attrib and element.find("{*}f") is not None:
                value = element.findtext("{*}v")
                # Empty text is a result like any other.
                formulas[element.attrib["r"]] = (
                    value if value or element.get("t") == "str" else None
                )
            elif tag == "row":
                element.clear()
    return formulas, merged
