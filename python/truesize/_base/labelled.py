"""Arrays from the user that carry labels of their own."""

import sys
from collections.abc import Iterable

from .errors import TruesizeError, listing


def in_order(option: str, given: object, names: Iterable[object], square: bool = True) -> object:
    """A pandas series or frame reordered to `names`: its columns, and if `square` its rows too.

    Anything else, and an axis that is merely numbered from zero, stays as it is.
    """
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(given, pandas.Series | pandas.DataFrame):
        return given
    wanted = [str(name) for name in names]
    for axis in range(0 if square else given.ndim - 1, given.ndim):
        labels = [str(label) for label in given.axes[axis]]
        if sorted(labels) == sorted(wanted):
            places = {label: place for place, label in enumerate(labels)}
            given = given.take([places[name] for name in wanted], axis=axis)
        elif labels != [str(place) for place in range(len(labels))]:
            raise TruesizeError(
                f"{option} is labelled {listing(labels)}, but the model has {listing(wanted)}. "
                "Use those labels, or pass a plain array in that order."
            )
    return given
