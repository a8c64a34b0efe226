"""The frame that FILE and the row flags describe."""

import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import datasets
from .._base.errors import TruesizeError, warn
from .._base.types import Array
from .._input.data.columns import as_labels
from .._input.data.evaluation import Evaluator
from .._input.data.expressions import parse_expression
from .._input.data.layout import Layout
from .._input.data.names import resolve_name
from .._input.data.table import Table
from .._input.files import read
from . import values
from .parser import UsageError

_SERIAL_COVARIANCES = ("ewc", "newey-west", "all-lags")


def load(settings: Mapping[str, Any]) -> pd.DataFrame:
    frame = read_file(settings)
    if not settings.keys() & {"keep", "drop", "where"}:
        return frame
    table = Table(frame)
    chosen = np.ones(len(frame), dtype=bool)
    for column, listed in settings.get("keep", ()):
        chosen &= _holds(table, column, listed)
    for column, listed in settings.get("drop", ()):
        chosen &= ~_holds(table, column, listed)
    for condition in settings.get("where", ()):
        chosen &= _meets(table, condition)
    if not chosen.any():
        raise TruesizeError("No row is left after --keep, --drop and --where. Loosen them.")
    if _relies_on_row_order(settings):
        _require_unbroken(table, chosen, settings.get("unit"))
    return frame[chosen]


def read_file(settings: Mapping[str, Any]) -> pd.DataFrame:
    frame = _read(settings)
    if isinstance(frame.index, pd.RangeIndex):
        # Messages then count rows of data from 1, as a person reading the file does.
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame


def _read(settings: Mapping[str, Any]) -> pd.DataFrame:
    file = settings["file"]
    if file in datasets.__all__ and not os.path.isfile(file):
        return getattr(datasets, file)()
    if "dayfirst" in settings and "monthfirst" in settings:
        raise UsageError("Give only one of --dayfirst and --monthfirst.")
    options = {key: settings[key] for key in ("encoding", "decimal", "dayfirst") if key in settings}
    if "monthfirst" in settings:
        options["dayfirst"] = False
    return read(sys.stdin.buffer if file == "-" else file, sheet=settings.get("sheet"), **options)


def _holds(table: Table, column: str, listed: str) -> Array:
    labels = as_labels(table.column(column))
    names = labels.names
    given = [listed] if listed in names else values.items(listed)
    wanted = {resolve_name(value, names, table.resolve(column)) for value in given}
    return labels.spread([name in wanted for name in names], False).astype(bool)


def _meets(table: Table, condition: str) -> Array:
    try:
        label, tree = parse_expression(condition)
    except TruesizeError as error:
        raise TruesizeError(
            f"{str(error).replace('the formula', '--where', 1)} A condition looks like "
            "\"(year >= 1940) & (firm != 'IBM')\"."
        ) from None
    evaluator = Evaluator(table, Layout(table, table.count, None, None, False))
    truth, missing = evaluator.numeric(label, tree)
    if "lag(" in label or not np.isin(truth[~missing], (0, 1)).all():
        raise TruesizeError(
            f"--where {condition!r} is not true or false of each row by itself. Write a "
            'comparison, such as "year >= 1940".'
        )
    if missing.any():
        warn(f"--where {condition!r} leaves out {missing.sum():,} row(s) with a missing value.")
    return (truth == 1) & ~missing


def _relies_on_row_order(settings: Mapping[str, Any]) -> bool:
    if "time" in settings or "consecutive" in settings:
        return False
    texts = (*settings["formulas"], *settings.get("identities", ()), settings.get("variance", ""))
    has_lags = any("lag(" in text.replace(" ", "") for text in texts)
    return has_lags or "ar1" in settings or settings.get("cov") in _SERIAL_COVARIANCES


def _require_unbroken(table: Table, chosen: Array, unit: str | None) -> None:
    """Without a time column, the model could not see the gap that a row left out leaves."""
    layout = Layout(table, table.count, unit, None, False)
    rows = layout.order[chosen[layout.order]]
    if len(gaps := layout.gaps(rows)):
        raise TruesizeError(
            f"The rows left out make a gap after {layout.describe(rows[gaps[0]])}, and this model "
            "follows the order of the rows. Give --time, or --consecutive to ignore the gap."
        )
