"""Finding the header and the data among titles, units and footnotes."""

import itertools
from collections import Counter
from collections.abc import Sequence

from ..._base.errors import TruesizeError, listing, warn
from .cells import SAMPLE_ROWS, Cell, Cells, is_filled, is_number, is_placeholder, is_word


def find_table(cells: Cells) -> tuple[int, range]:
    """The positions in `cells.rows` of the header and of the data."""
    rows = cells.rows
    if not rows:
        raise TruesizeError(f"There is nothing in {cells.source}. Check that it was saved.")
    used = _used_columns(rows[:SAMPLE_ROWS])
    header = _header(cells, used)
    start, stop = header + 1, len(rows)
    while stop > start and len(used) > 1 and _is_remark(rows[stop - 1]):
        stop -= 1
    if start == stop:
        raise TruesizeError(f"There are no rows of data under the header of {cells.source}.")
    numeric = _numeric_columns(rows[start : min(stop, start + SAMPLE_ROWS)], used)
    _require_names(cells, header, numeric)
    _report(cells, range(header), "above the header")
    if _is_units(rows[start], numeric):
        _report(cells, range(start, start + 1), "as a second header row")
        start += 1
    _report(cells, range(stop, len(rows)), "below the data")
    _require_width(cells, header, range(start, stop))
    return header, range(start, stop)


def _at(row: Sequence[Cell], columns: list[int]) -> list[Cell]:
    return [row[i] if i < len(row) else "" for i in columns]


def _used_columns(rows: list[Sequence[Cell]]) -> list[int]:
    counts = Counter(i for row in rows for i, cell in enumerate(row) if is_filled(cell))
    return sorted(i for i, count in counts.items() if 3 * count >= max(counts.values()))


def _numeric_columns(rows: list[Sequence[Cell]], used: list[int]) -> list[int]:
    columns = zip(*(_at(row, used) for row in rows), strict=True)
    return [
        i
        for i, column in zip(used, columns, strict=True)
        if sum(map(is_number, column)) > sum(map(is_word, column))
    ]


def _header(cells: Cells, used: list[int]) -> int:
    """The row with the most distinct words, up to the first full row of data."""
    best, most = 0, -1
    for position, row in enumerate(cells.rows[:SAMPLE_ROWS]):
        values = [cell for cell in _at(row, used) if is_filled(cell)]
        if 2 * len(values) <= len(used):
            continue
        words = len({cell for cell in values if is_word(cell)})
        is_data = any(not is_word(cell) for cell in values)
        follows_blank = position > 0 and cells.lines[position] > cells.lines[position - 1] + 1
        below = _at(cells.rows[position + 1], used) if position + 1 < len(cells.rows) else []
        wins_tie = follows_blank and not is_data and any(map(is_number, below))
        if words > most or (words == most and wins_tie):
            best, most = position, words
        if is_data and len(values) == len(used):
            break
    return best


def _is_remark(row: Sequence[Cell]) -> bool:
    filled = [cell for cell in row if is_filled(cell)]
    return len(filled) == 1 and is_word(filled[0])


def _is_units(row: Sequence[Cell], numeric: list[int]) -> bool:
    values = _at(row, numeric)
    return sum(map(is_word, values)) > 1 and all(is_word(v) or is_placeholder(v) for v in values)


def _require_names(cells: Cells, header: int, numeric: list[int]) -> None:
    """Numbers head the columns only when they count upwards evenly, as years do."""
    values = _at(cells.rows[header], numeric)
    if not values or any(map(is_word, values)):
        return
    texts = [str(value).strip() for value in values]
    if len(texts) > 2 and all(text.isdecimal() and len(text) < 9 for text in texts):
        steps = {int(b) - int(a) for a, b in itertools.pairwise(texts)}
        if len(steps) == 1 and steps.pop() > 0:
            return
    if any(map(is_number, values)):
        raise TruesizeError(
            f"The header of {cells.source} is missing: {cells.place(header)} holds numbers "
            f"({listing(texts, 3)}). Add a row of column names above the data."
        )


def _require_width(cells: Cells, header: int, body: range) -> None:
    names = cells.rows[header]
    if set(map(len, cells.rows[body.start : body.stop])) == {len(names)}:
        return
    named = 1 + max(i for i, name in enumerate(names) if is_filled(name))
    usual = Counter(len(cells.rows[position]) for position in body).most_common(1)[0][0]
    for position in body:
        row = cells.rows[position]
        # A split number shifts the rest of its row, even if only an empty cell falls off the end.
        is_shifted = len(row) > max(usual, len(names)) or any(map(is_filled, row[len(names) :]))
        if len(row) < named or is_shifted:
            raise TruesizeError(
                f"In {cells.source}, {cells.place(position)} has {len(row)} fields and the header "
                f"has {named}. Give every line one field per column, and put quotation marks "
                f"around values that contain {cells.separator!r}."
            )


def _report(cells: Cells, skipped: range, where: str) -> None:
    if skipped:
        texts = (
            " ".join(str(cell).strip() for cell in cells.rows[row] if is_filled(cell))
            for row in skipped
        )
        shown = (f"{cells.place(row)} ({t[:40]!r})" for row, t in zip(skipped, texts, strict=True))
        warn(f"Skipped {where} in {cells.source}: {listing(shown, 3)}.")
