"""An interval from inverting a test whose p-value need not be monotone."""

import math
from collections.abc import Callable

from .tester import Interval

_FURTHEST = 1e6
_STEP = 1.5
_SECANT_STEPS = 8
_UNBOUNDED = "The data do not bound the interval"


def accepted_hull(
    accepts: Callable[[float], bool],
    estimate: float,
    std_error: float,
    tested: float = 0.0,
    tolerance: float = 1e-4,
    patience: int = 3,
    margin: Callable[[float], float] | None = None,
) -> Interval:
    """The hull of the accepted values, with each end found to `tolerance` standard errors.

    The search steps outward until `patience` steps in a row are rejected, then bisects. It also
    tries `tested`, so the interval leaves that value out only if its test rejects.

    Where a test is costly, give its `margin`, a roughly linear function that is positive where it
    accepts. Secant steps then replace bisection. Cache it: it is asked again for the same values.
    """
    is_tested_accepted = accepts(tested)

    def reach(side: int) -> float:
        own = side * (tested - estimate) / std_error
        inner = own if is_tested_accepted and own > 0 else 0.0
        trial, outer, misses = max(1.5, inner * _STEP), math.inf, 0
        while misses < patience:
            if trial > _FURTHEST:
                break
            if accepts(estimate + side * trial * std_error):
                inner, outer, misses = trial, math.inf, 0
            else:
                outer, misses = min(outer, trial), misses + 1
            trial *= _STEP
        if inner < own < outer:
            outer = own
        tried = [inner, outer]
        while math.isfinite(outer) and outer - inner > (width := tolerance * max(1.0, inner)):
            middle = (inner + outer) / 2
            if margin is not None and len(tried) < _SECANT_STEPS + 2:
                a, b = tried[-2:]
                at_a, at_b = (margin(estimate + side * x * std_error) for x in (a, b))
                if at_a != at_b and inner <= (root := b + (a - b) * at_b / (at_b - at_a)) <= outer:
                    # Keeping off the ends closes the bracket once the root is found.
                    middle = min(max(root, inner + width / 2), outer - width / 2)
                tried.append(middle)
            if accepts(estimate + side * middle * std_error):
                inner = middle
            else:
                outer = middle
        return outer if math.isinf(outer) else (inner + outer) / 2

    low, high = estimate - reach(-1) * std_error, estimate + reach(1) * std_error
    return Interval(low, high, (_UNBOUNDED,) if math.isinf(high - low) else ())
