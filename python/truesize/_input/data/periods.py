"""The order of periods, and which of them follow one another."""

import re
from dataclasses import dataclass

import numpy as np

from ..._base.errors import TruesizeError
from ..._base.types import Array
from .columns import Column, Labels, label_array, label_text, used_labels
from .dates import read_dates

_NUMBER = re.compile(r"[-+]?\d+(?:\.\d*)?")
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30")
_FAR = 2**20
"""The step recorded between periods that are not a whole number of steps apart."""


@dataclass(frozen=True, eq=False)
class Periods:
    codes: Array
    """Each row's position in `labels`, or -1."""
    labels: Array
    """The distinct periods, earliest first."""
    ticks: Array | None
    """A count per period that rises by one to the next period; None when the order is unknown."""

    def text(self, code: int) -> str:
        return label_text(self.labels[code])


def read_periods(column: Column, name: str) -> Periods:
    if isinstance(column, Labels):
        return _from_labels(used_labels(column), name)
    labels, codes = np.unique(column, return_inverse=True)
    present = ~np.isnan(labels)
    if not present.all():
        labels, codes = labels[present], np.where(present[codes], codes, -1)
    if labels.dtype.kind == "f":
        if np.isinf(labels).any():
            raise TruesizeError(f"The time column {name!r} holds infinity. Correct that cell.")
        if (labels == np.round(labels)).all() and (np.abs(labels) < 2**53).all():
            labels = labels.astype(np.int64)
    return Periods(codes, labels, _ticks(labels))


def choose_reading(texts: list[str]) -> Array | None:
    """Dates from text, or None when day-first and month-first are both credible."""
    month_first, day_first = (read_dates(texts, dayfirst) for dayfirst in (False, True))
    failures = [int(np.isnat(dates).sum()) for dates in (month_first, day_first)]
    if failures[0] != failures[1]:
        return month_first if failures[0] < failures[1] else day_first
    if failures[0] or (month_first == day_first).all():
        return month_first
    # The first of each month for years on end is not twelve days of every January.
    regular = [(np.diff(_ticks(np.unique(d))) == 1).all() for d in (month_first, day_first)]
    if regular[0] != regular[1]:
        return month_first if regular[0] else day_first
    return None


def _from_labels(labels: Labels, name: str) -> Periods:
    if not any(isinstance(level, str) for level in labels.levels):
        values = label_array(labels.levels)
        if values.dtype.kind != "U":
            return _through(labels, read_periods(values, name))
    texts = labels.names
    is_number = np.array([bool(_NUMBER.fullmatch(text)) for text in texts], dtype=bool)
    if is_number.all():
        return _through(labels, read_periods(np.array(texts, dtype=np.float64), name))
    dates = choose_reading(texts)
    if dates is None:
        differs = read_dates(texts, True) != read_dates(texts, False)
        raise TruesizeError(
            f"In the time column {name!r}, {texts[int(differs.argmax())]!r} could have the day or "
            "the month first. Write dates as 2024-01-31, or read the file with dayfirst=True "
            "or dayfirst=False."
        )
    is_date = ~np.isnat(dates)
    if is_date.all():
        periods = read_periods(dates, name)
        if any(re.search("[qQhH]|^.{4}[-:mM]..?$", text) for text in texts):
            spelling = np.array(texts)[np.unique(periods.codes, return_index=True)[1]]
            periods = Periods(periods.codes, spelling, periods.ticks)
        return _through(labels, periods)
    understood = max(is_date, is_number, key=np.sum)
    if 2 * understood.sum() >= len(texts):
        raise TruesizeError(
            f"The time column {name!r} holds {texts[int(understood.argmin())]!r}, which is not a "
            f"period like {texts[int(understood.argmax())]!r}. Correct it or leave it empty."
        )
    return Periods(labels.codes, np.array(texts), None)


def _through(labels: Labels, of_levels: Periods) -> Periods:
    codes = labels.spread(of_levels.codes, -1).astype(np.intp)
    return Periods(codes, of_levels.labels, of_levels.ticks)


def _ticks(periods: Array) -> Array:
    if len(periods) < 2:
        return np.zeros(len(periods), dtype=np.int64)
    if periods.dtype.kind == "M":
        steps = _date_steps(periods)
    elif periods.dtype.kind == "f":
        steps = _fractional_steps(periods)
    else:
        steps = _integer_steps(periods.astype(np.int64))
    steps = np.minimum(steps // np.gcd.reduce(steps), _FAR)
    return np.concatenate([[0], np.cumsum(steps)])


def _integer_steps(periods: Array) -> Array:
    """Also knows 19901 (a quarter), 199001, 19900131, and months as spreadsheet day numbers."""
    steps = np.diff(periods)
    if steps.min() == steps.max():
        return steps
    for base, parts in ((10, 4), (100, 12)):
        year, part = np.divmod(periods, base)
        if year[0] >= 1500 and year[-1] <= 2200 and part.min() >= 1 and part.max() <= parts:
            return np.diff(year * parts + part)
    if periods[0] >= 1500_01_01 and periods[-1] <= 2200_12_31:
        texts = [f"{day // 10_000}-{day // 100 % 100}-{day % 100}" for day in periods.tolist()]
        dates = read_dates(texts, dayfirst=False)
        if not np.isnat(dates).any():
            return _date_steps(dates)
    if periods[0] > 60 and periods[-1] < 110_000 and steps.min() >= 28:
        days = _SPREADSHEET_EPOCH + periods
        if any((day == day.astype("datetime64[M]")).all() for day in (days, days + 1)):
            return _date_steps(days)
    return steps


def _fractional_steps(periods: Array) -> Array:
    """Allows for rounding, as in months written 1990.083."""
    with np.errstate(all="ignore"):
        gaps = np.diff(periods)
        ratio = np.minimum(gaps / np.median(gaps[gaps <= 1.05 * gaps.min()]), _FAR)
        is_whole = np.abs(ratio - np.round(ratio)) < 0.05
    return np.where(is_whole, np.round(ratio), _FAR + 1).astype(np.int64)


def _date_steps(dates: Array) -> Array:
    steps = np.diff(dates).astype(np.int64)
    days = dates.astype("datetime64[D]")
    day_steps = np.diff(days).astype(np.int64)
    if steps.min() == steps.max() or day_steps.min() == 0:
        return steps
    month_steps = np.diff(days.astype("datetime64[M]")).astype(np.int64)
    if day_steps.min() >= 25 and month_steps.min() >= 1:
        return month_steps
    if np.is_busday(days).all():
        business_steps = np.busday_count(days[:-1], days[1:])
        if business_steps.min() == 1:
            return business_steps
    return day_steps
