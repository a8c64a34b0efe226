"""Telling the rows of data from titles, footnotes and further tables."""

import re
from collections import Counter
from collections.abc import Iterable

from ..._base.errors import TruesizeError, warn
from .cells import Cells, Coded, Columns, Row, at, is_filled, is_number, is_word
from .header import Header, find_header

_NOTE = re.compile(r"\s*(?:(?:(?:foot)?notes?|sources?|quelle|fuente)\s*:|# |// )", re.IGNORECASE)
_MARK = re.compile(r"\s*(?:[*†‡]|\(?\w\) |\[\w\])")


def find_table(cells: Cells) -> Columns:
    rows, source = cells.rows, cells.origin.source
    if not rows:
        raise TruesizeError(f"There is nothing in {source}. Check that it was saved.")
    header = find_header(cells)
    stop = _end_of_data(cells, header)
    if header.start >= stop:
        raise TruesizeError(f"There are no rows of data under the header of {source}.")
    strays = _stray_rows(cells, header, stop)
    _report(cells, range(header.row), "above the header")
    _report(cells, range(header.row + 1, header.start), "as a second header row")
    _report(cells, strays, "as comments or repeats of the header")
    _report(cells, range(stop, len(rows)), "below the data")
    body = sorted(set(range(header.start, stop)).difference(strays))
    _require_width(cells, header, body)
    table = Columns([], [], cells.origin.only(body))
    data = [rows[position] for position in body]
    for i, name in enumerate(header.names):
        column = Coded.of([row[i] if i < len(row) else "" for row in data])
        if name or any(map(is_filled, column.levels)):
            table.names.append(name or f"column {i + 1}")
            table.columns.append(column)
    return table


def _is_record(row: Row, header: Header) -> bool:
    """Whether the row is data beyond doubt."""
    values = at(row, header.numeric)
    is_clean = any(map(is_number, values)) and not any(map(is_word, values))
    return is_clean and len(row) > header.used[-1] and not _NOTE.match(str(row[0]))


def _is_remark(row: Row) -> bool:
    filled = [cell for cell in row if is_filled(cell)]
    return len(filled) == 1 and is_word(filled[0])


def _end_of_data(cells: Cells, header: Header) -> int:
    """Notes start at the first row, after the last record, that shows itself to be one."""
    rows, stop = cells.rows, len(cells.rows)
    if len(header.used) == 1:
        return stop
    while stop > header.start and _is_remark(rows[stop - 1]):
        stop -= 1
    tail = stop
    while header.numeric and tail > header.start and not _is_record(rows[tail - 1], header):
        tail -= 1
    for position in range(max(tail, header.start + 1), stop):
        row = rows[position]
        values = at(row, [i for i in header.numeric if i > 0])
        words = [str(cell) for cell in values if is_word(cell)]
        numbers = sum(map(is_number, values))
        is_apart = cells.origin.follows_blank(position)
        is_ragged = len(row) != len(rows[tail - 1])
        is_prose = any(" " in word.strip() for word in words) and not numbers
        if (
            _NOTE.match(str(row[0]))
            or _is_remark(row)
            or (is_ragged and is_word(row[0]) and (is_apart or _MARK.match(str(row[0]))))
            or (len(words) >= max(numbers, 1) and (is_apart or (is_ragged and not numbers)))
            or (is_prose and sum(map(is_filled, row)) < len(header.used))
        ):
            return position
    return stop


def _stray_rows(cells: Cells, header: Header, stop: int) -> list[int]:
    """Comments and repeats of the header among the data. Another table is refused."""
    rows, origin = cells.rows, cells.origin
    figures = [sum(map(is_number, row)) > 1 for row in rows[: header.row]]
    if origin.separator != " " and figures.count(True) > 3:
        raise _second_table(cells, header.row)
    if not header.numeric:
        return []
    strays, last, names = [], header.numeric[-1], rows[header.row]
    for position in range(header.start, stop):
        row, is_apart = rows[position], origin.follows_blank(position)
        if not is_apart and len(row) > last and is_number(row[last]):
            continue
        has_title = position > header.start and _is_remark(rows[position - 1])
        filled = [cell for cell in row if is_filled(cell)]
        is_names = row == names or (len(set(filled)) > 1 and all(map(is_word, filled)))
        is_comment = str(row[0]).startswith("# ") and not _is_record(row, header)
        if is_comment or (row == names and not (has_title or is_apart)):
            strays.append(position)
        elif is_names and (has_title or (is_apart and any(map(is_word, at(row, header.numeric))))):
            raise _second_table(cells, position)
    # A table of another shape has no records, and would pass for footnotes.
    for position in range(stop, len(rows) - 3):
        if all(map(is_word, rows[position])) and all(
            sum(map(is_number, row)) > 1 for row in rows[position + 1 : position + 4]
        ):
            raise _second_table(cells, position)
    return strays


def _second_table(cells: Cells, position: int) -> TruesizeError:
    return TruesizeError(
        f"There is more than one table in {cells.origin.source}: another starts at "
        f"{cells.origin.place(position)}. Keep one table to a file or sheet."
    )


def _require_width(cells: Cells, header: Header, body: list[int]) -> None:
    names, widths = header.names, Counter(len(cells.rows[position]) for position in body)
    if set(widths) == {len(names)}:
        return
    named = 1 + max((i for i, name in enumerate(names) if name), default=0)
    usual = widths.most_common(1)[0][0]
    for position in body:
        row = cells.rows[position]
        # A split number shifts the rest of its row, even if only an empty cell falls off the end.
        is_shifted = len(row) > max(usual, len(names)) or any(map(is_filled, row[len(names) :]))
        if len(row) < named or is_shifted:
            raise TruesizeError(
                f"In {cells.origin.source}, {cells.origin.place(position)} has {len(row)} fields "
                f"and the header has {named}. Give every line one field per column, and put "
                f"quotation marks around values that contain {cells.origin.separator!r}."
            )


def _report(cells: Cells, skipped: Iterable[int], where: str) -> None:
    texts = {
        row: " ".join(str(cell).strip() for cell in cells.rows[row] if is_filled(cell))
        for row in skipped
    }
    if texts:
        warn(f"Skipped {where} in {cells.origin.source}: {cells.origin.places(texts)}.")
