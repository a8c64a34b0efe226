"""Arrays from the user that carry labels of their own."""

from collections.abc import Iterable
from typing import Any

from .errors import TruesizeError, listing


def in_order(option: str, given: Any, names: Iterable[object], square: bool = True) -> Any:
    """A pandas series or frame reordered to `names`: its columns, and if `square` its rows too.

    Anything else, and an axis that is merely numbered from zero, stays as it is.
    """
    if not (hasattr(given, "iloc") and hasattr(given, "axes")):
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
