"""Numbers as people read them."""

import math

ABSENT = "n/a"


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
