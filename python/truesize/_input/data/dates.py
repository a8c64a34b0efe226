"""Periods written as text: 1990Q1, Jan 1990, 31/01/1990 and their kin."""

import calendar
import datetime
import re
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTH = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3])
} | {"sept": 9}
_PART_OF_YEAR = {"q": 4, "m": 12, "h": 2, "s": 2}
_PARTS = (
    re.compile(r"(?:fy ?)?(?P<year>\d{4})[-:./_ ]*(?P<kind>[qmhs]) ?(?P<part>\d\d?)"),
    re.compile(r"(?P<kind>[qmhs]) ?(?P<part>\d\d?)[-:./_' ]+(?:fy ?)?(?P<year>\d{4}|\d\d)"),
    re.compile(r"(?P<part>\d)(?P<kind>[qh])[-' ]*(?P<year>\d{4}|\d\d)"),
)
_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)")
_CLOCK = re.compile(
    r"[t, ]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?"
    r"(z|utc|gmt)?(?:([-+])(\d\d?)(?::?(\d\d))?)?$"
)
_ISO = re.compile(
    r"(?:[1-9]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\
)+",
    re.ASCII,
)
_WITHOUT_UNITS = str.maketrans("年月日년월일", " " * 6)
_AS_NINES = str.maketrans("012345678", "9" * 9)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?\b")
_FIELD = re.compile(r"[0-9]+|[a-z]+")
_DATE_CHARACTERS = re.compile(r"[-0-9a-z./,:' ]{3,40}")

_Date = tuple[int, int, int, float]
"""Year (below 100 when the century was left out), month, day and seconds since midnight."""


def read_dates(texts: Sequence[str], dayfirst: bool) -> Array:
    """The first instant of each period as datetime64, with NaT for text that is no date."""
    if (plain := iso_dates(texts)) is not None:
        return plain
    cleaned = [" ".join(text.lower().translate(_WITHOUT_UNITS).split()) for text in texts]
    parts = [re.fullmatch(r"\d{4}:0?(\d\d?)", text) for text in cleaned]
    if all(part and int(part[1]) <= 4 for part in parts):
        cleaned = [text.replace(":", "q") for text in cleaned]
    dates = [_date(text, dayfirst) for text in cleaned]
    full_year = full_years({date[0] for date in dates if date and date[0] < 100})
    local = np.array([_instant(date, full_year) for date in dates], dtype="datetime64[us]")
    offsets = [_offset(text) for text in cleaned]
    if len(set(offsets) - {None}) < 2:
        return local
    # Among several offsets, a time without one is not known.
    return on_one_clock(local, local - np.array(offsets, dtype="timedelta64[m]"))


def iso_dates(texts: Sequence[str]) -> Array | None:
    """The quick way, when all are written as 2024-01-31, with or without a time."""
    shapes = "\n".join([*texts, ""]).translate(_AS_NINES).split("\n")
    if not _ISO.fullmatch("\n".join([*set(shapes[:-1]), ""])):
        return None
    try:
        return np.array(texts, dtype="datetime64[us]")
    except ValueError:
        return None


def on_one_clock(local: Array, universal: Array) -> Array:
    """Days follow the local clock; hours are evenly spaced only in universal time."""
    known = local[~np.isnat(local)]
    is_daily = len(np.unique(known - known.astype("datetime64[D]"))) <= 1
    return local if is_daily else universal


def _offset(text: str) -> int | None:
    """The minutes ahead of universal time."""
    clock = _CLOCK.search(text)
    if clock is None or not (clock[5] or clock[6]):
        return None
    return (-1 if clock[6] == "-" else 1) * (60 * int(clock[7] or 0) + int(clock[8] or 0))


def _date(text: str, dayfirst: bool) -> _Date | None:
    if match := next(filter(None, (form.fullmatch(text) for form in _PARTS)), None):
        months = 12 // _PART_OF_YEAR[match["kind"]]
        return int(match["year"]), (int(match["part"]) - 1) * months + 1, 1, 0
    if match := _WEEK.fullmatch(text):
        try:
            monday = datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1)
        except ValueError:
            return None
        return monday.year, monday.month, monday.day, 0
    seconds = 0.0
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        seconds = 3600 * hour + 60 * int(clock[2]) + float(clock[3] or 0)
        text = text[: clock.start()]
    if not _DATE_CHARACTERS.fullmatch(text):
        return None
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    day = _calendar_day(_FIELD.findall(text), dayfirst)
    return None if day is None else (*day, seconds)


def _calendar_day(fields: list[str], dayfirst: bool) -> tuple[int, int, int] | None:
    words = [field for field in fields if field.isalpha()]
    digits = [field for field in fields if field.isdigit()]
    values = [int(field) for field in digits]
    shape = "".join("Y" if len(field) == 4 else "n" if len(field) < 3 else "?" for field in digits)
    if words:
        month = _MONTH.get(words[0]) if len(words) == 1 else None
        if month and shape in ("Y", "n"):
            return values[0], month, 1
        if month and shape in ("nY", "nn", "Yn"):
            year, day = values if shape == "Yn" else values[::-1]
            return year, month, day
    elif shape == "Ynn":
        return values[0], values[1], values[2]
    elif shape in ("Yn", "nY"):
        year, month = values if shape == "Yn" else values[::-1]
        return year, month, 1
    elif shape in ("nnY", "nnn"):
        day, month = values[:2] if dayfirst else values[1::-1]
        return values[2], month, day
    return None


def full_years(short_years: set[int]) -> dict[int, int]:
    """Centuries that keep two-digit years closest together; a fixed pivot could reorder them."""
    years = sorted(short_years)
    if not years:
        return {}
    first = max(range(len(years)), key=lambda i: (years[i] - years[i - 1]) % 100)
    full = {year: 1900 + year + 100 * (year < years[first]) for year in years}
    shift = 100 if max(full.values()) < 1940 else 0
    return {year: value + shift for year, value in full.items()}


def _instant(date: _Date | None, full_year: dict[int, int]) -> datetime.datetime | None:
    if date is None:
        return None
    year, month, day, seconds = date
    year = full_year.get(year, year)
    if (
        0 < year < 10_000
        and 1 <= month <= 12
        and 1 <= day <= calendar.monthrange(year, month)[1]
        and seconds < 86_400
    ):
        return datetime.datetime(year, month, day) + datetime.timedelta(seconds=seconds)
    return None
