"""Regressions before their rows are chosen: what each lacks, and how to build it on given rows."""

from typing import TypeAlias

import numpy as np

from ..._base.errors import TruesizeError
from ..._base.types import Array, Floats
from .arrays import numbered
from .columns import Labels, as_labels
from .design import level_codes, levels_in, make_recipe
from .evaluation import Evaluator
from .formula import Formula
from .layout import Layout
from .sample import Equation


class FormulaSource:
    def __init__(self, formula: Formula, evaluator: Evaluator) -> None:
        self.formula, self.lag_depth = formula, formula.lag_depth
        self.consecutive = evaluator.layout.consecutive
        self.missing: dict[str, Array] = {}
        self.y = None
        if (response := formula.response) is not None:
            self.y, self.missing[response.label] = evaluator.numeric(response.label, response.tree)
        self.values = [evaluator.variable(f.label, f.tree) for f in formula.factors]
        for factor, values in zip(formula.factors, self.values, strict=True):
            self.missing[factor.label] = values.missing

    def settle(self, rows: Array) -> int:
        self.recipe = make_recipe(self.formula, self.values, rows, self.consecutive)
        self.contents = [
            level_codes(v.content, f.levels or ()) if isinstance(v.content, Labels) else v.content
            for f, v in zip(self.recipe.factors, self.values, strict=True)
        ]
        return self.recipe.width

    def equation(self, name: str, rows: Array) -> Equation:
        response = self.formula.response.label if self.formula.response else None
        y = None if self.y is None else self.y[rows]
        X = self.recipe.matrix(self.contents, rows)
        return Equation(name, response, self.recipe.term_names(), y, X, self.recipe)


class ArraySource:
    lag_depth = 0

    def __init__(
        self, name: str, y: Floats | None, X: Floats, layout: Layout, prefix: str = "x"
    ) -> None:
        if len(X) != layout.count:
            raise TruesizeError(
                f"The arrays of {name} have {len(X):,} rows and the rest of the input has "
                f"{layout.count:,}. Give all the same rows, with NaN where a value is missing."
            )
        self.y, self.X, self.terms = y, X, numbered(prefix, X.shape[1])
        self.missing: dict[str, Array] = {}
        columns = {} if y is None else {"y": y}
        if not np.isfinite(X).all():
            columns.update(zip(self.terms, X.T, strict=True))
        for term, column in columns.items():
            if np.isinf(column).any():
                raise TruesizeError(
                    f"In {name}, {term} is infinite in {layout.describe(np.isinf(column).argmax())}"
                    ". Correct that cell, or make it NaN."
                )
            self.missing[term] = np.isnan(column)

    def settle(self, rows: Array) -> int:
        return len(self.terms)

    def equation(self, name: str, rows: Array) -> Equation:
        response, y = (None, None) if self.y is None else ("y", self.y[rows])
        return Equation(name, response, self.terms, y, self.X[rows])


class GroupSource:
    """The groups as terms, and one column with each row's place among them."""

    lag_depth = 0

    def __init__(self, groups: object, layout: Layout) -> None:
        self.name, column = layout.key_column("groups", groups)
        self.labels = as_labels(column)
        self.missing = {self.name: self.labels.codes < 0}

    def settle(self, rows: Array) -> int:
        self.levels = tuple(levels_in(self.labels, rows, self.name))
        return 1

    def equation(self, name: str, rows: Array) -> Equation:
        codes = level_codes(self.labels, self.levels)[rows, None].astype(np.float64)
        return Equation(name, None, self.levels, None, codes)


Source: TypeAlias = FormulaSource | ArraySource | GroupSource
"""`missing` has the rows that lack each variable; `settle` fixes the columns and counts them."""
