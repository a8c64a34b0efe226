"""Rows that total or average other rows, and so are no observations."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._base.errors import warn
from ..._base.types import Array, Floats
from ..data.spellings import TOTAL_WORDS
from .cells import Coded, Origin, is_filled

_MEANS = "mean means average averages avg mittelwert durchschnitt moyenne media promedio 平均"
_STATISTICS: dict[str, Callable[[Floats], ArrayLike]] = {
    **dict.fromkeys([*TOTAL_WORDS, "all", "overall"], np.sum),
    **dict.fromkeys(_MEANS.split(), np.mean),
    **dict.fromkeys(["min", "minimum"], np.min),
    **dict.fromkeys(["max", "maximum"], np.max),
    **dict.fromkeys(["sd", "std", "stdev", "deviation"], lambda x: np.std(x, ddof=1)),
    **dict.fromkeys(["count", "observations"], len),
    **{f"{p}%": partial(np.percentile, q=p) for p in (25, 50, 75)},
    "median": np.median,
}
_WORD = re.compile(rf"(?<![^\W_])(?:{'|'.join(_STATISTICS)})(?![^\W_])")
_LONGEST_LABEL = 60
_LEVELS_OF_TOTALS = 30
"""How many earlier summaries a higher total may reach back over."""


def summary_rows(texts: Sequence[Coded], numbers: Sequence[Array], origin: Origin) -> list[int]:
    """The rows to skip, all reported. A label makes a row suspect, and its figures decide."""
    count = len(origin.lines)
    if count < 3 or not numbers:
        return []
    labels = _labelled_rows(texts, count)
    sheet = _Sheet(texts, numbers, {row for rows in labels.values() for row in rows}, count)
    skipped: dict[int, str] = {}
    doubtful: dict[int, str] = {}
    with np.errstate(all="ignore"):
        for (label, word), rows in labels.items():
            is_category = len(rows) > 1 and all(map(sheet.is_complete, rows))
            if not all(sheet.summarises(row, word) for row in rows):
                is_plain = _STATISTICS[word] in (np.sum, np.mean) and word != "all"
                if is_plain and not is_category and sheet.stands_out(rows):
                    doubtful |= dict.fromkeys(rows, label)
            elif is_category and label.lower() in ("total", "all") and sheet.is_level(rows, label):
                # As in Men, Women, Total: the user may be after these very rows.
                doubtful |= dict.fromkeys(rows, label)
            else:
                skipped |= dict.fromkeys(rows, label)
        skipped |= dict.fromkeys(sheet.unlabelled_totals(), "no label")
    if skipped:
        places = origin.places(dict(sorted(skipped.items())))
        warn(f"Skipped what totals the rows above or below it in {origin.source}: {places}.")
    if doubtful := {row: label for row, label in sorted(doubtful.items()) if row not in skipped}:
        warn(
            f"In {origin.source}, what is labelled as a total or a mean is read as data: "
            f"{origin.places(doubtful)}. Leave it out if it only summarises other rows."
        )
    return sorted(skipped)


def _labelled_rows(texts: Sequence[Coded], count: int) -> dict[tuple[str, str], list[int]]:
    """The rows under each label that has the name of a statistic in it."""
    labels = defaultdict(list)
    for codes, levels in texts:
        everything = "\n".join(map(str, levels)).lower()
        if not any(word in everything for word in _STATISTICS):
            continue
        found = {
            code: (level.strip(), word[0])
            for code, level in enumerate(levels)
            if isinstance(level, str) and len(level) <= _LONGEST_LABEL
            if (word := _WORD.search(level.lower()))
        }
        rows = np.flatnonzero(np.isin(codes, list(found)))
        # A column of names such as "Total population" labels data.
        if 3 * len(rows) <= 2 * count:
            for row in rows.tolist():
                labels[found[codes[row]]].append(row)
    return labels


class _Sheet:
    def __init__(
        self, texts: Sequence[Coded], numbers: Sequence[Array], suspects: set[int], count: int
    ) -> None:
        self.texts, self.numbers, self.count = texts, numbers, count
        self._set_suspects(suspects)

    def _set_suspects(self, suspects: set[int]) -> None:
        self.suspects = np.array(sorted(suspects), dtype=np.intp)
        self.data = np.delete(np.arange(self.count), self.suspects)
        self.cuts = np.unique(np.r_[0, np.searchsorted(self.data, self.suspects), len(self.data)])
        """Where the runs of data between the suspects start and end, as positions in `data`."""
        self.tail = range(self.data[-1] + 1 if len(self.data) else 0, self.count)

    def is_complete(self, row: int) -> bool:
        is_named = all(is_filled(levels[codes[row]]) for codes, levels in self.texts)
        return is_named and not any(np.isnan(column[row]) for column in self.numbers)

    def stands_out(self, rows: list[int]) -> bool:
        return len(rows) == 1 or not any(map(self.is_complete, rows))

    def is_level(self, rows: list[int], label: str) -> bool:
        """Whether the rows are one level of a column whose other levels repeat as often."""
        return any(
            str(levels[codes[rows[0]]]).strip() == label and len(levels) * len(rows) == self.count
            for codes, levels in self.texts
        )

    def summarises(self, row: int, word: str, least: int = 1) -> bool:
        """Whether the row's figures are the statistic of a run of rows beside it, or of all."""
        here = int(np.searchsorted(self.cuts, np.searchsorted(self.data, row)))
        cuts, statistic = self.cuts.tolist(), _STATISTICS[word]
        starts = cuts[max(here - _LEVELS_OF_TOTALS, 0) : here][::-1]
        spans = [(start, cuts[here]) for start in starts]
        spans[1:1] = [(cuts[here], stop) for stop in cuts[here + 1 : here + 2]]
        filled = [column for column in self.numbers if np.isfinite(column[row])]
        # Rates and keys are not summed. Any other statistic could agree by chance in one column.
        needed = max(least, -(-len(filled) // 3) if statistic is np.sum else len(filled) // 2 + 1)
        if statistic not in (np.sum, np.mean) and not (row in self.tail and len(self.tail) > 1):
            needed = max(needed, 2)
        for start, stop in [*spans, (0, cuts[-1])]:
            rows = self.data[start:stop]
            if sum(_agrees(column[row], column[rows], statistic) for column in filled) >= needed:
                return True
        return False

    def unlabelled_totals(self) -> list[int]:
        """Rows without a name that sum two columns: every such row, or else the last row."""
        known, blank = set(self.suspects.tolist()), []
        for codes, levels in self.texts[:1]:
            empty = [code for code, level in enumerate(levels) if level == ""]
            blank = np.flatnonzero(np.isin(codes, empty)).tolist() if empty else []
        last = [] if self.is_complete(self.count - 1) else [self.count - 1]
        for rows in (blank if 3 * len(blank) <= self.count else [], last):
            if rows := [row for row in rows if row not in known]:
                self._set_suspects(known | set(rows))
                if len(self.data) > 2 and all(self.summarises(row, "sum", 2) for row in rows):
                    return rows
        return []


def _agrees(shown: float, values: Floats, statistic: Callable[[Floats], ArrayLike]) -> bool:
    """Equal but for rounding."""
    values = values[np.isfinite(values)]
    if statistic is np.sum and (shown == 0 or np.count_nonzero(values) < 2):
        return False
    if len(values) < 2 or (statistic not in (np.sum, len) and values.min() == values.max()):
        return False
    decimals = next((d for d in range(6) if round(shown, d) == shown), 6)
    rounding = 0.0 if statistic is np.sum else min(0.51 * 10.0**-decimals, np.ptp(values) / 10)
    return bool(np.isclose(statistic(values), shown, rtol=1e-3, atol=rounding))
