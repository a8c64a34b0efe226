"""The package's exceptions and warnings, and the wording they share."""

import os
import sys
import warnings
from collections.abc import Iterable

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


class TruesizeError(ValueError):
    """The input cannot be used. The message names the cause and a remedy."""


class TruesizeWarning(UserWarning):
    """There is a result, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Issue a `TruesizeWarning` that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TruesizeWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known name, or listing the known ones."""
    import difflib

    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from {listing(map(repr, by_folded.values()), most=12)}."


class InternalError(RuntimeError):
    """A bug. It is no `TruesizeError`, so that nothing takes it for bad input."""

    def __str__(self) -> str:
        return f"An internal check failed ({self.args[0]}). Please report this bug in truesize."


class UntestableError(TruesizeError):
    """This hypothesis has no test, though others may. A table notes it and goes on."""
