"""Partitions of the rows by their labels: absorbed effects and clusters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.types import Array
from ..._storage import storable
from .columns import Column, Labels, as_labels, label_array, label_text, sorted_labels
from .expressions import Tree


@storable("grouping")
@dataclass(frozen=True, eq=False)
class Grouping:
    """Levels are numbered by sorted label, so the order of the rows changes nothing."""

    parts: tuple[str, ...]
    """The variables whose combinations are the levels."""
    codes: Array
    labels: tuple[Array, ...]
    """For each part, its label at each level."""
    trees: tuple[Tree, ...] = ()
    """How to find an effect's parts in new data."""

    @classmethod
    def of(
        cls, parts: dict[str, Labels], rows: Array | slice, trees: tuple[Tree, ...] = ()
    ) -> "Grouping":
        used = [sorted_labels(Labels(p.codes[rows], p.levels, p.declared)) for p in parts.values()]
        codes = combined([part.codes for part in used])
        example = np.empty(codes.max() + 1, dtype=np.intp)
        example[codes] = np.arange(len(codes))
        labels = tuple(label_array(part.levels)[part.codes[example]] for part in used)
        return cls(tuple(parts), codes.astype(np.uint32), labels, trees)

    @property
    def name(self) -> str:
        return ":".join(self.parts)

    @property
    def count(self) -> int:
        return len(self.labels[0])

    def label(self, level: int) -> str:
        return ":".join(label_text(part[level]) for part in self.labels)

    def is_nested_in(self, other: "Grouping") -> bool:
        return is_function_of(other.codes, self.codes)


def is_function_of(values: Array, codes: Array) -> bool:
    """Whether rows with the same code have the same values."""
    by_code = np.empty((codes.max() + 1, *values.shape[1:]), dtype=values.dtype)
    by_code[codes] = values
    return bool((by_code[codes] == values).all())


def combined(codes: Sequence[Array]) -> Array:
    """Codes for the combinations that occur, in sorted order."""
    whole = codes[0]
    for part in codes[1:]:
        whole = labels_of(whole.astype(np.int64) * (int(part.max()) + 1) + part).codes
    return whole


def labels_of(column: Column) -> Labels:
    """`as_labels`, without a sort where the labels are whole numbers in a short range."""
    if isinstance(column, Labels) or column.dtype.kind != "i":
        return as_labels(column)
    least, most = int(column.min()), int(column.max())
    if most - least > 4 * len(column):
        return as_labels(column)
    offsets = column.astype(np.intp, copy=False) - least
    is_used = np.bincount(offsets) > 0
    return Labels((np.cumsum(is_used) - 1)[offsets], (np.flatnonzero(is_used) + least).tolist())
