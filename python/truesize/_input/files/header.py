"""Finding the header among titles and units, and naming the columns."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from ..._base.errors import TruesizeError, listing
from ..data.columns import label_text
from .cells import (
    SAMPLE_ROWS,
    Cells,
    Row,
    at,
    is_filled,
    is_number,
    is_placeholder,
    is_word,
    tidy_text,
)


class Header(NamedTuple):
    row: int
    """The position of the main row of names."""
    start: int
    """The position of the first row of data."""
    names: list[str]
    used: list[int]
    """The columns that most rows fill."""
    numeric: list[int]


def find_header(cells: Cells) -> Header:
    rows = cells.rows
    counts = Counter(i for row in rows[:SAMPLE_ROWS] for i, c in enumerate(row) if is_filled(c))
    used = sorted(i for i, count in counts.items() if 3 * count >= max(counts.values()))
    main = _most_words(cells, used)
    numeric = _numeric_columns(rows[main + 1 : main + 1 + SAMPLE_ROWS], used)
    if _is_data(rows[main], numeric):
        # A header with many blank names has fewer words than the data.
        above = at(rows[main - 1], used) if main else []
        if not (above and is_word(above[-1]) and not any(map(is_number, above))):
            raise TruesizeError(
                f"The header of {cells.origin.source} is missing: {cells.origin.place(main)} holds "
                f"numbers ({listing(at(rows[main], numeric), 3)}). Add a row of column names "
                "above the data."
            )
        main -= 1
    start = main + 1
    while start < min(main + 4, len(rows) - 1) and _is_units(rows, start, numeric):
        start += 1
    names = _names(cells, main, start)
    if _names_the_index(rows, start) and (start > main + 1 or not names[0]):
        # Otherwise it is a heading inside the table, above names and not above dates.
        keys = [tidy_text(str(cell)) for cell in rows[start][: len(names)] if is_filled(cell)]
        below = at(rows[start + 1], range(len(keys)))
        if not all(names[: len(keys)]) or any(re.match(r"\d", str(cell)) for cell in below):
            names[: len(keys)], start = keys, start + 1
    return Header(main, start, names, used, numeric)


def _numeric_columns(rows: list[Row], used: list[int]) -> list[int]:
    columns = zip(*(at(row, used) for row in rows), strict=True)
    return [
        i
        for i, column in zip(used, columns, strict=False)
        if sum(map(is_number, column)) > sum(map(is_word, column))
    ]


def _most_words(cells: Cells, used: list[int]) -> int:
    """The row with the most distinct words, up to the first full row of data."""
    best, most, first = 0, -1, _after_prose(cells)
    for position, row in enumerate(cells.rows[first:SAMPLE_ROWS], first):
        values = [cell for cell in at(row, used) if is_filled(cell)]
        if 2 * len(values) <= len(used):
            continue
        words = len({cell for cell in values if is_word(cell)})
        is_data = any(not is_word(cell) for cell in values)
        below = at(cells.rows[position + 1], used) if position + 1 < len(cells.rows) else []
        if str(values[0]).startswith(("#", "%")) and below and all(map(is_word, below)):
            continue
        opens_table = cells.origin.follows_blank(position) and any(map(is_number, below))
        if words > most or (words == most and opens_table and not is_data):
            best, most = position, words
        if is_data and len(values) == len(used):
            break
    return best


def _after_prose(cells: Cells) -> int:
    """Split at spaces, any sentence can pass for a row. Skip to the longest run of one width."""
    if cells.origin.separator != " ":
        return 0
    rows = cells.rows[:SAMPLE_ROWS]
    runs = [list(run) for _, run in itertools.groupby(range(len(rows)), lambda i: len(rows[i]))]
    run = max(runs, key=len)
    names = [i for i in run if all(map(is_word, rows[i]))]
    return next((i for i in names if cells.origin.follows_blank(i)), names[0] if names else 0)


def _is_data(row: Row, numeric: list[int]) -> bool:
    """Numbers head the columns only when they count upwards evenly, as years do."""
    values = at(row, numeric)
    if any(map(is_word, values)):
        return False
    texts = [str(value).strip() for value in values]
    if len(texts) > 2 and all(text.isdecimal() and len(text) < 9 for text in texts):
        steps = {int(b) - int(a) for a, b in itertools.pairwise(texts)}
        if len(steps) == 1 and steps.pop() > 0:
            return False
    return any(map(is_number, values))


def _is_units(rows: list[Row], position: int, numeric: list[int]) -> bool:
    values = at(rows[position], numeric)
    least = 1 if _names_the_index(rows, position + 1) else 2
    words = sum(map(is_word, values))
    is_error = any(str(value).startswith("#") and str(value)[-1] in "!?" for value in values)
    is_text = words + sum(map(is_placeholder, values)) == len(values)
    return words >= least and is_text and not is_error


def _names_the_index(rows: list[Row], position: int) -> bool:
    """Under several rows of names, pandas gives the index's names a row of their own."""
    if position + 1 >= len(rows):
        return False
    filled = [cell for cell in rows[position] if is_filled(cell)]
    leading = rows[position][: len(filled)]
    return len(filled) < len(rows[position]) and all(map(is_word, leading))


def _names(cells: Cells, main: int, start: int) -> list[str]:
    """The main row's names. The rows around it supply blank ones, and tell equal ones apart."""
    width = range(len(cells.rows[main]))
    first = main - (main > 0 and not cells.origin.follows_blank(main))
    block = [[tidy_text(label_text(c)) for c in at(row, width)] for row in cells.rows[first:start]]
    own, lowest = block[main - first].copy(), block[-1]
    full = [row.copy() for row in block if sum(map(bool, row)) > 1]
    # A group's name stands above its first column only.
    for row in block[:-1]:
        for i in width[1:]:
            if lowest[i - 1] and lowest[i] and row[i - 1] and not row[i]:
                row[i] = row[i - 1]
                if row is block[main - first]:
                    own[i - 1 : i + 1] = lowest[i - 1 : i + 1]
    names = [own[i] or next((row[i] for row in full if row[i]), "") for i in width]
    joined = [" ".join(filter(None, parts)) for parts in zip(*block, strict=True)]
    repeats, joined_repeats = Counter(names), Counter(joined)
    return [
        long if name and repeats[name] > 1 and joined_repeats[long] == 1 else name
        for name, long in zip(names, joined, strict=True)
    ]
