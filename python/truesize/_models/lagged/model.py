"""A sample's lags, as the core takes them."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from ..._base import causes
from ..._base.errors import UntestableError
from ..._base.types import Array, Floats
from ..._input.causes import explaining as explaining_equations
from ..._input.data import Sample
from ..._input.data.lags import Link
from ..._results.errors import ErrorModel


class Rows(NamedTuple):
    responses: Floats
    regressors: list[Floats]
    links: Sequence[Link]
    lengths: list[int]
    """Of each unit, within one equation."""
    periods: Array
    ages: Array
    weights: Floats
    """Empty if there are none."""


def rows_of(sample: Sample) -> Rows:
    assert sample.lags is not None
    errors, n = ErrorModel(sample, True), len(sample.rows)
    return Rows(
        np.array([equation.y for equation in sample.equations]),
        [equation.X for equation in sample.equations],
        sample.lags.links,
        np.diff(errors.starts[errors.starts <= n]).tolist(),
        errors.periods[:n].astype(np.uintp),
        sample.lags.ages.astype(np.int64),
        np.empty(0) if sample.weights is None else sample.weights,
    )


def lag_columns(sample: Sample) -> list[tuple[int, int]]:
    """The equation and the column of each lag, in the core's order."""
    assert sample.lags is not None
    return sorted({link[:2] for link in sample.lags.links if link[1] >= 0})


def explaining(sample: Sample) -> AbstractContextManager[None]:
    def own_cause(error: causes.CoreError) -> UntestableError | None:
        if not isinstance(error, causes.IllConditioned):
            return None
        return UntestableError(
            "The lags cannot be regenerated, because the fit under the hypothesis is singular or "
            "overflows. Rescale the response or test a nearer value; resample='normal' takes the "
            "lags as fixed."
        )

    return explaining_equations(sample.equations, own_cause)
