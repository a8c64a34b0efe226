"""Several models' rows, lined up by term for a table or a plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from .._base.errors import TruesizeError

Cells: TypeAlias = dict[str, Any]
"""A row of a summary."""


@dataclass(frozen=True)
class Shown:
    """What one model contributes."""

    name: str
    rows: Sequence[Cells]
    """Each with the `label` to show, and the `rank` by which labels are ordered."""
    facts: Mapping[str, Any]
    notes: Sequence[str]


class Column(NamedTuple):
    title: str
    model: Shown
    equation: str | None
    """None unless it shows one of the model's several equations."""
    rows: dict[str, Cells]
    """By label."""


def columns_of(model: Shown) -> list[Column]:
    """A column for each equation, unless the equations share a coefficient."""
    equations: dict[str, dict[str, Cells]] = {name: {} for name in model.facts.get("responses", ())}
    for row in model.rows:
        if equations.setdefault(row["equation"], {}).setdefault(row["label"], row) is not row:
            raise TruesizeError(
                f"Two terms of {model.name!r} would be shown as {row['label']!r}. Rename one."
            )
    shared = equations.pop("", {})
    equations = {name: rows for name, rows in equations.items() if rows}
    if len(equations) == 1 and "equations" not in model.facts:
        shared |= equations.popitem()[1]
    for label, row in next(iter(equations.values())).items() if len(equations) > 1 else ():
        if all(_is_same(row, other.get(label)) for other in equations.values()):
            shared[label] = row
    if equations and not shared:
        prefix = f"{model.name}: " * bool(model.name)
        return [Column(prefix + e, model, e, rows) for e, rows in equations.items()]
    rows = {
        row["label"] if row["label"] in shared else f"[{row['equation']}]{row['label']}": row
        for row in reversed(model.rows)
    }
    return [Column(model.name, model, None, dict(reversed(rows.items())))]


def labels_of(columns: Sequence[Column]) -> list[str]:
    ranks: dict[str, int] = {}
    for column in columns:
        for label, row in column.rows.items():
            ranks.setdefault(label, row["rank"])
    return sorted(ranks, key=ranks.__getitem__)


def _is_same(row: Cells, other: Cells | None) -> bool:
    return other is not None and all(
        abs((row[key] or 0) - (other[key] or 0)) <= 1e-9 * abs(row[key] or 0)
        for key in ("estimate", "std_error")
    )
