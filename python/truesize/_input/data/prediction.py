"""A fitted model's regressors on new data."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._base.errors import TruesizeError, listing, suggestion, warn
from ..._base.types import Array, Data, Floats
from .arrays import read_matrix
from .columns import Labels, as_labels, label_text
from .design import Factor, Recipe, check_size, level_codes
from .evaluation import Evaluator
from .expressions import is_dated, lag_depth, parse_expression
from .layout import Layout, index_as_time
from .sample import Equation, Sample
from .table import Table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class NewRows:
    X: tuple[Floats, ...]
    """For each equation, its regressors on the rows it applies to."""
    positions: tuple[Array, ...]
    """For each equation, where those rows stand. A row that only starts a lag is in none."""
    count: int
    index: pd.Index | Array
    """The new data's pandas index, or else its row positions."""


def new_regressors(sample: Sample, data: Data) -> NewRows:
    recipes = [equation.recipe for equation in sample.equations if equation.recipe is not None]
    if len(recipes) < len(sample.equations):
        return _from_arrays(sample.equations, data)
    table = Table(data)
    trees = [factor.tree for recipe in recipes for factor in recipe.factors]
    depth, needs_time = max(map(lag_depth, trees), default=0), any(map(is_dated, trees))
    by_unit = sample.unit is not None and sample.units is None
    time = None
    if needs_time:
        is_column = sample.time is not None and (sample.time != "time" or "time" in table.names)
        time = sample.time if is_column else index_as_time(table, sample.unit)
    unit = sample.unit if by_unit or needs_time else None
    layout = Layout(table, table.count, unit, time, recipes[0].consecutive)
    for name, mask in layout.unplaced.items():
        raise _missing(name, layout, mask)
    evaluator = Evaluator(table, layout)
    layout.lead_depth = max((lag_depth(tree, "lead") for tree in trees), default=0)
    if (is_last := layout.is_last()).any():
        last = layout.brief(np.flatnonzero(is_last))
        warn(f"There is no prediction for rows that only supply leading values: {last}.")
    wanted = rows_with_lags(layout, depth) & ~is_last
    rows = np.flatnonzero(wanted)
    if by_unit:
        X = recipe_matrix(recipes[0], evaluator, wanted)
        owners = _owners(sample, layout)[rows]
        matrices = tuple(X[owners == i] for i in range(len(recipes)))
        positions = tuple(rows[owners == i] for i in range(len(recipes)))
    else:
        matrices = tuple(recipe_matrix(recipe, evaluator, wanted) for recipe in recipes)
        positions = (rows,) * len(recipes)
    index = np.arange(table.count) if table.index is None else table.index
    return NewRows(matrices, positions, table.count, index)


def plain_evaluator(data: Data) -> Evaluator:
    """Of variables that need no unit or period."""
    table = Table(data)
    return Evaluator(table, Layout(table, table.count, None, None, False))


def new_weights(sample: Sample, data: Data, rows: Array) -> Floats:
    """On the scale of the sample's."""
    name = str(sample.weights_name)
    if sample.weights_mean is None or not sample.labelled:
        raise TruesizeError("The fit cannot weigh new rows. Fit it again, from a formula.")
    evaluator = plain_evaluator(data)
    is_column = name in evaluator.table.names or not re.search(r"[-+*/^(]", name)
    weights = evaluator.numeric(name, ("column", name) if is_column else parse_expression(name)[1])
    if not (is_valid := weights[0][rows] > 0).all():
        raise _missing(
            f"A positive {name}",
            evaluator.layout,
            np.isin(np.arange(evaluator.table.count), rows[~is_valid]),
        )
    return weights[0][rows] / sample.weights_mean


def rows_with_lags(layout: Layout, depth: int) -> Array:
    if depth == 0:
        return np.ones(layout.count, dtype=bool)
    wanted = layout.ages >= depth
    if not wanted.any():
        raise TruesizeError(
            f"The model looks back {depth} period(s), further than the new data reaches. "
            "Include the earlier rows."
        )
    early = layout.brief(np.flatnonzero(~wanted))
    warn(f"There is no prediction for rows that only supply lagged values: {early}.")
    return wanted


