"""Solving the fitted system with its errors at zero, and with drawn ones for a forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._base import checks
from ..._base.engine import Run
from ..._base.errors import TruesizeError, listing, warn
from ..._base.types import Array, Data, Floats, Matrix
from ..._input.data.evaluation import Evaluator
from ..._input.data.future import Future, Known, known_regressors
from ..._input.data.layout import Layout, index_as_time
from ..._input.data.prediction import rows_with_lags
from ..._input.data.program import lagged
from ..._results.forecast import MOST_VALUES, Path, frame
from ..._results.predictive import Shocks, covariance_root
from .estimate import Estimate
from .model import Model
from .structure import Observations, PaddedTable

if TYPE_CHECKING:
    import pandas as pd


def predict(model: Model, coef: Floats, data: Data, dynamic: bool) -> Matrix:
    sample, structure = model.sample, model.structure
    if data is None:
        sample.warn_if_misaligned("prediction")
        values = _solution(model, coef, model.data, dynamic, sample.rows)
    elif not sample.labelled:
        raise TruesizeError("A system given as arrays cannot read new data. Fit it from formulas.")
    else:
        table = PaddedTable(data)
        table.absent = [n for n in structure.endogenous if table.spelling(n) not in table.names]
        time = None
        if structure.depth:
            is_column = sample.time is not None and (sample.time != "time" or "time" in table.names)
            time = sample.time if is_column else index_as_time(table)
        layout = Layout(table, table.count, None, time, structure.consecutive)
        if layout.unplaced:
            raise TruesizeError(f"{layout.time!r} is missing in the new data. Fill it in.")
        rows = layout.order[rows_with_lags(layout, structure.depth)[layout.order]]
        new = structure.observe(Evaluator(table, layout), rows)
        new = structure.ready_to_solve(new, layout, rows, model.data.path[-1], dynamic)
        values = np.full((table.count, len(structure.endogenous)), np.nan)
        values[rows] = _solution(model, coef, new, dynamic, layout.labels(rows))
    if not sample.labelled:
        return values
    import pandas as pd

    index = pd.Index(sample.rows, name=sample.time) if data is None else table.index
    return pd.DataFrame(values, index=index, columns=list(structure.endogenous))


def forecast(model: Model, found: Estimate, data: Data, level: float, run: Run) -> pd.DataFrame:
    """Each draw has its own coefficients, scale of the errors, and errors."""
    sample, structure, count = model.sample, model.structure, len(model.structure.endogenous)
    if not sample.labelled:
        raise TruesizeError("A system given as arrays cannot read new data. Fit it from formulas.")
    future = Future(
        sample, data, _known(model), structure.endogenous, np.nan, structure.consecutive
    )
    layout, rows = future.layout, future.layout.order
    if structure.depth:
        future.require_later_rows()
        future.require_every_period()
        rows = rows[future.ahead[rows] > 0]
    checks.within_limit(
        "draws times values to forecast", run.count * count * len(rows), MOST_VALUES
    )
    new = structure.observe(future, rows)
    new = structure.ready_to_solve(new, layout, rows, model.data.path[-1], True)
    system, shocks, equations = structure.system(new), Shocks(run), len(structure.errors)
    df = max(model.nobs - len(found.coef) / equations, 1.0)
    scales = shocks.inflation(df) * np.sqrt(model.nobs / df)
    changes = shocks.draw(len(found.coef)) @ covariance_root(found.covariance).T
    root = covariance_root(found.residuals @ found.residuals.T / model.nobs)
    errors = root @ shocks.draw(equations, len(rows))
    drawn = np.array(
        [
            structure.levels(system.solve(found.coef + scale * change, scale * own, True))
            for scale, change, own in zip(scales, changes, errors, strict=True)
        ]
    )
    if unsolved := int(np.isnan(drawn).any((1, 2)).sum()):
        warn(f"{unsolved:,} of {run.count:,} draws had no solution, and count as beyond both ends.")
    point = _solution(model, found.coef, new, True, layout.labels(rows))
    paths = [
        Path.of_draws(name, rows, point[:, g], drawn[..., g], level)
        for g, name in enumerate(structure.endogenous)
    ]
    return frame(paths, np.arange(layout.count) if layout.index is None else layout.index)


def _known(model: Model) -> list[Known]:
    structure, known, start = model.structure, list[Known](), 0
    variables = [*((g, 0) for g in range(len(structure.endogenous))), *structure.lags]
    for (g, shift), values in zip(variables, model.data.path.T, strict=True):
        tree = lagged(("column", structure.endogenous[g]), shift)
        known.append((tree, np.exp(values) if g in structure.logged else values))
    for recipe in structure.recipes:
        known += known_regressors(recipe, model.data.exogenous[:, start:])
        start += recipe.width
    return known


def _solution(
    model: Model, coef: Floats, data: Observations, dynamic: bool, labels: Array
) -> Floats:
    errors = np.zeros((len(model.structure.errors), len(data.path)))
    path = model.structure.system(data).solve(coef, errors, dynamic)
    values = model.structure.levels(path)
    unsolved = ~np.isfinite(values).all(1)
    if unsolved.any():
        values[unsolved] = np.nan
        warn(f"No solution of the system was found in the rows {listing(labels[unsolved])}.")
    return values
