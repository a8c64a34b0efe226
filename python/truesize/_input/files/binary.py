"""Stata and Parquet files, whose columns come with their types."""

import io
import warnings

import pandas as pd

from ..._base.errors import TruesizeError, warn
from .cells import tidy_text


def needs_extra(name: str, package: str) -> TruesizeError:
    return TruesizeError(f"Reading {name} needs {package}: pip install 'truesize[files]'.")


def read_parquet(content: bytes, name: str) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(io.BytesIO(content), engine="pyarrow")
    except ImportError:
        raise needs_extra(name, "pyarrow") from None
    except Exception as error:
        raise _damaged(name, "Parquet", error) from None
    return frame.rename(columns=lambda column: tidy_text(str(column)))


def read_stata(content: bytes, name: str) -> pd.DataFrame:
    """A variable becomes categorical only when all its values are labelled."""
    try:
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    except Exception as error:
        raise _damaged(name, "Stata", error) from None
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        if not reader.value_labels():
            return frame
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            labelled = pd.read_stata(io.BytesIO(content))
    except ValueError:
        warn(f"Some values in {name} share a label, so the numbers are read without their labels.")
        return frame
    for column in labelled.select_dtypes("category"):
        if all(isinstance(level, str) for level in labelled[column].cat.categories):
            frame[column] = labelled[column]
    return frame


def _damaged(name: str, kind: str, error: Exception) -> TruesizeError:
    return TruesizeError(f"{name} is not a readable {kind} file ({error!s:.150}). Save it again.")