def _owners(sample: Sample, layout: Layout) -> Array:
    assert layout.units is not None
    names = [equation.name for equation in sample.equations]
    owners = level_codes(layout.units, names)
    if owners.min() < 0:
        unknown = layout.units.names[layout.units.codes[owners.argmin()]]
        raise TruesizeError(
            f"The fit has no equation for {sample.unit} {unknown!r}. {suggestion(unknown, names)}"
        )
    return owners


def recipe_matrix(recipe: Recipe, evaluator: Evaluator, wanted: Array) -> Floats:
    check_size(len(wanted), recipe.width)
    contents = [_content(factor, evaluator, wanted) for factor in recipe.factors]
    return recipe.matrix(contents, np.flatnonzero(wanted))


def _content(factor: Factor, evaluator: Evaluator, wanted: Array) -> Array:
    layout = evaluator.layout
    if factor.levels is None:
        numbers, missing = evaluator.numeric(factor.label, factor.tree)
        if (missing & wanted).any():
            raise _missing(factor.label, layout, missing & wanted)
        return numbers
    labels: Labels = as_labels(evaluator.variable(factor.label, ("C", factor.tree, None)).content)
    if ((labels.codes < 0) & wanted).any():
        raise _missing(factor.label, layout, (labels.codes < 0) & wanted)
    codes = level_codes(labels, factor.levels)
    unseen = (codes < 0) & wanted
    if unseen.any():
        row = unseen.argmax()
        raise TruesizeError(
            f"{factor.label} is {labels.names[labels.codes[row]]!r} in {layout.describe(row)} of "
            f"the new data, a level that the fit has not seen. It knows {listing(factor.levels)}."
        )
    return codes


def _missing(name: str, layout: Layout, mask: Array) -> TruesizeError:
    return TruesizeError(
        f"{name} is missing in the new data, in {layout.brief(np.flatnonzero(mask))}. "
        "Fill it in, or leave out those rows."
    )


def _from_arrays(equations: tuple[Equation, ...], data: Data) -> NewRows:
    names = [equation.name for equation in equations]
    if isinstance(data, Mapping):
        by_name = {label_text(name): X for name, X in data.items()}
        if set(by_name) != set(names):
            raise TruesizeError(
                f"This fit was made from arrays: give one X for each of {listing(names)}."
            )
        given = [by_name[name] for name in names]
    elif isinstance(data, list | tuple) and _is_list_of_matrices(data, len(names)):
        given = list(data)
    else:
        given = [data] * len(names)
    if len(given) != len(names):
        raise TruesizeError(f"Give one X for each of the {len(names)} equations, not {len(given)}.")
    matrices = tuple(_checked(X, equation) for X, equation in zip(given, equations, strict=True))
    count = len(matrices[0])
    if any(len(X) != count for X in matrices):
        raise TruesizeError("The new X arrays differ in length. Give all the same rows.")
    return NewRows(matrices, (np.arange(count),) * len(names), count, np.arange(count))


def _is_list_of_matrices(items: Sequence[object], equations: int) -> bool:
    """Tell one X per equation from a single X written as a list of rows."""
    if not len(items):
        return False
    first = items[0]
    if isinstance(first, list | tuple):
        return bool(first) and hasattr(first[0], "__len__")
    dimensions = len(getattr(first, "shape", ()))
    return dimensions == 2 or (dimensions == 1 and len(items) == equations)


def _checked(given: object, equation: Equation) -> Floats:
    what = f"The new X of {equation.name}"
    X = read_matrix(given, what)
    if X.shape[1] != len(equation.terms):
        raise TruesizeError(
            f"{what} has shape {X.shape}, but the fit has {len(equation.terms)} regressors. "
            "Give a row for each observation, with the columns used in fitting."
        )
    if not np.isfinite(X).all():
        row, column = np.argwhere(~np.isfinite(X))[0]
        raise TruesizeError(
            f"{what} is missing or infinite in row {row}, column {column}. Give finite numbers."
        )
    return X
