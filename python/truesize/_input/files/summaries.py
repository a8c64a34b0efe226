"""Rows that total or average other rows, and so are no observations."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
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
_TRIALS = 20
"""How many of a label's rows decide whether it marks summaries."""
_MOST_GROUPS = 100
"""How many groups a total of totals may reach back over."""
_KEY_COLUMNS = 3
"""The first columns of numbers, among which are those that a total leaves blank."""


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
            agreeing = [row for row in rows[:_TRIALS] if sheet.summarises(row, word)]
            if 2 * len(agreeing) <= len(rows[:_TRIALS]):
                is_total = word in TOTAL_WORDS and len(rows) == 1
                is_apart = rows[-1] in sheet.tail or not any(map(sheet.is_complete, rows))
                is_plain = _STATISTICS[word] in (np.sum, np.mean) and word not in ("all", "overall")
                if word.startswith("sub") or (
                    is_plain and not is_category and (is_total or is_apart)
                ):
                    doubtful |= dict.fromkeys(rows, label)
            elif is_category and label.lower() in ("total", "all") and sheet.is_level(rows, label):
                # As in Men, Women, Total: the user may be after these very rows.
                doubtful |= dict.fromkeys(rows, label)
            else:
                agreeing += [row for row in rows[_TRIALS:] if sheet.summarises(row, word)]
                skipped |= dict.fromkeys(agreeing, label)
                doubtful |= dict.fromkeys(rows, label)
        skipped |= dict.fromkeys(sheet.unlabelled_totals(), "no known label")
        if not skipped:
            doubtful |= dict.fromkeys(sheet.grand_totals(), "the sum of all others")
    if skipped:
        places = origin.places(dict(sorted(skipped.items())))
        warn(f"Skipped what totals the rows above or below it in {origin.source}: {places}.")
    if doubtful := {row: label for row, label in sorted(doubtful.items()) if row not in skipped}:
        warn(
            f"In {origin.source}, what looks like a total or a mean is read as data: "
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
        self.suspects, rows = suspects, np.array(sorted(suspects), dtype=np.intp)
        self.data = np.delete(np.arange(self.count), rows)
        self.cuts = np.unique(np.r_[0, np.searchsorted(self.data, rows), len(self.data)])
        """Where the runs of data between the suspects start and end, as positions in `data`."""
        self.tail = range(self.data[-1] + 1 if len(self.data) else 0, self.count)

    def is_complete(self, row: int) -> bool:
        is_named = all(is_filled(levels[codes[row]]) for codes, levels in self.texts)
        return is_named and not any(np.isnan(column[row]) for column in self.numbers)

    def is_level(self, rows: list[int], label: str) -> bool:
        """Whether the rows are one level of a column whose other levels repeat as often."""
        return any(
            str(levels[codes[rows[0]]]).strip() == label and len(levels) * len(rows) == self.count
            for codes, levels in self.texts
        )

    def summarises(self, row: int, word: str, least: int = 1) -> bool:
        """Whether the row's figures are the statistic of a run of rows beside it, or of all."""
        here = int(np.searchsorted(self.cuts, np.searchsorted(self.data, row)))
        cut, statistic = self.cuts[here], _STATISTICS[word]
        filled = [column for column in self.numbers if np.isfinite(column[row])]
        # Rates and keys are not summed. Other statistics could agree by chance in one column.
        most = max(least, len(filled) // 2 + 1)
        needed = max(least, -(-len(filled) // 3)) if statistic is np.sum else most
        if statistic not in (np.sum, np.mean) and not (row in self.tail and len(self.tail) > 1):
            needed = max(needed, 2)
        spans = [(start, cut, needed) for start in self.cuts[max(here - 1, 0) : here]]
        spans += [(cut, stop, needed) for stop in self.cuts[here + 1 : here + 2]]
        if cut in (0, len(self.data)):
            spans.append((0, len(self.data), needed))
        if statistic is np.sum and row - 1 in self.suspects:
            # A total of totals follows the last of them.
            spans += [(start, cut, most) for start in self.cuts[:here][-_MOST_GROUPS:]]
        # A group of one row is its own total.
        is_alone = statistic is np.sum and here > 0 and cut - self.cuts[here - 1] == 1
        if is_alone and len(filled) > 1 and all(c[row] == c[self.data[cut - 1]] for c in filled):
            return True
        return any(
            sum(_agrees(c[row], c[self.data[start:stop]], statistic) for c in filled) >= enough
            for start, stop, enough in spans
        )

    def unlabelled_totals(self) -> list[int]:
        """Rows that lack one cell and sum two columns: all such rows, or else the last row."""
        known = self.suspects
        last = [] if self.is_complete(self.count - 1) else [self.count - 1]
        for rows in (*self._blank_rows(), last):
            rows = [row for row in rows if row not in known]
            if rows and rows[0] > 2 and 3 * len(rows) <= self.count and self._could_sum(rows[0]):
                self._set_suspects(known | set(rows))
                if len(self.data) > 2 and all(self.summarises(row, "sum", 2) for row in rows):
                    return rows
        return []

    def grand_totals(self) -> list[int]:
        """A first or last row, such as World, that sums the others in most columns."""
        ends = {0: slice(1, None), self.count - 1: slice(-1)} if self.count > 4 else {}
        return [
            row
            for row, others in ends.items()
            if sum(_is_sum(column[row], column[others]) for column in self.numbers)
            >= max(2, len(self.numbers) // 2 + 1)
        ]

    def _blank_rows(self) -> Iterator[list[int]]:
        for codes, levels in self.texts:
            if "" in levels:
                yield np.flatnonzero(codes == levels.index("")).tolist()
        for column in self.numbers[:_KEY_COLUMNS]:
            yield np.flatnonzero(np.isnan(column)).tolist()

    def _could_sum(self, first: int) -> bool:
        """A quick test, since the first total sums everything above it."""
        return len(self.suspects) > 0 or any(_is_sum(c[first], c[:first]) for c in self.numbers)


def _is_sum(shown: float, values: Floats) -> bool:
    total = values.sum()
    is_near = np.isnan(total) or abs(total - shown) <= 1e-3 * abs(shown)
    return bool(is_near) and _agrees(shown, values, np.sum)


def _agrees(shown: float, values: Floats, statistic: Callable[[Floats], ArrayLike]) -> bool:
    """Equal but for rounding."""
    values = values[np.isfinite(values)]
    if statistic is np.sum and (shown == 0 or np.count_nonzero(values) < 2):
        return False
    if len(values) < 2 or (statistic not in (np.sum, len) and values.min() == values.max()):
        return False
    decimals = next((d for d in range(6) if round(shown, d) == shown), 6)
    rounding = min(0.51 * 10.0**-decimals, np.ptp(values) / 10)
    if statistic is np.sum:
        # The total was taken before its parts were rounded.
        rounding = min(10.0**-decimals * len(values) ** 0.5, abs(shown) / 100) if decimals else 0
    return bool(np.abs(np.subtract(statistic(values), shown)) <= 1e-3 * abs(shown) + rounding)
