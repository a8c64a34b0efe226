"""The order of periods, and which of them follow one another."""

import re
from dataclasses import dataclass

import numpy as np

from ..._base.errors import TruesizeError
from ..._base.types import Array
from .columns import Column, Labels, label_array, label_text, used_labels
from .dates import full_years, iso_dates, read_dates
from .spellings import MONTH_AND_YEAR

_NUMBER = re.compile(r"[-+]?\d+(?:\.\d*)?")
_YEARS = re.compile(r"\D{0,12}?(\d{4}|\d\d) ?(?:[-/\u2013_]|to) ?(\d{4}|\d\d?)", re.ASCII)
_SPAN = re.compile(
    r"(.{8,}?)(?:/| - | ?\u2013 ?| to )(?=\d{4}-\d\d-\d\d$|\d\d?[./]\d\d?[./]\d{4}$).*"
)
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
    if (plain := iso_dates(texts)) is not None:
        return plain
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
    if (counts := _years(texts) or _parts_of_years(texts)) is not None:
        return _spelt(labels, read_periods(np.array(counts), name))
    if is_number.all() and not any(map(MONTH_AND_YEAR.match, texts)):
        return _through(labels, read_periods(np.array(texts, dtype=np.float64), name))
    # A span of days stands for its first.
    texts = [span[1] if (span := _SPAN.fullmatch(text)) else text for text in texts]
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
        is_spelt = any(re.search("[qQhH]|^.{4}[-:mM]..?$", text) for text in texts)
        return (_spelt if is_spelt else _through)(labels, periods)
    if not is_date.any() and (counts := _numbered(texts)) is not None:
        return _spelt(labels, read_periods(np.array(counts), name))
    understood = max(is_date, is_number, key=np.sum)
    if 2 * understood.sum() >= len(texts):
        raise TruesizeError(
            f"The time column {name!r} holds {texts[int(understood.argmin())]!r}, which is not a "
            f"period like {texts[int(understood.argmax())]!r}. Correct it or leave it empty."
        )
    return Periods(labels.codes, np.array(texts), None)


def _years(texts: list[str]) -> list[int] | None:
    """The first years of fiscal years such as 1995-96, or of spans such as 1990-1994."""
    spans = [match.groups() for text in texts if (match := _YEARS.fullmatch(text))]
    if len(spans) < max(len(texts), 2):
        return None
    lengths = {(int(last) - int(first)) % 10 ** min(len(last), 2) for first, last in spans}
    is_short = any(len(last) < 4 and int(last) <= 12 for _, last in spans)
    # 2000-01 and 2001-02 could be months, but not months of one series.
    if (
        len(lengths) > 1
        or len({first for first, _ in spans}) < len(spans)
        or (is_short and 0 in lengths)
    ):
        return None
    return _with_centuries([first for first, _ in spans])


def _parts_of_years(texts: list[str]) -> list[int] | None:
    """Counts of Stata's weeks, 52 to every year, or of months written 2000.1 to 2000.12."""
    for pattern, parts in ((r"(\d{4})w([1-9]\d?)", 52), (r"(\d{4})\.([1-9]\d?)", 12)):
        pairs = [(int(m[1]), int(m[2])) for text in texts if (m := re.fullmatch(pattern, text))]
        if len(pairs) == len(texts) > 0 and 10 <= max(part for _, part in pairs) <= parts:
            return [year * parts + part for year, part in pairs]
    return None


def _numbered(texts: list[str]) -> list[int] | None:
    """The one number in each of YR1995, wave 3 or 2019 (p), if that tells them all apart."""
    numbers = [set(re.findall("[0-9]+", text)) for text in texts]
    if any(len(found) != 1 or len(min(found)) > 9 for found in numbers):
        return None
    digits = [found.pop() for found in numbers]
    is_one_wording = len({re.sub("[0-9]+", "0", text).lower() for text in texts}) == 1
    if len(set(map(int, digits))) < len(texts) or not (
        is_one_wording or {*map(len, digits)} == {4}
    ):
        return None
    return _with_centuries(digits) if texts[0].lower().startswith("fy") else list(map(int, digits))


def _with_centuries(years: list[str]) -> list[int]:
    full = full_years({int(year) for year in years if len(year) == 2})
    return [full.get(int(year), int(year)) for year in years]


def _spelt(labels: Labels, of_levels: Periods) -> Periods:
    """The periods under the names that the user gave them."""
    names = np.array(labels.names)[np.unique(of_levels.codes, return_index=True)[1]]
    return _through(labels, Periods(of_levels.codes, names, of_levels.ticks))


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
    if periods[0] >= 1500_01 and periods[-1] <= 2200_53:
        weeks = read_dates([f"{week // 100}-W{week % 100}" for week in periods.tolist()], False)
        if not np.isnat(weeks).any():
            return _date_steps(weeks)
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
    """Knows 1990.4 (a quarter) and 1990.12, and allows for rounding, as in 1990.083."""
    for base, parts in ((10, 4), (100, 12)):
        if periods[0] >= 1500 and periods[-1] <= 2200:
            year, part = np.divmod(np.round(periods * base).astype(np.int64), base)
            is_exact = np.allclose(periods, year + part / base, rtol=0, atol=2e-4)
            if is_exact and part.min() >= 1 and part.max() <= parts:
                return np.maximum(np.diff(year * parts + part), 1)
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
    # Stata counts 52 weeks from each New Year, and the last takes the days left over.
    years = days.astype("datetime64[Y]")
    week, weekday = np.divmod((days - years).astype(np.int64), 7)
    if not weekday.any() and week.max() < 52:
        return np.diff(years.astype(np.int64) * 52 + week)
    if np.is_busday(days).all():
        business_steps = np.busday_count(days[:-1], days[1:])
        if business_steps.min() == 1:
            return business_steps
    return day_steps
