"""Values by row, such as residuals and predictions, in the form that the model was given."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import TruesizeError
from .._base.types import Data, Floats, Matrix, Vector
from .._input.data import Sample, new_regressors

if TYPE_CHECKING:
    import pandas as pd


def by_row(
    sample: Sample, values: Floats, name: str, index: pd.Index | None = None
) -> Vector | Matrix:
    """A copy of a vector or of a column per equation, labelled unless the model came as arrays."""
    if not sample.labelled:
        return values.copy()
    import pandas as pd

    if index is None and sample.units is not None:
        levels = [sample.units, sample.rows]
        index = pd.MultiIndex.from_arrays(levels, names=[sample.unit, sample.time])
    elif index is None:
        sample.warn_if_misaligned(name)
        index = pd.Index(sample.rows, name=sample.time)
    if values.ndim == 1:
        return pd.Series(values, index=index, name=name, copy=True)
    columns = [equation.name for equation in sample.equations]
    return pd.DataFrame(values, index=index, columns=columns, copy=True)


def linear_prediction(
    sample: Sample, estimate: Floats, data: Data, is_system: bool
) -> Vector | Matrix:
    """X b. New data in long form gets one value per row, from that row's own equation."""
    widths = [len(equation.terms) for equation in sample.equations]
    parts = np.split(estimate, np.cumsum(widths)[:-1])
    if data is None:
        fitted = np.column_stack([e.X @ b for e, b in zip(sample.equations, parts, strict=True)])
        return by_row(sample, fitted if is_system else fitted[:, 0], "prediction")
    new = new_regressors(sample, data)
    has_columns = is_system and (sample.unit is None or not sample.labelled)
    values = np.full((new.count, len(parts) if has_columns else 1), np.nan)
    for i, (X, rows, part) in enumerate(zip(new.X, new.positions, parts, strict=True)):
        with np.errstate(over="ignore", invalid="ignore"):
            values[rows, i if has_columns else 0] = fitted = X @ part
        if not np.isfinite(fitted).all():
            row = new.index[rows[np.isfinite(fitted).argmin()]]
            raise TruesizeError(f"The prediction for row {row} overflows. Check its regressors.")
    return by_row(sample, values if has_columns else values[:, 0], "prediction", new.index)
