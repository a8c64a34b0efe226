"""Everything that one command found, in the format asked for."""

from dataclasses import dataclass, field

from .._output import Summary, export, figures
from .._output.grids import Page
from .._output.records import Records
from .._output.text import grid_of
from .._results.estimates import Estimates
from .._results.test_result import TestResult


@dataclass
class Report:
    summary: Summary | None = None
    sections: dict[str, Records | Estimates | list[Records]] = field(default_factory=dict)
    """Further results, or lists of them, under their keys in the JSON document."""

    def render(self, form: str, layout: str | None) -> str:
        further = [r for s in self.sections.values() for r in (s if isinstance(s, list) else [s])]
        if form == "json":
            return export.strict_json(self._document())
        if form == "csv" and further:
            last = list(self.sections.values())[-1]
            results = last if isinstance(last, list) else [last]
            return export.records_csv([row for result in results for row in _labelled(result)])
        wide = {} if layout is None else {"wide": layout == "wide"}
        parts = [] if self.summary is None else [written(self.summary, form, **wide)]
        return "\n".join([*parts, *(written(result, form) for result in further)])

    def _document(self) -> dict[str, object]:
        document = {} if self.summary is None else export.summary_document(self.summary)
        for key, part in self.sections.items():
            document[key] = (
                [r._document() for r in part] if isinstance(part, list) else part._document()
            )
        return document


def written(result: Records | Summary, form: str, **options: bool) -> str:
    return f"{result}\n" if form == "text" else getattr(result, f"to_{form}")(**options)


def _labelled(result: Records | Estimates) -> list[dict[str, object]]:
    """The rows with their hypothesis, since several results may share one CSV table."""
    hypothesis = result._document().get("hypothesis")
    label = {} if hypothesis is None else {"hypothesis": hypothesis}
    return [{**label, **record} for record in result._records()]


class Comparison(Records):
    """One hypothesis under every method."""

    def __init__(self, test: TestResult) -> None:
        self.hypothesis, self.rows = test._row()["hypothesis"], test.compare().to_dict("records")

    def _records(self) -> list[dict[str, object]]:
        return [{str(key): value for key, value in row.items()} for row in self.rows]

    def _document(self) -> dict[str, object]:
        return {"hypothesis": self.hypothesis, "methods": self._records()}

    def _page(self) -> Page:
        cells = [
            [row["method"], figures.statistic(row["statistic"]), figures.p_value(row["p_value"])]
            for row in self.rows
        ]
        notes = [f"{row['method']}: {row['note']}" for row in self.rows if row["note"]]
        grid = grid_of(["method", "statistic", "p-value"], cells)
        return Page(f"Every method on {self.hypothesis}", (), [grid], notes)
