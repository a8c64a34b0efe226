"""CSV and JSON, at full precision, for other programs."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import SupportsFloat

import numpy as np

from .grids import Contents, equations_of, one_line, terms_of

_FIGURES = ("estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high")
TIDY_COLUMNS = ("equation", "term", *_FIGURES, "method")


def tidy_csv(summary: Contents) -> str:
    rows = [*summary.rows, *({**test, "term": test["hypothesis"]} for test in summary.tests)]
    return _csv([TIDY_COLUMNS, *([row.get(key) for key in TIDY_COLUMNS] for row in rows)])


def wide_csv(summary: Contents) -> str:
    equations = equations_of(summary)
    rows = [
        [term, key, *(terms[term][key] if term in terms else None for terms in equations.values())]
        for term in terms_of(summary)
        for key in _FIGURES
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
    return _csv([list(records[0]), *(record.values() for record in records)])


def summary_document(summary: Contents) -> dict[str, object]:
    return {
        "title": summary.title,
        "description": summary.description,
        "level": summary.level,
        "coefficients": [{key: row[key] for key in TIDY_COLUMNS} for row in summary.rows],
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
