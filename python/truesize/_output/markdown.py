"""Markdown with pipe tables."""

import re

from .grids import Figure, Grid, Page, one_line

_MARKUP = re.compile(r"[\\`*_\[\]<>|&~^#$]")
_LIST_MARKER = re.compile(r"^(\d*)([-+]|(?<=\d)[.)])")


def render(page: Page) -> str:
    blocks = [
        f"**{_escape(page.title)}**",
        *map(_paragraph, page.description),
        *map(_table, page.grids),
        *map(_paragraph, page.notes),
    ]
    return "\n\n".join(blocks) + "\n"


def _escape(text: str) -> str:
    if isinstance(text, Figure):
        return text.replace("*", r"\*")
    return _MARKUP.sub(r"\\\g<0>", one_line(text).strip())


def _paragraph(text: str) -> str:
    return _LIST_MARKER.sub(r"\1\\\2", _escape(text))


def _table(grid: Grid) -> str:
    rows = [[_escape(cell) for cell in grid.header]]
    for heading, group in grid.groups:
        if heading:
            rows.append([f"**{_escape(heading)}**", *[""] * (len(grid.header) - 1)])
        rows += [[_escape(cell) for cell in row] for row in group]
    columns = [
        (max(3, *map(len, cells)), right)
        for cells, right in zip(zip(*rows, strict=True), grid.numeric, strict=True)
    ]
    rows.insert(1, ["-" * (w - 1) + ":" if right else ":" + "-" * (w - 1) for w, right in columns])
    padded = (
        (c.rjust(w) if right else c.ljust(w) for c, (w, right) in zip(row, columns, strict=True))
        for row in rows
    )
    return "\n".join(f"| {' | '.join(row)} |" for row in padded)
