"""Numbers as people read them."""

import math
from collections.abc import Callable

from .._base.types import Pieces

ABSENT, EMPTY = "n/a", "empty"


def figure(value: float | None) -> str:
    """At least four significant digits, in at most eleven characters."""
    if value is None or math.isnan(value):
        return ABSENT
    if value == 0:
        return "0"
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    scientific = f"{value:.3e}"
    exponent = int(scientific.partition("e")[2])
    return f"{value:.{max(3 - exponent, 0)}f}" if -4 <= exponent < 7 else scientific


def statistic(value: float | None) -> str:
    return f"{value:.2f}" if value is not None and abs(value) < 1e4 else figure(value)


def p_value(value: float | None, is_at_floor: bool = False) -> str:
    if value is None or math.isnan(value):
        return ABSENT
    if is_at_floor:
        return f"<= {p_value(value)}"
    if value < 1e-300:
        return "<1e-300"
    return f"{value:.4f}" if value >= 1e-4 else f"{value:.1e}"


def confidence_set(pieces: Pieces | None, written: Callable[[float], str] = figure) -> str:
    """Such as `[1.2, 3.4]`, `(-inf, -1.2] U [3.4, inf)` or `empty`."""
    if not pieces:
        return ABSENT if pieces is None else EMPTY
    return " U ".join(
        f"{'(' if math.isinf(low) else '['}{written(low)}, "
        f"{written(high)}{')' if math.isinf(high) else ']'}"
        for low, high in pieces
    )
