"""Values that are used as they are, but probably do not mean what a model takes them for."""

import re
from collections.abc import Iterable

import numpy as np

from ..._base.errors import warn
from ..._base.types import Floats
from .columns import EXACT_BELOW, label_text
from .names import folded
from .spellings import TOTAL_WORDS

_MISSING_CODE = re.compile(r"-9|-?(?:9+[789]|9{2,}\.9+|8{3,}|7{3,}|9\.9{2,}e\+\d+)|-(?:88|77|66+)")


def warn_of_labels(labels: Iterable[object], what: str) -> None:
    """Labels that are probably one label, or that stand for all the others."""
    first_spelling: dict[str, str] = {}
    for label in labels:
        if isinstance(label, float) and abs(label) >= EXACT_BELOW:
            warn(
                f"{what} has labels such as {label!r}, which are too long for floating point, so "
                "different ones may have merged. Read the column as text or as integers."
            )
            return
        if isinstance(label, str):
            first = first_spelling.setdefault(folded(label).rstrip("."), label)
            if first != label:
                warn(
                    f"{what} has both {first!r} and {label!r}, which count as different. "
                    "If they are the same, spell them alike."
                )
                return
    if total := next(
        (first_spelling[word] for word in TOTAL_WORDS if word in first_spelling), None
    ):
        warn(f"{what} has the label {total!r}. If its rows sum the others, leave them out.")


def missing_code(values: Floats, name: str) -> str | None:
    """A caution if the lowest or highest value is a code such as -999, far from all the others."""
    for extreme in (float(np.fmin.reduce(values)), float(np.fmax.reduce(values))):
        # Seven digits hide the rounding of single precision.
        if abs(extreme) < 9 or not _MISSING_CODE.fullmatch(
            text := label_text(float(f"{extreme:.7g}"))
        ):
            continue
        # Surveys use several codes side by side, such as -97, -98 and -99.
        others = values[np.abs(values - extreme) > 2]
        count = int(np.count_nonzero(values == extreme))
        if len(others) < 2 or (count < 2 and abs(extreme) < 999):
            continue
        low, high = others.min(), others.max()
        if max(low - extreme, extreme - high) > high - low or extreme < 0 <= low:
            return (
                f"Column {name!r} holds {text} in {count:,} row{'s' * (count > 1)}, far from its "
                "other values. It is used as a number; if it stands for a missing value, make it "
                "missing."
            )
    return None
