"""From the values of factors to a matrix of regressors, repeatably."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.checks import MAX_COEFFICIENTS, within_limit
from ..._base.errors import TruesizeError, suggestion
from ..._base.types import Array, Floats
from ..._storage import storable
from .algebra import Blocks, code_terms
from .columns import Labels, label_text, used_labels
from .evaluation import Values
from .expressions import Tree
from .formula import Formula, Variable
from .oddities import warn_of_labels

MAX_CELLS = 500_000_000
_RUN = 4_096


@storable("factor")
@dataclass(frozen=True)
class Factor:
    label: str
    tree: Tree
    levels: tuple[str, ...] | None = None
    """The categories, base level first; None for a numeric factor."""


@storable("recipe")
@dataclass(frozen=True)
class Recipe:
    factors: tuple[Factor, ...]
    blocks: Blocks
    consecutive: bool = False

    @property
    def width(self) -> int:
        return sum(math.prod(self._widths(block)) for block in self.blocks)

    def _widths(self, block: tuple[tuple[int, bool], ...]) -> list[int]:
        return [len(self.factors[i].levels or [None]) - reduced for i, reduced in block]

    def first_columns(self) -> list[tuple[int, list[Factor]]]:
        """Where each block starts, and the factors that it multiplies."""
        starts = itertools.accumulate((math.prod(self._widths(b)) for b in self.blocks), initial=0)
        return list(
            zip(starts, ([self.factors[i] for i, _ in b] for b in self.blocks), strict=False)
        )

    def term_names(self) -> tuple[str, ...]:
        names = []
        for block in self.blocks:
            choices = [_names(self.factors[i], reduced) for i, reduced in reversed(block)]
            names += [":".join(c[::-1]) or "Intercept" for c in itertools.product(*choices)]
        name, count = Counter(names).most_common(1)[0]
        if count > 1:
            raise TruesizeError(f"Two regressors would be named {name!r}. Rename that column.")
        return tuple(names)

    def matrix(self, contents: Sequence[Array], rows: Array) -> Floats:
        """`contents` has, for each factor, numbers or positions in its levels for all rows."""
        X = np.zeros((len(rows), self.width))
        # Columns are written one by one, so a run of rows should stay in the cache.
        for first in range(0, len(rows), _RUN):
            self._fill(X[first : first + _RUN], contents, rows[first : first + _RUN])
        return X

    def _fill(self, X: Floats, contents: Sequence[Array], rows: Array) -> None:
        start = 0
        for block in self.blocks:
            product: Array | float = 1.0
            offset: Array | int = 0
            width = 1
            for (i, reduced), size in zip(block, self._widths(block), strict=True):
                values = contents[i][rows]
                if self.factors[i].levels is None:
                    with np.errstate(all="ignore"):
                        product = product * values
                else:
                    product = product * (values >= reduced)
                    offset = offset + width * np.maximum(values - reduced, 0)
                width *= size
            if len(block) > 1 and not np.isfinite(product).all():
                name = ":".join(self.factors[i].label for i, _ in block)
                raise TruesizeError(f"The product {name} overflows. Rescale its columns.")
            if width == 1:
                X[:, start] = product
            else:
                X[np.arange(len(rows)), start + offset] = product
            start += width


def make_recipe(
    formula: Formula, values: Sequence[Values], rows: Array, consecutive: bool
) -> Recipe:
    """Settle each factor's levels over `rows`. Nothing large is allocated."""
    factors = tuple(
        _factor(variable, value, rows)
        for variable, value in zip(formula.factors, values, strict=True)
    )
    categorical = frozenset(i for i, factor in enumerate(factors) if factor.levels)
    return Recipe(factors, code_terms(formula.terms, categorical), consecutive)


def level_codes(labels: Labels, levels: Sequence[str]) -> Array:
    """Each row's position in `levels`, or -1."""
    position = {name: code for code, name in enumerate(levels)}
    return labels.spread([position.get(name, -1) for name in labels.names], -1).astype(np.intp)


def levels_in(labels: Labels, rows: Array, what: str) -> list[str]:
    used = used_labels(Labels(labels.codes[rows], labels.levels))
    within_limit(f"levels in {what}", len(used.levels), MAX_COEFFICIENTS)
    warn_of_labels(used.levels, what)
    return list(dict.fromkeys(used.names))


def check_size(rows: int, columns: int) -> None:
    within_limit("cells (rows times regressors)", rows * columns, MAX_CELLS)


def _factor(variable: Variable, values: Values, rows: Array) -> Factor:
    if not isinstance(values.content, Labels):
        return Factor(variable.label, variable.tree)
    levels = levels_in(values.content, rows, variable.label)
    if len(levels) == 1:
        raise TruesizeError(
            f"{variable.label} is {levels[0]!r} in every usable row, so its effect cannot be "
            "estimated. Remove it from the formula."
        )
    if variable.tree[0] == "C" and variable.tree[2] is not None:
        base = label_text(variable.tree[2])
        if base not in levels:
            raise TruesizeError(
                f"No usable row has the base level of {variable.label}. {suggestion(base, levels)}"
            )
        levels.insert(0, levels.pop(levels.index(base)))
    return Factor(variable.label, variable.tree, tuple(levels))


def _names(factor: Factor, reduced: bool) -> list[str]:
    if factor.levels is None:
        return [factor.label]
    return [f"{factor.label}[{'T.' * reduced}{level}]" for level in factor.levels[reduced:]]
