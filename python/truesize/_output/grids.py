"""A summary laid out as rows of cells, the same for every format that people read."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from . import figures

# Persian and Indic words are spelt with these.
_JOINERS = "\u200c\u200d"
_CHI_SQUARE = {"LR", "LM", "Wald"}


RULE = ""


class Figure(str):
    """A cell that holds a formatted number, as opposed to a user's own text."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    header: list[str]
    groups: list[tuple[str | None, list[list[str]]]]
    """Rows under a heading, under none, or under a `RULE`."""
    is_stacked: bool = False
    """Whether a column holds figures of several kinds, one above another, and so is centred."""

    @property
    def numeric(self) -> list[bool]:
        rows = [row for _, group in self.groups for row in group]
        return [any(isinstance(row[i], Figure) for row in rows) for i in range(len(self.header))]


@dataclass(frozen=True)
class Page:
    """Tables with the text above and below them."""

    title: str
    description: Sequence[str]
    grids: Sequence[Grid]
    notes: Sequence[str]


@dataclass(frozen=True, repr=False)
class Contents:
    """What a summary holds, as `Summary` describes it."""

    title: str
    description: tuple[str, ...]
    rows: tuple[dict[str, Any], ...]
    level: float
    tests: tuple[dict[str, Any], ...] = ()
    notes: tuple[str, ...] = ()
    facts: dict[str, object] = field(default_factory=dict)


def one_line(text: object) -> str:
    """Text without the line breaks and control characters that would break a table."""
    whole = str(text)
    if type(whole) is str and whole.isprintable():
        return whole
    return "".join(c if c.isprintable() or c in _JOINERS else " " for c in whole)


def collapsed(rows: Sequence[dict[str, Any]], equation: str = "") -> tuple[dict[str, Any], ...]:
    """The coefficients that all equations share, once each under this name, and then the rest."""
    common = {row["term"]: row | {"equation": equation} for row in rows if row.get("is_common")}
    return (*common.values(), *(row for row in rows if not row.get("is_common")))


def equations_of(summary: Contents) -> dict[str, dict[str, dict[str, Any]]]:
    """The rows by equation and then by term."""
    equations: dict[str, dict[str, dict[str, Any]]] = {}
    for row in sorted(summary.rows, key=lambda row: row["equation"] != ""):
        equations.setdefault(str(row["equation"]), {})[str(row["term"])] = row
    return equations


def terms_of(summary: Contents) -> list[str]:
    return list(dict.fromkeys(str(row["term"]) for row in summary.rows))


def is_irregular(row: Mapping[str, Any]) -> bool:
    """Whether the row's confidence set is empty, or more than its two ends can say."""
    return row.get("conf_set") is not None and len(row["conf_set"]) != 1


def page_of(summary: Contents, wide: bool, most_equations: int | None = None) -> Page:
    """The coefficients and then the tests. A wide table is split after `most_equations`."""
    heading = f"All {summary.facts.get('equations')} equations"
    summary, tables = replace(summary, rows=collapsed(summary.rows, heading)), []
    if summary.rows:
        tables += _wide(summary, most_equations) if wide else [_long(summary)]
    if summary.tests:
        tables.append(_tests(summary))
    return Page(summary.title, summary.description, tables, _footnotes(summary, wide))


def _footnotes(summary: Contents, wide: bool) -> list[str]:
    """How to read the table, followed by the summary's own notes."""
    lines = ["Standard errors in parentheses, p-values in brackets."] if wide else []
    marks = _method_marks(summary)
    if marks:
        methods = "; ".join(f"{mark} {method}".strip() for method, mark in marks.items())
        lines.append(f"{'P-values' if wide else 'P-values and intervals'}: {methods}.")
    key = [" ".join(lines)] if lines else []
    sets = [
        f"The {100 * summary.level:.6g}% set of {row['term']} in {row['equation']}: "
        f"{figures.confidence_set(row['conf_set'])}."
        for row in summary.rows
        if wide and is_irregular(row)
    ]
    return [one_line(line) for line in (*key, *sets, *summary.notes)]


