"""The exports of a result that is one flat table."""

import json
from typing import Any

from .export import _csv, _json_value


class Records:
    """Gives CSV and JSON to a class that defines `_records` and `_document`."""

    def _records(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def _document(self) -> dict[str, Any]:
        raise NotImplementedError

    def _frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self._records())

    def to_csv(self) -> str:
        """The table as CSV text, at full precision."""
        records = self._records()
        return _csv([list(records[0]), *(map(_cell, record.values()) for record in records)])

    def to_json(self) -> str:
        """The table and its settings as strict JSON text, with null for a missing figure."""
        return json.dumps(_json_value(self._document()), indent=2, allow_nan=False) + "\n"


def _cell(value: Any) -> Any:
    """Counts stay whole, and a vector fills one cell."""
    return json.dumps(value) if isinstance(value, int | tuple) else value
