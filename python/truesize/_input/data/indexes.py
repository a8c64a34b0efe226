"""What a pandas index says about time, for a model that was not told."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from ..._base.errors import TruesizeError, listing, warn
from ..._base.types import Array
from .columns import label_text, read_column
from .periods import read_periods

if TYPE_CHECKING:
    import pandas as pd

_TIME = re.compile(r"(?:.*[ _])?(?:t|time|date|period|years?|yr|fyear|wave|jahr|ann[eé]e|a[nñ]o)")
_PART = re.compile(
    r"(?:.*[ _])?(?:half|semester|season|q|qtr|quarter|m|month|week|day|hour|minute)"
)


def dated_level(index: pd.Index, has_units: bool) -> pd.Index | None:
    """The dates in an index. Beside other levels that vary, they need units to go with them."""
    levels = _varying_levels(index)
    dated = [level for level in levels if type(level).__name__ in ("DatetimeIndex", "PeriodIndex")]
    return dated[0] if len(dated) == 1 and len(levels) <= 1 + has_units else None


def check_row_order(index: pd.Index, order: Array, units: Array | None) -> None:
    """Speak up if the index contradicts taking the rows, in `order`, as consecutive periods."""
    if type(index).__name__ == "RangeIndex" and index.name is None and index.step == 1:
        return
    levels = _varying_levels(index)
    if len(levels) > 1 and units is None:
        _check_one_series(levels)
        return
    for level in levels:
        if (ticks := _ticks(level)) is None:
            continue
        breaks = np.diff(ticks[order]) != 1
        if units is not None:
            if len(levels) > 1 and not np.diff(ticks[order])[np.diff(units[order]) == 0].any():
                continue
            breaks &= np.diff(units[order]) == 0
        if breaks.any():
            before, after = (label_text(level[row]) for row in order[breaks.argmax() :][:2])
            warn(
                f"The rows are taken as consecutive periods, but their index goes from {before} to "
                f"{after}. Give time= to order them and find the gaps, with unit= for a panel, or "
                "consecutive=True if that is intended."
            )
            return


def names_other_rows(index: pd.Index, rows: Array, periods: Array) -> bool:
    """Whether pandas would match values labelled by `periods` to rows that they are not from."""
    labels = np.asarray(index) if index.nlevels == 1 else np.empty(0, dtype=object)
    if not ({labels.dtype.kind, periods.dtype.kind} <= {*"iuf"}):
        return False
    moved = periods[labels[rows] != periods]
    moved = moved[(moved >= labels.min()) & (moved <= labels.max())]
    return bool(len(moved) and np.isin(moved, labels).any())


def _varying_levels(index: pd.Index) -> list[pd.Index]:
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    if len(levels) == 1:
        return levels
    levels = [level for level in levels if level.nunique() > 1]
    if all(level.is_unique for level in levels):
        # Each is another name for the row.
        return [level for level in levels if _ticks(level) is not None][-1:]
    if len(levels) == 2 and all(level.dtype.kind in "iu" for level in levels):
        year, part = (level.astype(np.int64) for level in levels)
        if _PART.fullmatch(str(part.name).lower()) and year.min() >= 1500 and part.max() <= 53:
            return [(year * (10 if part.max() <= 4 else 100) + part).rename("period")]
    return levels


def _check_one_series(levels: list[pd.Index]) -> None:
    """Years with their quarters or months are one series. Any other pair of levels is a panel."""
    if all(_PART.fullmatch(str(level.name).lower()) for level in levels[1:]) and (
        _ticks(levels[0]) is not None
    ):
        return
    names = listing(level.name or "unnamed" for level in levels)
    message = (
        f"The data's index has several levels ({names}), as a panel's does, but the model would "
        "follow its rows as one series. Give unit= and time= where the model takes them, or else "
        "use one unit at a time. If it is one series, give time= or consecutive=True."
    )
    could_be_months = levels[1].dtype.kind in "iu" and levels[1].max() <= 12
    if _ticks(levels[0]) is None or not could_be_months or levels[1].name is not None:
        raise TruesizeError(message)
    warn(message)


def _ticks(level: pd.Index) -> Array | None:
    """Each row's count of periods, if the level holds periods by its name or by its values."""
    name = str(level.name).lower()
    is_named = bool(_TIME.fullmatch(name) or _PART.fullmatch(name))
    if level.dtype.kind in "iuf":
        # Numbers from 0 are only what is left of the rows' positions.
        years = [
            level.min() // scale >= 1500 and level.max() // scale <= 2200 for scale in (1, 100)
        ]
        is_named |= any(years)
    elif not (is_named or re.search(r"(?:19|20)\d\d", str(level[0]))):
        return None
    try:
        periods = read_periods(read_column(level, "The index"), "index")
    except TruesizeError:
        return None
    is_time = (is_named or level.dtype.kind not in "iuf") and periods.codes.min() >= 0
    return periods.ticks[periods.codes] if is_time and periods.ticks is not None else None
