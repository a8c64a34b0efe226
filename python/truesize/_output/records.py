"""The exports of a result that is one flat table."""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import export, html, latex, markdown, text
from .grids import Page

if TYPE_CHECKING:
    import pandas as pd


class Records:
    """Gives every format to a class that defines `_records`, `_document` and `_page`."""

    def _records(self) -> list[dict[str, object]]:
        """The rows, for CSV and for a frame."""
        raise NotImplementedError

    def _document(self) -> dict[str, object]:
        """The rows and the settings, for JSON."""
        raise NotImplementedError

    def _page(self) -> Page:
        """The table as people read it."""
        raise NotImplementedError

    def _frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._records())

    def __repr__(self) -> str:
        return text.render(self._page())

    def _repr_html_(self) -> str | None:
        return self.to_html()

    def to_html(self) -> str:
        """An HTML fragment."""
        return html.render(self._page())

    def to_latex(self) -> str:
        """A LaTeX `table`. It uses booktabs when that is loaded."""
        return latex.render(self._page())

    def to_markdown(self) -> str:
        """Markdown with pipe tables."""
        return markdown.render(self._page())

    def to_csv(self) -> str:
        """The table as CSV text, at full precision."""
        return export.records_csv(self._records())

    def to_json(self) -> str:
        """The table and its settings as strict JSON text, with null for a missing figure."""
        return export.strict_json(self._document())
