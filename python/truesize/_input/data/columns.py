"""One column of any library's making, reduced to numbers, dates or coded labels."""

from __future__ import annotations

import datetime
import itertools
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..._base.errors import TruesizeError
from ..._base.types import Array
from .dates import on_one_clock

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

EXACT_BELOW = 2**53
"""Floats tell whole numbers apart only below this."""
Level: TypeAlias = str | float | np.datetime64


@dataclass(frozen=True, eq=False)
class Labels:
    """Values as positions in `levels`, with -1 for a missing one."""

    codes: Array
    levels: Sequence[Level]
    declared: bool = False
    """True when the user made the column categorical, so that its order means something."""

    def __len__(self) -> int:
        return len(self.codes)

    def spread(self, per_level: ArrayLike, missing: ArrayLike) -> Array:
        """Turn one value per level into one per row."""
        return np.append(per_level, missing)[self.codes]

    @property
    def are_numbers(self) -> bool:
        """True of whole numbers that are kept as labels because floats would merge them."""
        return all(isinstance(level, int | float) for level in self.levels)

    @property
    def names(self) -> list[str]:
        return [label_text(level) for level in self.levels]


Column: TypeAlias = Array | Labels
"""An array holds integers, float64 with NaN, or datetime64 with NaT. It may be the user's own."""


