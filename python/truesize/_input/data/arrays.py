"""Regressions given as arrays."""

import sys
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeGuard

import numpy as np

from ..._base.checks import MAX_COEFFICIENTS, PIECE, within_limit
from ..._base.errors import TruesizeError
from ..._base.types import Array, Floats
from .columns import Labels, read_column
from .table import shared_index


def is_pair(value: object) -> TypeGuard[Sequence[object]]:
    """Whether this is (y, X), rather than a sequence of two equations."""
    if not isinstance(value, (tuple, list)) or len(value) != 2:
        return False
    first = value[0]
    if isinstance(first, (tuple, list)) and len(first) == 2:
        return not hasattr(first[1], "__len__")
    return not isinstance(first, str)


@lru_cache(maxsize=64)
def numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{i}" for i in range(count))


def read_pair(pair: Sequence[object], name: str) -> tuple[Floats | None, Floats]:
    """Fresh float arrays, which may still hold NaN or infinity."""
    X = read_matrix(pair[1], f"X of {name}")
    if pair[0] is None:
        return None, X
    y = _floats(pair[0], f"y of {name}")
    if y.ndim == 2 and y.shape[1] == 1:
        y = y[:, 0]
    if y.shape != X.shape[:1]:
        raise TruesizeError(
            f"In {name}, y has shape {y.shape} and X has shape {X.shape}. Give (y, X) with one "
            "value of y for each row of X."
        )
    if type(pair[0]) is not np.ndarray:
        shared_index(list(pair), f"y and X of {name}")
    return y, X


def read_matrix(values: object, what: str) -> Floats:
    X = _floats(values, what)
    if X.ndim not in (1, 2) or X.size == 0:
        raise TruesizeError(
            f"{what} has shape {X.shape}. Give a row for each observation and a column for each "
            "regressor."
        )
    if X.ndim == 1:
        return X[:, None]
    within_limit(f"columns in {what}", X.shape[1], MAX_COEFFICIENTS)
    return X


def _copied(values: Array) -> Floats:
    """In pieces, since NumPy does not hear Ctrl-C."""
    copy, step = np.empty(values.shape), PIECE * len(values) // max(values.size, 1) + 1
    for start in range(0, len(values), step):
        copy[start : start + step] = values[start : start + step]
    return copy


def _floats(values: object, what: str) -> Floats:
    if type(values) is np.ndarray and values.dtype.kind == "f":
        return values.astype(np.float64, order="C") if values.size < PIECE else _copied(values)
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, _floats(values.data, what))
    polars = sys.modules.get("polars")
    if polars is not None and isinstance(values, polars.Series | polars.DataFrame):
        # Its widest integers have no form in NumPy.
        frame = polars.DataFrame(values).cast({polars.selectors.integer(): polars.Float64})
        values = frame if isinstance(values, polars.DataFrame) else frame.to_series()
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        raise TruesizeError(f"{what} is not a rectangular array of numbers.") from None
    if array.dtype.kind in "fiub":
        return _copied(array) if array.ndim else array.astype(np.float64)
    if array.dtype.kind == "O" and array.ndim:
        cells = read_column(array.ravel(), what)
        if isinstance(cells, Labels) and cells.are_numbers:
            cells = cells.spread(np.array(cells.levels, dtype=np.float64), np.nan)
        if not isinstance(cells, Labels) and cells.dtype.kind != "M":
            return cells.astype(np.float64).reshape(array.shape)
    found = next((cell for cell in array.flat if isinstance(cell, str)), None)
    kind = f"values of type {array.dtype}" if found is None else f"text such as {str(found)!r:.40}"
    if array.ndim == 0:
        kind = f"{values!r:.40}"
    raise TruesizeError(f"{what} must be an array of real numbers, but holds {kind}.")
