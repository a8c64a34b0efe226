"""The table that sets several models side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from . import figures, latex
from .columns import Cells, Column, Shown, columns_of, labels_of
from .export import TIDY_COLUMNS, tidy_frame
from .grids import RULE, Figure, Grid, Page, one_line, p_value_of
from .records import Records

if TYPE_CHECKING:
    import pandas as pd

_LATEX_ROOM = 72
"""Characters of figures that fit across a page, beside the terms."""
_SCHEMES = {"signs": "sign ", "normal": "normal ", "webb": "wild "}


@dataclass(frozen=True, eq=False, repr=False)
class ModelTable(Records):
    """Models side by side, as `table` returns them. Print it, or export it with a `to_` method."""

    _models: tuple[Shown, ...]
    _title: str
    _level: float
    _show: str
    _stars: tuple[float, ...]
    _decimals: int | None

    def tidy(self) -> pd.DataFrame:
        """A frame of `model`, each term's `label`, the columns of a fit's `tidy`, and `nobs`."""
        records = self._records()
        return tidy_frame(records, list(records[0]))

    def to_latex(self) -> str:
        """A LaTeX `table`, in panels if it is too wide. It uses booktabs when that is loaded."""
        page = self._page()
        return latex.render(replace(page, grids=_panels(page.grids[0])))

    def _records(self) -> list[dict[str, object]]:
        return [
            {"model": model.name, **_exported(row), "nobs": model.facts.get("nobs")}
            for model in self._models
            for row in model.rows
        ]

    def _document(self) -> dict[str, object]:
        models = [
            {"name": own.name, "coefficients": list(map(_exported, own.rows))}
            | {"notes": list(own.notes), "facts": own.facts}
            for own in self._models
        ]
        return {"title": self._title, "level": self._level, "models": models}

    def _page(self) -> Page:
        columns = [column for model in self._models for column in columns_of(model)]
        groups: list[tuple[str | None, list[list[str]]]] = []
        for label in labels_of(columns):
            stacks = [self._stack(column.rows.get(label)) for column in columns]
            lines = [list(line) for line in zip(*stacks, strict=True)]
            groups.append(
                (None, [[one_line(label) * (not i), *own] for i, own in enumerate(lines)])
            )
        about = list(map(_about, columns))
        footer = [[key, *(own[key] for own in about)] for key in about[0]]
        groups.append((RULE, [line for line in footer if any(line[1:])]))
        grid = Grid(["", *(one_line(column.title) for column in columns)], groups, is_stacked=True)
        return Page(self._title, (), [grid], [self._key(), *_notes(self._models)])

    def _stack(self, row: Cells | None) -> list[str]:
        if row is None:
            return [""] * (2 + (self._show == "both"))
        stars = "*" * sum(row["p_value"] <= s for s in self._stars if row["p_value"] is not None)
        lines = [self._figure(row["estimate"]) + stars]
        lines += [figures.confidence_set(row["conf_set"], self._figure)] * (self._show != "p-value")
        lines += [f"({p_value_of(row)})"] * (self._show != "interval")
        return [Figure(line) for line in lines]

    def _figure(self, value: float) -> str:
        if self._decimals is None or not math.isfinite(value):
            return figures.figure(value)
        return f"{value:.{self._decimals}f}"

    def _key(self) -> str:
        parts = [f"{100 * self._level:.6g}% confidence sets in brackets"] * (
            self._show != "p-value"
        )
        parts += ["p-values in parentheses"] * (self._show != "interval")
        key = " and ".join(parts) + ", from the test named in each column."
        stars = ", ".join(f"{'*' * n} p \u2264 {s:g}" for n, s in enumerate(self._stars, start=1))
        return key[0].upper() + key[1:] + f" {stars}." * bool(stars)


def _notes(models: Sequence[Shown]) -> list[str]:
    """A sentence that lists terms of several models is said once."""
    by_sentence: dict[str, list[tuple[str, str]]] = {}
    for model in models:
        for note in model.notes:
            by_sentence.setdefault(note.partition(": ")[0], []).append((model.name, note))
    lines = []
    for sentence, notes in by_sentence.items():
        if len({note for _, note in notes}) == 1:
            lines.append(f"{', '.join(name for name, _ in notes)}: {notes[0][1]}")
        else:
            own = (f"{note[len(sentence) + 2 :].rstrip('.')} in {name}" for name, note in notes)
            lines.append(f"{sentence}: {'; '.join(own)}.")
    return lines


def _exported(row: Cells) -> dict[str, object]:
    return {key: row[key] for key in ("label", *TIDY_COLUMNS)}


def _about(column: Column) -> dict[str, str]:
    """The rows under the coefficients. One that is empty throughout is left out."""
    facts = column.model.facts
    responses: Mapping[str, str] = facts.get("responses", {})
    shown = [responses.get(column.equation, "")] if column.equation else responses.values()
    each = facts.get("nobs_each", facts.get("nobs", 0))
    nobs = each * (1 if column.equation else facts.get("equations", 1))
    tests = dict.fromkeys(
        _SCHEMES.get(row["resample"], "") * (row["method"] == "bootstrap") + row["method"]
        for row in column.rows.values()
        if row["method"]
    )
    clusters = (f"{name} ({count:,})" for name, count in facts.get("clusters", {}).items())
    # With one endogenous regressor, the conditional F is the plain one.
    strengths = (figures.figure(own["conditional_F"]) for own in facts.get("first_stage", ()))
    cells = {
        "Response": ", ".join(dict.fromkeys(shown)),
        "Observations": f"{nobs:,}" * bool(nobs),
        "Effects": ", ".join(facts.get("effects", ())),
        "Clusters": ", ".join(clusters),
        "Weights": facts.get("weights") or "",
        "Covariance": facts.get("covariance", ""),
        "First-stage F": ", ".join(strengths),
        "Test": ", ".join(tests),
    }
    return {key: one_line(text) for key, text in cells.items()}


def _panels(grid: Grid) -> list[Grid]:
    lines = [grid.header, *(line for _, group in grid.groups for line in group)]
    widths = [2 + max(map(len, column)) for column in zip(*lines, strict=True)][1:]
    size = next(
        size
        for size in (math.ceil(len(widths) / count) for count in range(1, len(widths) + 1))
        if size == 1
        or all(sum(widths[i : i + size]) <= _LATEX_ROOM for i in range(0, len(widths), size))
    )

    def part(line: Sequence[str], start: int) -> list[str]:
        return [line[0], *line[start : start + size]]

    panels = []
    for start in range(1, len(grid.header), size):
        groups = [(head, [part(line, start) for line in own]) for head, own in grid.groups]
        kept = [(head, own) for head, own in groups if any(any(line[1:]) for line in own)]
        panels.append(replace(grid, header=part(grid.header, start), groups=kept))
    return panels
