"""HTML for notebooks and pages. Styles are inline and colourless, to suit any theme."""

import html

from .grids import RULE, Grid, Page, one_line

_TABLE = (
    "border-collapse:collapse;margin:0.8em 0;border-top:2px solid;border-bottom:2px solid;"
    "font-variant-numeric:tabular-nums"
)
_TEXT = "padding:0.15em 0.6em;text-align:left;overflow-wrap:break-word;max-width:28em"
_NUMBER = "padding:0.15em 0.6em;text-align:right;white-space:nowrap"
_PARAGRAPH = "margin:0.2em 0;max-width:52em"


def render(page: Page) -> str:
    # The classes keep a notebook from reading two dollar signs as mathematics.
    lines = [
        '<div class="truesize tex2jax_ignore mathjax_ignore" style="overflow-x:auto">',
        f'<p style="{_PARAGRAPH}"><strong>{_escape(page.title)}</strong></p>',
        *(f'<p style="{_PARAGRAPH}">{_escape(line)}</p>' for line in page.description),
        *map(_table, page.grids),
        *(f'<p style="{_PARAGRAPH}"><small>{_escape(note)}</small></p>' for note in page.notes),
        "</div>",
    ]
    return "\n".join(lines) + "\n"


def _escape(text: str) -> str:
    return html.escape(one_line(text))


def _table(grid: Grid) -> str:
    number = _NUMBER.replace("right", "center") if grid.is_stacked else _NUMBER
    styles = [number if right else _TEXT for right in grid.numeric]
    header = _row("th", grid.header, [f"{style};border-bottom:1px solid" for style in styles])
    lines = [f'<table style="{_TABLE}">', f"<thead>{header}</thead>"]
    for heading, rows in grid.groups:
        lines.append('<tbody style="border-top:1px solid">' if heading == RULE else "<tbody>")
        if heading:
            lines.append(
                f'<tr><th colspan="{len(styles)}" scope="rowgroup" '
                f'style="{_TEXT};padding:0.5em 0 0.15em">{_escape(heading)}</th></tr>'
            )
        lines += [_row("td", row, styles) for row in rows]
        lines.append("</tbody>")
    return "\n".join([*lines, "</table>"])


def _row(tag: str, cells: list[str], styles: list[str]) -> str:
    pairs = zip(cells, styles, strict=True)
    return "<tr>" + "".join(f'<{tag} style="{s}">{_escape(c)}</{tag}>' for c, s in pairs) + "</tr>"