def label_text(value: object) -> str:
    """A label as people write it, the same for 1990 and 1990.0."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    return str(value)


def read_column(values: object, what: str) -> Column:
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(
        values, pandas.Series | pandas.Index | pandas.api.extensions.ExtensionArray
    ):
        is_series = isinstance(values, pandas.Series)
        return _from_pandas(values if is_series else pandas.Series(values, copy=False), what)
    if type(values).__module__.partition(".")[0] in ("polars", "pyarrow"):
        return _from_arrow_or_polars(values, what)
    if isinstance(values, list | tuple):
        # NumPy would turn [1.5, nan, "a"] into text.
        return _from_objects(values, what)
    if isinstance(values, np.ma.MaskedArray) and values.ndim == 1:
        return _from_objects(values.tolist(), what)
    array = np.asarray(values)
    if array.ndim != 1:
        raise TruesizeError(f"{what} must hold one value per row, not have shape {array.shape}.")
    return _from_numpy(array, what)


def as_labels(column: Column) -> Labels:
    if isinstance(column, Labels):
        return column
    levels, codes = np.unique(column, return_inverse=True)
    if len(levels) and np.isnan(levels[-1]):
        levels = levels[~np.isnan(levels)]
        codes = np.where(codes < len(levels), codes, -1)
    return Labels(codes, list(levels) if levels.dtype.kind == "M" else levels.tolist())


def sorted_labels(labels: Labels) -> Labels:
    """The levels that occur, in their natural order whatever order was declared."""
    used = used_labels(labels)
    return _tidied(used.codes, used.levels, declared=False) if used.declared else used


def used_labels(labels: Labels) -> Labels:
    used = np.bincount(labels.codes + 1, minlength=len(labels.levels) + 1)[1:] > 0
    if used.all():
        return labels
    levels = list(itertools.compress(labels.levels, used))
    return Labels(labels.spread(np.cumsum(used) - 1, -1), levels, labels.declared)


def label_array(levels: Sequence[Level]) -> Array:
    """Levels as an array of numbers, dates or text, never of objects."""
    if len({isinstance(level, np.datetime64) for level in levels}) == 1:
        array = np.array(levels)
        if array.dtype.kind in "iufM":
            return array
    return np.array([label_text(level) for level in levels], dtype=str)


def _from_numpy(array: Array, what: str) -> Column:
    kind = array.dtype.kind
    if kind in "iuM":
        return array
    if kind == "b":
        return array.astype(np.int8)
    if kind == "f":
        return array.astype(np.float64, copy=False)
    if kind == "m":
        raise _durations(what)
    if kind in "OUST":
        return _from_objects(array.tolist(), what)
    raise TruesizeError(f"{what} holds values of type {array.dtype}. Convert it to real numbers.")


def _from_pandas(series: pd.Series, what: str) -> Column:
    import pandas as pd

    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return _from_numpy(series.to_numpy(), what)
    if isinstance(dtype, pd.CategoricalDtype):
        codes = series.cat.codes.to_numpy().astype(np.intp)
        return _tidied(codes, _without_zones(list(dtype.categories), what), declared=True)
    if isinstance(dtype, pd.PeriodDtype) and not dtype.name.startswith(("period[Q", "period[M")):
        return series.dt.to_timestamp().to_numpy()
    if isinstance(dtype, pd.DatetimeTZDtype):
        return on_one_clock(
            series.dt.tz_localize(None).to_numpy(), series.dt.tz_convert(None).to_numpy()
        )
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "fbU":
        return _from_arrow_or_polars(sys.modules["pyarrow"].array(series), what)
    if dtype.kind in "iu" and not series.hasnans:
        return _from_numpy(np.asarray(series), what)
    if dtype.kind in "iu" and (series.astype("Float64").abs() >= EXACT_BELOW).any():
        return _from_objects(series.tolist(), what)
    if dtype.name == "object" and pd.api.types.infer_dtype(series) == "datetime":
        return _from_objects(series.tolist(), what)
    if dtype.kind in "iufb":
        floats = series.astype("Float64") if dtype.kind == "b" else series
        return floats.to_numpy(dtype=np.float64, na_value=np.nan)
    try:
        codes, levels = pd.factorize(series.array if dtype.name != "object" else series.to_numpy())
    except (TypeError, NotImplementedError):
        raise _nested_values(what) from None
    _refuse_durations(levels := levels.tolist(), what)
    return _simplest(_tidied(codes, levels, declared=False), declared=False)


def _from_arrow_or_polars(values: object, what: str) -> Column:
    import narwhals as nw

    if hasattr(values, "to_pylist") and not hasattr(values, "chunks"):
        values = sys.modules["pyarrow"].chunked_array([values])
    series = nw.from_native(values, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        raise TruesizeError(f"{what} must be one column, not a {type(values).__name__}.")
    dtype = series.dtype
    if dtype.is_float() or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)):
        numbers = _from_numpy(series.to_numpy(), what)
        if not (dtype.is_integer() and series.null_count() and _are_long(numbers)):
            return numbers
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        clocks = (series, series.dt.convert_time_zone("UTC"))
        return on_one_clock(*(clock.dt.replace_time_zone(None).to_numpy() for clock in clocks))
    cells, native = series.to_list(), series.to_native()
    if isinstance(dtype, nw.Enum):
        return _in_order(cells, dtype.categories)
    if getattr(getattr(native, "type", None), "ordered", False):
        return _in_order(
            cells, [c for chunk in native.chunks for c in chunk.dictionary.to_pylist()]
        )
    return _simplest(_coded(cells, what), declared=dtype == nw.Categorical)


def _are_long(numbers: Column) -> bool:
    return isinstance(numbers, np.ndarray) and bool((np.abs(numbers) >= EXACT_BELOW).any())


def _in_order(cells: Sequence[object], categories: Sequence[object]) -> Labels:
    position = {level: code for code, level in enumerate(categories)}
    codes = np.array([position.get(cell, -1) for cell in cells], dtype=np.intp)
    return _tidied(codes, categories, declared=True)


def _from_objects(values: Sequence[object], what: str) -> Column:
    kinds = set(map(type, values))
    if kinds <= {float, np.float64}:
        return np.array(values, dtype=np.float64)
    if any(issubclass(kind, datetime.datetime) for kind in kinds):
        values = _without_zones(values, what)
    return _simplest(_coded(values, what), declared=False)


def _without_zones(values: Sequence[object], what: str) -> Sequence[object]:
    """Done before equal values are merged: Python takes the hour that is repeated for one."""
    times = {i: v for i, v in enumerate(values) if isinstance(v, datetime.datetime) and v == v}
    offsets = [time.utcoffset() for time in times.values()]
    if set(offsets) <= {None}:
        return values
    if None in offsets:
        raise TruesizeError(f"{what} has times with and without a time zone. Give all of them one.")
    local = np.array([time.replace(tzinfo=None) for time in times.values()], "datetime64[us]")
    instants = on_one_clock(local, local - np.array(offsets, "timedelta64[us]"))
    moved = dict(zip(times, instants, strict=True))
    return [moved.get(i, value) for i, value in enumerate(values)]


def _coded(values: Sequence[object], what: str) -> Labels:
    seen: dict[object, int] = {}
    try:
        codes = [seen.setdefault(value, len(seen)) for value in values]
    except TypeError:
        raise _nested_values(what) from None
    _refuse_durations(seen, what)
    return _tidied(np.array(codes, dtype=np.intp), list(seen), declared=False)


def _refuse_durations(values: Iterable[object], what: str) -> None:
    if any(
        issubclass(kind, datetime.timedelta | np.timedelta64) for kind in set(map(type, values))
    ):
        raise _durations(what)


def _durations(what: str) -> TruesizeError:
    return TruesizeError(f"{what} holds durations. Convert them to numbers, such as days.")


def _nested_values(what: str) -> TruesizeError:
    return TruesizeError(f"{what} holds lists or other nested values. Give one value per row.")


def _tidied(codes: Array, levels: Sequence[object], declared: bool) -> Labels:
    """Reduce levels to plain values, merge equal ones, and sort them unless they were declared."""
    plain = [_plain(level) for level in levels]
    distinct = list(dict.fromkeys(level for level in plain if level is not None))
    if not declared:
        distinct.sort(key=lambda v: (isinstance(v, str), isinstance(v, np.datetime64), v))
    position: dict[object, int] = {level: code for code, level in enumerate(distinct)}
    recoded = np.array([*(position.get(level, -1) for level in plain), -1], dtype=np.intp)
    return Labels(recoded[codes], distinct, declared)


def _plain(value: object) -> Level | None:
    """Text, a number, a datetime64, or None for a missing value."""
    if isinstance(value, str):
        return str(value).strip() or None
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip() or None
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return None
    if isinstance(value, np.timedelta64):
        return str(value)
    if isinstance(value, int | np.integer | np.bool_):
        return int(value) if abs(int(value)) < 1e308 else math.inf
    if isinstance(value, Real | Decimal):
        return None if math.isnan(value) else float(value)
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    if isinstance(value, datetime.date | np.datetime64):
        date = np.array([value], dtype="datetime64[us]")[0]
        return None if np.isnat(date) else date
    return str(value)


def _simplest(labels: Labels, declared: bool) -> Column:
    """An array in place of labels that are all numbers or all dates."""
    if declared:
        return Labels(labels.codes, labels.levels, declared=True)
    kinds, levels = set(map(type, labels.levels)), np.array(labels.levels, dtype=object)
    if kinds == {int} and labels.codes.min() >= 0 and abs(levels).max() < 2**63:
        return levels.astype(np.int64)[labels.codes]
    if kinds == {int} and abs(levels).max() >= EXACT_BELOW:
        return labels
    if kinds <= {int, float}:
        return labels.spread(levels.astype(np.float64), np.nan)
    if kinds == {np.datetime64}:
        return labels.spread(np.array(labels.levels), np.datetime64("NaT", "us"))
    return labels
