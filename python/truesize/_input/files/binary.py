"""Stata and Parquet files, whose columns come with their types."""

import io
import warnings

import numpy as np
import pandas as pd

from ..._base.errors import TruesizeError, listing, warn
from ..data.columns import EXACT_BELOW, label_text
from .cells import tidy_text
from .kinds import require_size


def needs_extra(name: str, package: str) -> TruesizeError:
    return TruesizeError(f"Reading {name} needs {package}: pip install {package}.")


def read_parquet(content: bytes, name: str) -> pd.DataFrame:
    try:
        from pyarrow import BufferReader, parquet, types
    except ImportError:
        raise needs_extra(name, "pyarrow") from None
    try:
        file = parquet.ParquetFile(BufferReader(content))
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
        # Repeated values take no room even before compression, so a cell counts as a byte at least.
        size = sum(max(g.total_byte_size, g.num_rows * g.num_columns) for g in groups)
        require_size(size, len(content), name)
        table = file.read(use_pandas_metadata=True)
        frame = table.to_pandas()
        for key, column in zip(table.column_names, table.columns, strict=True):
            # A missing value turns integers into floats, which would merge long identifiers.
            is_integer = types.is_integer(column.type) and column.null_count and key in frame
            if is_integer and (frame[key].abs() >= EXACT_BELOW).any():
                frame[key] = pd.array(column.to_pylist())
    except (TruesizeError, MemoryError):
        raise
    except Exception as error:
        raise _damaged(name, "Parquet", error) from None
    return frame.rename(columns=lambda column: tidy_text(str(column)))


def read_stata(content: bytes, name: str) -> pd.DataFrame:
    """A variable becomes categorical only when all its values are labelled."""
    try:
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            if not reader.value_labels():
                return frame
    except Exception as error:
        raise _damaged(name, "Stata", error) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            labelled = pd.read_stata(io.BytesIO(content))
    except ValueError:
        warn(f"Some values in {name} share a label, so the numbers are read without their labels.")
        return frame
    for column in labelled.select_dtypes("category"):
        if all(isinstance(level, str) for level in labelled[column].cat.categories):
            values = np.unique(frame[column].dropna())
            if len(values) and (values[0] not in (0, 1) or (np.diff(values) != 1).any()):
                warn(
                    f"In {name}, the values of {column!r} ({listing(map(label_text, values))}) are "
                    "replaced by their labels, so a model takes them as categories. If they are a "
                    "quantity, use pandas.read_stata(..., convert_categoricals=False)."
                )
            frame[column] = labelled[column]
    return frame


def _damaged(name: str, kind: str, error: Exception) -> TruesizeError:
    return TruesizeError(f"{name} is not a readable {kind} file ({error!s:.150}). Save it again.")
