"""The values of a formula's variables in every row of the data."""

from dataclasses import dataclass

import numpy as np

from ..._base.errors import TruesizeError, suggestion, warn
from ..._base.types import Array, Floats
from .columns import Labels, as_labels, used_labels
from .events import periods_since
from .expressions import OPERATIONS, Tree, columns_in, is_dated, lag_depth
from .layout import Layout
from .oddities import missing_code
from .spellings import FLAGGED, MAYBE_FLAGGED, NUMBER, NUMBER_LIKE, PLACEHOLDERS, to_float
from .table import Table

_MOST_NAMES = 30


@dataclass(frozen=True, eq=False)
class Values:
    content: Floats | Labels
    missing: Array
    """Rows where an input is missing, as opposed to a transform being undefined."""


class Evaluator:
    def __init__(self, table: Table, layout: Layout) -> None:
        self.table, self.layout = table, layout
        self._columns: dict[str, Values] = {}

    def variable(self, label: str, tree: Tree) -> Values:
        """Values that are finite wherever they are not missing."""
        if tree[0] == "column":
            return self._column(tree[1])
        self.layout.lead_depth = max(self.layout.lead_depth, lag_depth(tree, "lead"))
        with np.errstate(all="ignore"):
            return self._finite(label, tree, self._evaluate(label, tree))

    def numeric(self, label: str, tree: Tree) -> tuple[Floats, Array]:
        values = self.variable(label, tree)
        return self._numbers(label, values), values.missing

    def _finite(self, label: str, tree: Tree, values: Values) -> Values:
        if isinstance(values.content, Labels):
            return values
        undefined = ~(np.isfinite(values.content) | values.missing)
        if undefined.any():
            row = int(undefined.argmax())
            state = "undefined" if np.isnan(values.content[row]) else "infinite"
            inputs = [(name, self._column(name).content) for name in columns_in(tree)]
            cells = {f"{n} is {c[row]:g}": None for n, c in inputs if not isinstance(c, Labels)}
            where = "" if is_dated(tree) else f", where {' and '.join(cells)}"
            raise TruesizeError(
                f"{label} is {state} in {self.layout.describe(row)}{where}. "
                "Change the transform, or leave out the rows where it does not apply."
            )
        return values

    def _numbers(self, label: str, values: Values) -> Floats:
        if not isinstance(values.content, Labels):
            return values.content
        row = int(values.missing.argmin())
        code = values.content.codes[row]
        example = f", such as {values.content.names[code]!r}" if code >= 0 else ""
        raise TruesizeError(
            f"{label} needs numbers, but gets categories{example} in "
            f"{self.layout.describe(row)}. Convert the column to numbers."
        )

    def _evaluate(self, label: str, tree: Tree) -> Values:
        count = self.layout.count
        match tree:
            case ("column", name):
                return self._column(name)
            case ("number", number):
                return Values(np.full(count, number), np.zeros(count, dtype=bool))
            case ("C", inner, _):
                labels = self._labels(label, inner)
                return Values(labels, labels.codes < 0)
            case ("event", time, start, base, first, last):
                periods, missing = self.numeric(label, time)
                starts = self.numeric(label, start)[0]
                return Values(periods_since(label, periods, starts, base, (first, last)), missing)
            case ("lag" | "lead" as way, inner, periods):
                shift = periods if way == "lag" else -periods
                return self._lagged(self._evaluate(label, inner), shift)
            case ("apply", "equal" | "not_equal" as test, inner, ("text", text)) | (
                "apply",
                "equal" | "not_equal" as test,
                ("text", text),
                inner,
            ):
                labels = self._labels(label, inner)
                self._check_level(label, text, labels)
                matches = [(name == text.strip()) == (test == "equal") for name in labels.names]
                return Values(labels.spread(matches, np.nan), labels.codes < 0)
            case ("apply", operation, *operands) if operation in OPERATIONS:
                return self._applied(label, operation, [self._evaluate(label, o) for o in operands])
        raise TruesizeError(
            f"{label} has quoted text where numbers are needed. Put column names in backticks."
        )

    def _check_level(self, label: str, text: str, labels: Labels) -> None:
        if text.strip() not in labels.names:
            warn(f"In {label}, no row holds {text!r}. {suggestion(text, labels.names)}")

    def _applied(self, label: str, operation: str, operands: list[Values]) -> Values:
        arrays = [self._numbers(label, operand) for operand in operands]
        result = np.asarray(getattr(np, operation)(*arrays), dtype=np.float64)
        # A comparison would hide an undefined operand; only `where` may pass one by.
        for array in arrays[:1] if operation == "where" else arrays:
            result[np.isnan(array)] = np.nan
        return Values(result, np.logical_or.reduce([operand.missing for operand in operands]))

    def _lagged(self, values: Values, lag: int) -> Values:
        self.layout.note_consecutive()
        source = self.layout.earlier(lag)
        missing = (source < 0) | values.missing[source]
        if isinstance(values.content, Labels):
            codes = np.where(missing, -1, values.content.codes[source])
            return Values(Labels(codes, values.content.levels), missing)
        return Values(np.where(missing, np.nan, values.content[source]), missing)

    def _labels(self, label: str, tree: Tree) -> Labels:
        if tree[0] == "column":
            column = self.table.column(tree[1])
            if not isinstance(column, Labels) and column.dtype.kind == "f":
                self._refuse_infinity(tree[1], column)
            return as_labels(column)
        values = self._finite(label, tree, self._evaluate(label, tree))
        if isinstance(values.content, Labels):
            return values.content
        return as_labels(np.where(values.missing, np.nan, values.content))

    def _column(self, name: str) -> Values:
        if name not in self._columns:
            self._columns[name] = self._read(name)
        return self._columns[name]

    def _read(self, name: str) -> Values:
        column = self.table.column(name)
        if isinstance(column, Labels) and not column.declared:
            column = self._numbers_in_text(name, used_labels(column))
        if isinstance(column, Labels):
            return Values(column, column.codes < 0)
        if column.dtype.kind == "M":
            raise TruesizeError(
                f"Column {name!r} holds dates. Add a numeric trend column, or write C({name}) "
                "for one dummy per date."
            )
        numbers = column.astype(np.float64, copy=False)
        self._refuse_infinity(name, numbers)
        if caution := missing_code(numbers, name):
            self.layout.notes.append(caution)
            warn(caution)
        return Values(numbers, np.isnan(numbers))

    def _refuse_infinity(self, name: str, numbers: Floats) -> None:
        if (infinite := np.isinf(numbers)).any():
            raise TruesizeError(
                f"Column {name!r} is infinite in {self.layout.describe(infinite.argmax())}. "
                "Correct that cell, or make it missing."
            )

    def _numbers_in_text(self, name: str, labels: Labels) -> Floats | Labels:
        """Text is categories only when it does not look like numbers."""
        if labels.are_numbers:
            return labels.spread(np.array(labels.levels, dtype=np.float64), np.nan)
        texts = labels.names
        is_number = np.array([bool(NUMBER.fullmatch(text)) for text in texts])
        if is_number.all():
            note = f"Column {name!r} holds numbers as text and is read as numbers."
            self.layout.notes.append(note)
            warn(f"{note} Write C({name}) if they are categories.")
            return labels.spread([to_float(text) for text in texts], np.nan)
        bare = np.array([bool(NUMBER_LIKE.fullmatch(text)) for text in texts])
        alike = bare | [bool(FLAGGED.fullmatch(text)) for text in texts]
        # Names such as 2b or 10 mg are few, and do not stand beside figures.
        if len(texts) > _MOST_NAMES or alike.any():
            alike |= [bool(MAYBE_FLAGGED.fullmatch(text)) for text in texts]
        telling = alike | [text.lower() not in PLACEHOLDERS for text in texts]
        counts = np.bincount(labels.codes + 1, minlength=len(texts) + 1)[1:]
        mostly = 2 * counts[alike].sum() >= counts[telling].sum() or 2 * alike.sum() > telling.sum()
        if not (alike.any() and mostly):
            return labels
        row = int(labels.spread(~is_number if alike.all() else ~alike, False).argmax())
        raise TruesizeError(
            f"Column {name!r} looks numeric, but {self.layout.describe(row)} holds "
            f"{texts[labels.codes[row]]!r:.60}, which is not a number. Correct that cell or make "
            f"it missing; if the values are categories, write C({name})."
        )
