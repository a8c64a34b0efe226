"""One view of pandas and polars frames, Arrow tables and dicts."""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.errors import TruesizeError
from ..._base.types import Array, Data
from .columns import Column, label_text, read_column
from .names import resolve_name

if TYPE_CHECKING:
    import narwhals as nw
    import pandas as pd


class Table:
    """Reads a column when it is first asked for, so unused columns can hold anything."""

    def __init__(self, data: Data) -> None:
        self.index: pd.Index | None = None
        self._read: dict[str, Column] = {}
        self._index_levels: dict[str, int] = {}
        self._fetch: Callable[[Any], object]
        pandas = sys.modules.get("pandas")
        if pandas is not None and isinstance(data, pandas.DataFrame):
            keys, self.count, self._fetch = list(data.columns), len(data), data.__getitem__
            self.index = data.index
            self._index_levels = {
                str(name): level
                for level, name in enumerate(data.index.names)
                if name is not None and name not in keys
            }
        elif isinstance(data, Mapping):
            keys, self.count, self._fetch = list(data), _common_length(data), data.__getitem__
            self.index = shared_index(list(data.values()), "The columns of data")
        elif isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
            keys, self.count, self._fetch = list(data.dtype.names), len(data), data.__getitem__
        else:
            frame = _other_frame(data)
            keys, self.count = frame.columns, len(frame)
            self._fetch = lambda key: frame.get_column(key).to_native()
        self._keys = {str(key): key for key in keys}
        counts = Counter(map(str, keys)) if len(keys) > len(self._keys) else {}
        self._repeated = {name for name, n in counts.items() if n > 1}
        self.names = [*self._keys, *self._index_levels]

    def resolve(self, name: str) -> str:
        return name if name in self._keys else resolve_name(name, self.names)

    def column(self, name: str) -> Column:
        name = self.resolve(name)
        if name in self._repeated:
            raise TruesizeError(f"More than one column is named {name!r}. Rename all but one.")
        if name not in self._read:
            if name in self._keys:
                values = self._fetch(self._keys[name])
            else:
                assert self.index is not None
                values = self.index.get_level_values(self._index_levels[name])
            self._read[name] = read_column(values, f"Column {name!r}")
        return self._read[name]

    def row_labels(self) -> Array:
        if self.index is None:
            return np.arange(self.count)
        labels = np.asarray(self.index)
        if labels.dtype.hasobject:
            return np.array([label_text(label) for label in labels], dtype=str)
        return labels.copy()


def column_names(data: Data) -> list[str]:
    return Table(data).names


def shared_index(parts: Sequence[object], what: str) -> pd.Index | None:
    """The index of the pandas objects among `parts`, which are matched by position."""
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return None
    indexes = [part.index for part in parts if isinstance(part, pandas.Series | pandas.DataFrame)]
    if not all(index.equals(indexes[0]) for index in indexes[1:]):
        raise TruesizeError(
            f"{what} are pandas objects with different indexes, so their rows may not match. "
            "Align them, or pass their .to_numpy() to match rows by position."
        )
    return indexes[0] if indexes else None


def _common_length(columns: Mapping[object, Sized]) -> int:
    first_of_length: dict[int, object] = {}
    for name, values in columns.items():
        try:
            if isinstance(values, str | bytes | Mapping | set):
                raise TypeError
            first_of_length.setdefault(len(values), name)
        except TypeError:
            raise TruesizeError(
                f"Column {name!r} must be a list or an array, not {values!r:.60}."
            ) from None
    if len(first_of_length) > 1:
        (one, first), (other, second) = list(first_of_length.items())[:2]
        raise TruesizeError(
            f"Column {first!r} has {one:,} values and column {second!r} has {other:,}. "
            "Give every column one value per row."
        )
    return next(iter(first_of_length), 0)


def _other_frame(data: Data) -> nw.DataFrame:
    if data is None:
        raise TruesizeError("A formula or a column name needs data: pass a frame or a dict.")
    if isinstance(data, str | os.PathLike):
        raise TruesizeError(f"data must be a frame, not a file name. Use read({str(data)!r:.200}).")
    import narwhals as nw

    try:
        frame = nw.from_native(data, pass_through=True)
    except nw.exceptions.DuplicateError:
        raise TruesizeError("Some columns of data share a name. Rename them.") from None
    if isinstance(frame, nw.LazyFrame):
        raise TruesizeError("data is a lazy frame. Collect it first.")
    if not isinstance(frame, nw.DataFrame):
        raise TruesizeError(
            "data must be a pandas or polars frame, an Arrow table or a dict of columns, "
            f"not a {type(data).__name__}."
        )
    return frame
