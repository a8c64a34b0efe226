"""LaTeX that compiles without any package."""

import re
import unicodedata
from dataclasses import replace

from .grids import RULE, Figure, Grid, Page, one_line

EQUATIONS_ACROSS = 5
_ROWS_PER_PAGE = 44
_LONG_TEXT, _PAGE_WIDTH = 22, 76
_CONTINUED = r"\tablename~\thetable, continued"
_LOWER_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi mathrm{o} pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_UPPER_GREEK = (
    r"A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P - \Sigma T \Upsilon \Phi X \Psi "
    r"\Omega"
)
_ESCAPES = {
    **{ord(c): "\\" + c for c in "&%$#_{}"},
    **{0x3B1 + i: f"$\\{name}$" for i, name in enumerate(_LOWER_GREEK.split())},
    **{0x391 + i: f"$\\mathrm{{{name}}}$" for i, name in enumerate(_UPPER_GREEK.split())},
    ord("\\"): r"\textbackslash{}",
    ord("~"): r"\textasciitilde{}",
    ord("^"): r"\textasciicircum{}",
    ord("<"): r"\textless{}",
    ord(">"): r"\textgreater{}",
    ord("|"): r"\textbar{}",
    ord("`"): r"\textasciigrave{}",
    ord('"'): r"\texttt{\char34}",
    0x2212: "$-$",
    0x2264: r"$\leq$",
    0x2265: r"$\geq$",
}
# Without booktabs, plain rules stand in for its own.
_RULES = (
    r"\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}"
    r"\providecommand{\bottomrule}{\hline}"
)


def render(page: Page) -> str:
    """A float cannot break across pages, so a long table continues in further floats."""
    floats: list[list[Grid]] = [[]]
    for piece in (piece for grid in page.grids for piece in _pieces(grid)):
        if floats[-1] and sum(map(_height, (*floats[-1], piece))) > _ROWS_PER_PAGE:
            floats.append([])
        floats[-1].append(piece)
    notes = " ".join(escape(line.rstrip(".")) + "." for line in (*page.description, *page.notes))
    lines = []
    for grids in floats:
        is_first, is_last = grids is floats[0], grids is floats[-1]
        lines += [
            r"\begin{table}[htbp]",
            _RULES,
            r"\centering\footnotesize\setlength{\tabcolsep}{3.5pt}\renewcommand{\arraystretch}{1.1}",
            rf"\caption{{{escape(page.title)}}}" if is_first else _CONTINUED,
            r"\par\smallskip",
            "\n\\par\\medskip\n".join(map(_tabular, grids)),
            *[r"\par\medskip", rf"\parbox{{\linewidth}}{{\raggedright {notes}}}"] * is_last,
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _height(grid: Grid) -> int:
    return 2 + sum(len(rows) + (heading is not None) for heading, rows in grid.groups)


def _pieces(grid: Grid) -> list[Grid]:
    """Split between groups, and inside a group only when it is too long by itself."""
    pieces, most = [replace(grid, groups=[])], _ROWS_PER_PAGE - 3
    for heading, rows in grid.groups:
        for start in range(0, len(rows), most):
            part = rows[start : start + most]
            if _height(pieces[-1]) + len(part) >= _ROWS_PER_PAGE:
                pieces.append(replace(grid, groups=[]))
            pieces[-1].groups.append((heading, part))
    return pieces


def escape(text: str) -> str:
    escaped = unicodedata.normalize("NFC", one_line(text)).translate(_ESCAPES)
    return re.sub(r"-(?=-)", "-{}", escaped)


def _cell(text: str) -> str:
    if not isinstance(text, Figure):
        # After a line break, a leading [ or * would be read as its argument.
        return "{}" * text.lstrip().startswith(("[", "*")) + escape(text)
    text = re.sub(r"(?:[<>]=? ?)?-?(?:\d[\d.]*(?:e[-+]\d+)?|inf)", _mathematics, text)
    text = re.sub(r"\*+", lambda stars: rf"\rlap{{$^{{{stars[0]}}}$}}", text)
    return text.replace("%", r"\%").replace(" U ", r" $\cup$ ")


def _mathematics(number: re.Match[str]) -> str:
    text = re.sub(r"e([-+]\d+)", lambda m: rf"{{\times}}10^{{{int(m[1])}}}", number[0])
    return "$" + text.replace("inf", r"\infty").replace("<=", r"{\leq}").replace("<", "{<}") + "$"


def _tabular(grid: Grid) -> str:
    count = len(grid.header)
    figures = "c" if grid.is_stacked else "r"
    columns = [figures if is_numeric else "l" for is_numeric in grid.numeric]
    lines = [
        rf"\begin{{tabular}}{{{''.join(columns)}}}",
        r"\toprule",
        _row(grid.header),
        r"\midrule",
    ]
    for position, (heading, rows) in enumerate(grid.groups):
        if heading == RULE:
            lines.append(r"\midrule")
        elif heading is not None:
            lines.append(rf"\multicolumn{{{count}}}{{l}}{{\textit{{{escape(heading)}}}}} \\")
        lines += map(_row, rows)
        if position + 1 < len(grid.groups):
            lines[-1] += "[0.5ex]"
    text = "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])
    # What is too wide for the text reaches equally into both margins.
    return f"\\makebox[\\linewidth]{{%\n{text}}}" if _width(grid) > _PAGE_WIDTH else text


def _width(grid: Grid) -> int:
    columns = zip(grid.header, *(row for _, rows in grid.groups for row in rows), strict=True)
    first, *others = (max(map(len, column)) + 1 for column in columns)
    return min(first, _LONG_TEXT) + sum(others)


def _row(cells: list[str]) -> str:
    first, *rest = map(_cell, cells)
    if len(cells[0]) > _LONG_TEXT:
        # TeX breaks only at spaces, which a long name may lack.
        words = re.findall(rf".{{1,{_LONG_TEXT - 4}}}?(?:[_:(,\]] ?| |$)|.{{1,8}}", cells[0])
        first = r"\allowbreak{}".join(map(_cell, words))
        first = rf"\parbox[t]{{0.24\linewidth}}{{\raggedright {first}\strut}}"
    return " & ".join([first, *rest]) + r" \\"
