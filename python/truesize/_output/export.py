"""CSV and JSON, at full precision, for other programs."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, SupportsFloat

import numpy as np

from . import figures
from .grids import Contents, equations_of, is_irregular, one_line, terms_of

if TYPE_CHECKING:
    import pandas as pd

_FIGURES = ("estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high")
TIDY_COLUMNS = ("equation", "term", *_FIGURES, "method", "p_uncorrected", "conf_set")


def tidy_frame(
    rows: Sequence[Mapping[str, object]], columns: Sequence[str] = TIDY_COLUMNS
) -> pd.DataFrame:
    import pandas as pd

    cells = {name: [row[name] for row in rows] for name in columns}
    numeric = [name for name in columns if name in (*_FIGURES, "p_uncorrected")]
    return pd.DataFrame(cells | {name: np.array(cells[name], dtype=float) for name in numeric})


def tidy_csv(summary: Contents) -> str:
    rows = [*summary.rows, *({**test, "term": test["hypothesis"]} for test in summary.tests)]
    return _csv([TIDY_COLUMNS, *([_entry(row, key) for key in TIDY_COLUMNS] for row in rows)])


def _entry(row: Mapping[str, object], key: str) -> object:
    value = row.get(key)
    if key == "conf_set" and isinstance(value, tuple):
        return figures.confidence_set(value, repr)
    return value


def wide_csv(summary: Contents) -> str:
    equations = equations_of(summary)
    rows = [
        [term, key, *(_entry(terms.get(term, {}), key) for terms in equations.values())]
        for term in terms_of(summary)
        for key in (*_FIGURES, *["conf_set"] * any(map(is_irregular, summary.rows)))
    ]
    header = ["term", "quantity", *equations]
    if summary.tests:
        header, rows = [*header, "test"], [[*row, None] for row in rows]
        rows += [
            [test["hypothesis"], key, *[None] * len(equations), test[key]]
            for test in summary.tests
            for key in ("statistic", "p_value")
        ]
    return _csv([header, *rows])


def records_csv(records: Sequence[Mapping[str, object]]) -> str:
    return _csv([list(records[0]), *([_entry(row, key) for key in row] for row in records)])


def summary_document(summary: Contents) -> dict[str, object]:
    return {
        "title": summary.title,
        "description": summary.description,
        "level": summary.level,
        "coefficients": [{key: row.get(key) for key in TIDY_COLUMNS} for row in summary.rows],
        "tests": summary.tests,
        "notes": summary.notes,
        "facts": summary.facts,
    }


def strict_json(document: Mapping[str, object]) -> str:
    return json.dumps(_json_value(document), indent=2, allow_nan=False) + "\n"


def _csv(rows: Iterable[Iterable[object]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return buffer.getvalue()


def _csv_cell(value: object) -> str:
    if isinstance(value, str):
        # A spreadsheet would run such a name as a formula; the apostrophe marks it as text.
        text = one_line(value)
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    if isinstance(value, int | tuple):
        # Counts stay whole, and a vector fills one cell.
        return json.dumps(value)
    return repr(float(value)) if isinstance(value, SupportsFloat) and not math.isnan(value) else ""


def _json_value(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
