"""Solving the fitted system with its errors at zero."""

from __future__ import annotations

import numpy as np

from ..._base.errors import TruesizeError, listing, warn
from ..._base.types import Array, Data, Floats, Matrix
from ..._input.data.evaluation import Evaluator
from ..._input.data.layout import Layout, index_as_time
from ..._input.data.prediction import rows_with_lags
from .model import Model
from .structure import Observations, PaddedTable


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
