"""Plain text that fits 100 columns."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Integral, Real

from . import figures
from .grids import RULE, Figure, Grid, Page, one_line

WIDTH = 100
_GAP = "  "
_NARROWEST = 12
_LOOKS_NUMERIC = re.compile(r"[<>]? ?[-+]?(?:[\d.,]+(?:e[-+]?\d+)?%?|inf)")


def render(page: Page) -> str:
    head = [line for text in (page.title, *page.description) for line in wrap(text)]
    tables = [_lines(grid) for grid in page.grids]
    notes = [line for note in page.notes for line in wrap(note)]
    return "\n\n".join("\n".join(block) for block in (head, *tables, notes) if block)


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Align cells under a header. Numbers are formatted and set right; long text is wrapped."""
    return "\n".join(_lines(grid_of(header, rows)))


def grid_of(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Grid:
    cells = [[_cell(value) for value in row] for row in rows]
    return Grid([one_line(name) for name in header], [(None, cells)])


def wrap(text: str, width: int = WIDTH) -> list[str]:
    """Break at spaces where possible, counting the columns that characters take on screen."""
    rest, lines = one_line(text).rstrip(), []
    while _width(rest[: 4 * width + 1]) > width:
        end = min(len(rest), 4 * width) if not rest.isascii() else width
        while end > 1 and _width(rest[:end]) > width:
            end -= 1
        space = rest.rfind(" ", 0, end + 1)
        end = space if space > 0 else end
        lines.append(rest[:end].rstrip())
        rest = rest[end:].lstrip()
    return [*lines, rest]


def _cell(value: object) -> str:
    if value is None:
        return Figure(figures.ABSENT)
    if isinstance(value, Real) and not isinstance(value, bool):
        return Figure(value if isinstance(value, Integral) else figures.figure(float(value)))
    text = one_line(value)
    return Figure(text) if len(text) <= 24 and _LOOKS_NUMERIC.fullmatch(text) else text


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _lines(grid: Grid) -> list[str]:
    indent = _GAP if any(heading for heading, _ in grid.groups) else ""
    widths, numeric = _widths(grid, WIDTH - len(indent)), grid.numeric
    lines, share = list[str](), 0.5 if grid.is_stacked else 1.0
    for panel in _panels(widths, WIDTH - len(indent)):
        layout = [(i, widths[i], share * numeric[i]) for i in panel]
        rule = "-" * (len(indent) + _total([widths[i] for i in panel]))
        lines += [""] * bool(lines) + _row(grid.header, layout, indent)
        lines.append(rule)
        for heading, rows in grid.groups:
            lines += [] if heading is None else [rule] if heading == RULE else wrap(heading)
            lines += [line for row in rows for line in _row(row, layout, indent)]
    return lines


def _total(widths: list[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _widths(grid: Grid, room: int) -> list[int]:
    """Narrow the widest text until the table fits. Figures are never broken."""
    columns = list(zip(grid.header, *(row for _, rows in grid.groups for row in rows), strict=True))
    widths = [min(room, max(1, *map(_width, column))) for column in columns]
    floors = [max([_NARROWEST, *(len(c) for c in col if isinstance(c, Figure))]) for col in columns]
    while _total(widths) > room:
        loose = [i for i, width in enumerate(widths) if width > floors[i]]
        if not loose:
            break
        widths[max(loose, key=widths.__getitem__)] -= 1
    return widths


def _panels(widths: list[int], room: int) -> list[list[int]]:
    """Columns that fit side by side, each set led by the first column."""
    panels = [[0]]
    for i in range(1, len(widths)):
        if _total([widths[j] for j in (*panels[-1], i)]) > room:
            panels.append([0])
        panels[-1].append(i)
    return panels


def _row(cells: list[str], layout: list[tuple[int, int, float]], indent: str) -> list[str]:
    """`layout` has each column's place, its width, and the share of the padding on its left."""
    lines = []
    if _width(cells[0]) > layout[0][1]:
        # A long name takes a line of its own, and stays whole.
        lines = [indent + line for line in wrap(cells[0], WIDTH - len(indent))]
        cells = ["", *cells[1:]]
    stacks = [wrap(cells[i], width) for i, width, _ in layout]
    for depth in range(max(map(len, stacks))):
        parts = []
        for stack, (_, width, share) in zip(stacks, layout, strict=True):
            part = stack[depth] if depth < len(stack) else ""
            before = int(share * (padding := width - _width(part)))
            parts.append(" " * before + part + " " * (padding - before))
        lines.append((indent + _GAP.join(parts)).rstrip())
    return lines
