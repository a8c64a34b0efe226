"""`event(time, start)`: the periods since treatment began, for the dummies of an event study."""

import re

import numpy as np

from ..._base.errors import TruesizeError
from ..._base.types import Floats

_DUMMY = re.compile(r"event\(.*\)\[(?:T\.)?(-?[\d.]+)\]")


def periods_since(
    label: str, time: Floats, start: Floats, base: float, window: tuple[float | None, float | None]
) -> Floats:
    """Rows that are never treated have no `start`, and join the base period."""
    if np.any(start == 0) and not np.any(time <= 0):
        raise TruesizeError(
            f"In {label}, some rows start treatment at 0, before every period. If 0 means never "
            "treated, make it missing; otherwise add a constant to both columns."
        )
    first, last = window
    since = np.clip(time - start, -np.inf if first is None else first, last)
    return np.where(np.isnan(start) & ~np.isnan(time), base, since)


def is_event(term: str) -> bool:
    return _DUMMY.search(term) is not None


def is_lead(term: str) -> bool:
    """Whether a term is an event study's dummy for a period before treatment."""
    found = _DUMMY.search(term)
    return found is not None and float(found[1]) < 0
