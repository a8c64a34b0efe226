"""The summary of a fit, and the formats it is written in."""

from dataclasses import dataclass

from .._base.checks import flag
from . import export, html, latex, markdown, text
from .grids import Contents, equations_of, page_of


@dataclass(frozen=True, repr=False)
class Summary(Contents):
    """A fit's coefficients, tests and notes. Print it, or export it with a `to_` method.

    Every export returns a string. With `wide=True` it has one column per equation and the terms
    as rows.

    Attributes
    ----------
    title, description
        What was estimated, and how it was tested.
    rows
        A dict per coefficient with `equation`, `term`, `estimate`, `std_error`, `statistic`,
        `p_value`, `conf_low`, `conf_high`, `method`, `p_uncorrected`, `conf_set` (the accepted
        pieces) and `statistic_name`; and `resample` and `is_at_floor`, which describe a bootstrap.
        None stands for a figure that does not exist. A coefficient that all equations share has
        `is_common` and a row in each, as in CSV and JSON; the other formats show it once.
    level
        The intervals' confidence level, such as 0.95.
    tests
        A dict per test with `hypothesis`, `statistic_name`, `statistic`, `p_value`,
        `p_uncorrected`, `method` and `restrictions`.
    notes
        What was left out or assumed, and what to worry about.
    facts
        Further figures, such as `nobs`.
    """

    def __repr__(self) -> str:
        return text.render(page_of(self, wide=False))

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_html(self, *, wide: bool = False) -> str:
        """An HTML fragment."""
        return html.render(page_of(self, flag("wide", wide)))

    def to_latex(self, *, wide: bool | None = None) -> str:
        """A LaTeX `table`, wide by default for a system that is not pooled.

        It uses booktabs when that is loaded.
        """
        is_apart = len(equations_of(self)) > 1 and not any(r.get("is_common") for r in self.rows)
        is_wide = is_apart if wide is None else flag("wide", wide)
        return latex.render(page_of(self, is_wide, latex.EQUATIONS_ACROSS))

    def to_markdown(self, *, wide: bool = False) -> str:
        """Markdown with pipe tables."""
        return markdown.render(page_of(self, flag("wide", wide)))

    def to_csv(self, *, wide: bool = False) -> str:
        """The coefficients at full precision, then a row for each test."""
        return export.wide_csv(self) if flag("wide", wide) else export.tidy_csv(self)

    def to_json(self) -> str:
        """Strict JSON at full precision, with null for a figure that is absent or infinite."""
        return export.strict_json(export.summary_document(self))
