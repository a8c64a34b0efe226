"""LaTeX that compiles without any package."""

from __future__ import annotations

import re
import unicodedata
from typing import TYPE_CHECKING

from .grids import Figure, Grid, footnotes, grids, one_line

if TYPE_CHECKING:
    from .report import Summary

_EQUATIONS_ACROSS = 5
_LONG_TEXT = 22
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


def render(summary: Summary, wide: bool) -> str:
    tables = "\n\\par\\medskip\n".join(map(_tabular, grids(summary, wide, _EQUATIONS_ACROSS)))
    notes = " ".join(map(escape, (*summary.description, *footnotes(summary, wide))))
    lines = [
        r"\begin{table}[htbp]",
        _RULES,
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{escape(summary.title)}}}",
        r"\smallskip",
        tables,
        r"\par\medskip",
        rf"\parbox{{\linewidth}}{{\raggedright {notes}}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def escape(text: str) -> str:
    escaped = unicodedata.normalize("NFC", one_line(text)).translate(_ESCAPES)
    return re.sub(r"-(?=-)", "-{}", escaped)


def _cell(text: str) -> str:
    if not isinstance(text, Figure):
        # After a line break, a leading [ or * would be read as its argument.
        return "{}" * text.lstrip().startswith(("[", "*")) + escape(text)
    return re.sub(r"<?-?(?:\d[\d.]*(?:e[-+]\d+)?|inf)", _mathematics, text)


def _mathematics(number: re.Match[str]) -> str:
    text = re.sub(r"e([-+]\d+)", lambda m: rf"{{\times}}10^{{{int(m[1])}}}", number[0])
    return "$" + text.replace("inf", r"\infty").replace("<", "{<}") + "$"


def _tabular(grid: Grid) -> str:
    count = len(grid.header)
    is_stacked = len(grid.groups) > 1 and grid.groups[0][0] is None
    columns = ["c" if is_stacked and right else "r" if right else "l" for right in grid.numeric]
    if any(len(row[0]) > _LONG_TEXT for _, rows in grid.groups for row in rows):
        columns[0] = r"p{0.24\linewidth}"
    lines = [
        rf"\begin{{tabular}}{{{''.join(columns)}}}",
        r"\toprule",
        _row(grid.header),
        r"\midrule",
    ]
    for position, (heading, rows) in enumerate(grid.groups):
        if heading is not None:
            lines.append(rf"\multicolumn{{{count}}}{{l}}{{\textit{{{escape(heading)}}}}} \\")
        lines += map(_row, rows)
        if position + 1 < len(grid.groups):
            lines[-1] += "[0.5ex]"
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _row(cells: list[str]) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"
