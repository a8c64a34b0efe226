"""Columns of numbers written with either decimal mark, and with or without thousands marks."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array, Floats
from ..data.columns import EXACT_BELOW
from ..data.spellings import EXPONENT, MONTH_AND_YEAR, NO_CODE, to_float
from .cells import Cell, Coded, is_number, is_placeholder, tidy_text

_PLAIN = re.compile(r"[-+0-9.eE]*")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}|[-+]?[0-9]{1,3}|")
_WHOLE = re.compile(r"[-+]?[0-9]{1,300}")
_CODE = re.compile(r"[0-9]+(?:\.[0-9]{1,3})?")
_CURRENCY = re.compile(r"^([-+]?)[$€£¥] ?| ?[$€£¥]$")
_INFINITY = re.compile(r"[-+]?inf(?:inity)?", re.IGNORECASE)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian style, 12,34,567.
    grouped = rf"[1-9][0-9]{{0,2}}([{thousands} '\u2019])(?:[0-9]{{2,3}}\1)*[0-9]{{3}}"
    mark = re.escape(decimal)
    digits = rf"(?:(?:{grouped}|[0-9]+)(?:{mark}[0-9]*)?|{mark}[0-9]+)"
    return re.compile(rf"{NO_CODE}[-+]?{digits}{EXPONENT}")


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class NumberColumn:
    """A column's distinct cells read under both decimal marks, before one is chosen."""

    def __init__(self, column: Coded) -> None:
        self.codes, self.cells = column
        self.marks: set[str] = set()
        """The decimal marks that some cell can only be using."""
        self.doubtful: int | None = None
        """The position in `cells` of one whose value depends on the mark."""
        self._readings: dict[str, list[float | None]] = {}
        step = len(self.cells) // 1000 + 1
        sample = [cell for cell in self.cells[::step] if not is_placeholder(cell)]
        self.is_numeric = not sample or (
            any(map(is_number, sample)) and not any(MONTH_AND_YEAR.match(str(c)) for c in sample)
        )
        self.is_plain = self.is_numeric and self._read_plainly()
        if self.is_plain or not self.is_numeric:
            return
        point, comma = self._reading("."), self._reading(",")
        counts, balance = np.bincount(self.codes).tolist(), 0
        for i, (one, other) in enumerate(zip(point, comma, strict=True)):
            if one is None and other is None:
                balance -= counts[i]
            elif one is None or other is None:
                balance += counts[i]
                self.marks.add("," if one is None else ".")
            elif not np.isnan(one):
                balance += counts[i]
                self.doubtful = i if one != other and self.doubtful is None else self.doubtful
        self.is_numeric = balance > 0 or None not in point

    def likeliest_mark(self) -> str:
        """The mark under which the fewest cells fail."""
        return "." if self.is_plain else min(_GRAMMAR, key=lambda m: self._reading(m).count(None))

    def floats(self, mark: str) -> Floats:
        """The column, with NaN for a cell that is no number."""
        return np.array(self._reading(mark), dtype=np.float64)[self.codes]

    def values(self, mark: str) -> tuple[Array, int | None]:
        """The column, and the first row whose cell is no number."""
        reading = self._reading(mark)
        if None in reading:
            pairs = zip(self.cells, reading, strict=True)
            mixed = np.array([str(c).strip() if v is None else v for c, v in pairs], dtype=object)
            is_bad = np.array([value is None for value in reading])
            return mixed[self.codes], int(is_bad[self.codes].argmax())
        numbers = np.array(reading, dtype=np.float64)
        if (np.abs(numbers) >= EXACT_BELOW).any():
            return self._long_numbers(numbers)[self.codes], None
        is_whole = (numbers == np.round(numbers)).all() and not (self.is_plain and self.marks)
        return (numbers.astype(np.int64) if is_whole else numbers)[self.codes], None

    def merged_codes(self, is_marked_as_text: bool) -> tuple[str, str] | None:
        """Two codes that would be one number, such as 01 and 001, or 10.1 and 10.10."""
        texts = [str(cell).strip() for cell in self.cells if not is_placeholder(cell)]
        if not all(map(_CODE.fullmatch, texts)):
            return None
        # Measurements may be typed both as 1.5 and as 1.50, but they seldom repeat as codes do.
        are_labels = is_marked_as_text or 2 * len(texts) <= len(self.codes)
        seen: dict[tuple[str, str, str], str] = {}
        for text in texts:
            whole, point, fraction = text.partition(".")
            other = seen.setdefault((whole.lstrip("0"), point, fraction.rstrip("0")), text)
            is_october = len(whole) == 4 and fraction in ("1", "10") and whole[:2] in ("19", "20")
            if other != text and (are_labels or is_october or not point):
                return other, text
        return None

    def _long_numbers(self, numbers: Floats) -> Array:
        """Floats would merge long identifiers, so whole numbers stay exact."""
        texts = [None if is_placeholder(cell) else str(cell).strip() for cell in self.cells]
        if not all(text is None or _WHOLE.fullmatch(text) for text in texts):
            return numbers
        whole = np.array([None if text is None else int(text) for text in texts], dtype=object)
        return whole if None in texts or abs(whole).max() >= 2**63 else whole.astype(np.int64)

    def _reading(self, mark: str) -> list[float | None]:
        if mark not in self._readings:
            self._readings[mark] = [_number(cell, mark) for cell in self.cells]
        return self._readings[mark]

    def _read_plainly(self) -> bool:
        """The quick way, for text that is all numbers with a decimal point beyond doubt."""
        texts = ["" if is_placeholder(cell) else cell for cell in self.cells]
        if (joined := joined_text(texts)) is None or not _PLAIN.fullmatch(joined):
            return False
        if "." in joined and all(_MAYBE_THOUSANDS.fullmatch(str(text)) for text in texts):
            return False
        try:
            self._readings["."] = [float(str(text) or "nan") for text in texts]
        except ValueError:
            return False
        self.marks = {"."} if "." in joined else set()
        return True


def joined_text(cells: Sequence[Cell], between: str = "") -> str | None:
    """All the cells as one string, which is quick to search; None unless all are text."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    return between.join(texts) if len(texts) == len(cells) else None


def _number(cell: Cell, mark: str) -> float | None:
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) and abs(cell) < 2**1023 else None
    if is_placeholder(cell):
        return np.nan
    text = cell.strip()
    if not text.isascii():
        # Only digits change form: a footnote mark such as ² must not become a digit.
        text = "".join(
            unicodedata.normalize("NFKC", c) if "\uff01" <= c <= "\uff5e" else c
            for c in tidy_text(text)
        ).replace("\u2212", "-")
    if text.endswith("-"):
        # Accounting programs put the sign last.
        text = "-" + text[:-1].rstrip()
    text = _CURRENCY.sub(lambda match: match[1] or "", text, count=1)
    if match := _GRAMMAR[mark].fullmatch(text):
        return to_float((text.replace(match[1], "") if match[1] else text).replace(mark, "."))
    return float(text) if _INFINITY.fullmatch(text) else None