def _method_marks(summary: Contents) -> dict[str, str]:
    """No mark for the commonest method, and a letter for each other one."""
    counts = Counter(row["method"] for row in summary.rows if row.get("method"))
    return {
        method: f"({chr(ord('a') + rank - 1)})" if rank else ""
        for rank, (method, _) in enumerate(counts.most_common())
    }


def p_value_of(row: dict[str, Any]) -> str:
    return figures.p_value(row["p_value"], row.get("is_at_floor", False))


def _ends(row: dict[str, Any]) -> list[list[str]]:
    """A line for each piece of the confidence set."""
    pieces = row["conf_set"] if is_irregular(row) else [(row["conf_low"], row["conf_high"])]
    ends: list[list[str]] = [[Figure(figures.figure(end)) for end in own] for own in pieces]
    return ends or [[Figure(figures.EMPTY)] * 2]


def _long(summary: Contents) -> Grid:
    marks = _method_marks(summary)
    percent = f"{100 * summary.level:.6g}%"
    names = {row.get("statistic_name") for row in summary.rows if row.get("method")}
    statistic = "chi-square" if names and names <= _CHI_SQUARE else "statistic"
    header = ["", "estimate", "std error", statistic, "p-value", "uncorrected"]
    header += [f"{percent} low", f"{percent} high"]
    groups: list[tuple[str | None, list[list[str]]]] = []
    for equation, rows in equations_of(summary).items():
        lines = []
        for term, row in rows.items():
            cells = [
                figures.figure(row["estimate"]),
                figures.figure(row["std_error"]),
                figures.statistic(row["statistic"]),
                p_value_of(row),
                figures.p_value(row.get("p_uncorrected")),
            ]
            mark, (first, *others) = [marks.get(row["method"], "")] * (len(marks) > 1), _ends(row)
            lines.append([one_line(term), *map(Figure, cells), *first, *mark])
            lines += [[*[""] * len(cells), Figure("or"), *own, *[""] * len(mark)] for own in others]
        groups.append((one_line(equation) or None, lines))
    return Grid([*header, ""] if len(marks) > 1 else header, groups)


def _wide(summary: Contents, most: int | None) -> list[Grid]:
    marks = _method_marks(summary)
    equations = equations_of(summary)
    names, terms = list(equations), terms_of(summary)
    panels = -(-len(names) // (most or len(names)))
    size = -(-len(names) // panels)
    tables = []
    for start in range(0, len(names), size):
        shown = names[start : start + size]
        groups: list[tuple[str | None, list[list[str]]]] = []
        for term in terms:
            stacks = [_stack(equations[name].get(term), marks) for name in shown]
            if any(stack[0] for stack in stacks):
                lines = zip((one_line(term), "", ""), *stacks, strict=True)
                groups.append((None, [list(line) for line in lines]))
        tables.append(Grid(["", *map(one_line, shown)], groups, is_stacked=True))
    return tables


def _stack(row: dict[str, Any] | None, marks: dict[str, str]) -> tuple[str, str, str]:
    if row is None:
        return "", "", ""
    return (
        Figure(figures.figure(row["estimate"])),
        Figure(f"({figures.figure(row['std_error'])})"),
        Figure(f"[{p_value_of(row)}] {marks.get(row['method'], '')}".strip()),
    )


def _tests(summary: Contents) -> Grid:
    lines = []
    for test in summary.tests:
        count = test.get("restrictions")
        lines.append(
            [
                one_line(test["hypothesis"]),
                Figure(figures.ABSENT if count is None else count),
                one_line(test["statistic_name"]),
                Figure(figures.statistic(test["statistic"])),
                Figure(p_value_of(test)),
                Figure(figures.p_value(test.get("p_uncorrected"))),
                one_line(test["method"]),
            ]
        )
    header = ["hypothesis", "restrictions", "test", "statistic", "p-value", "uncorrected", "method"]
    return Grid(header, [(None, lines)])
