"""The result of `estimate`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._output import Summary
from .._output.export import TIDY_COLUMNS, tidy_frame

if TYPE_CHECKING:
    import pandas as pd


def _column(name: str, doc: str) -> Any:
    """A property whose type depends on the number of rows."""

    def read(self: Estimates) -> object:
        if len(self.rows) == 1:
            value = self.rows[0][name]
            return float("nan") if value is None and name not in ("conf_set", "method") else value
        labels = [f"[{r['equation']}]" * bool(r["equation"]) + r["term"] for r in self.rows]
        return self.tidy()[name].set_axis(labels)

    return property(read, doc=doc)


@dataclass(frozen=True, repr=False)
class Estimates(Summary):
    """Functions of a fit's coefficients. It prints and exports as a `Summary` does.

    Each attribute is a plain value for one function, and a pandas Series for several.
    """

    estimate = _column("estimate", "The function at the estimated coefficients.")
    std_error = _column("std_error", "From the delta method, before any correction.")
    pvalue = _column("p_value", "Of the test that the function is zero; NaN if it cannot be.")
    conf_low = _column("conf_low", "The least value accepted, which may be minus infinity.")
    conf_high = _column("conf_high", "The greatest value accepted, which may be infinity.")
    conf_set = _column("conf_set", "The accepted values, as (low, high) pieces in order.")
    method = _column("method", "The method of the test, which is never `auto`.")

    def tidy(self) -> pd.DataFrame:
        """A frame with a row per function, and the columns of a fit's `tidy`."""
        return tidy_frame(self.rows)

    def _records(self) -> list[dict[str, object]]:
        return [{key: row[key] for key in TIDY_COLUMNS} for row in self.rows]

    def _document(self) -> dict[str, object]:
        return {"level": self.level, "functions": self._records(), "notes": self.notes}

    def to_latex(self, *, wide: bool | None = False) -> str:
        """A LaTeX `table`, with the intervals unless `wide`."""
        return super().to_latex(wide=wide)
