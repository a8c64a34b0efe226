"""The values that a test accepts, on a line whose two ends may be among them."""

import math
from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise

import numpy as np

from .._base.types import Floats

_STEPS = 24
_FURTHEST = math.asinh(1e10)
"""A value accepted 1e10 scales from the centre leaves the set unbounded."""


def frame(parts: Floats, spread: Floats) -> tuple[float, float]:
    """A centre and a scale for the ratio of two estimates, with covariance `spread spread'`.

    With c = centre + scale tan(angle), the rows a - c b are evenly spread in the metric of the
    estimates' second moments. A strong denominator gives the ratio and its standard error.
    """
    top, bottom = np.column_stack([parts, spread]) / np.abs([parts[1], *spread[1]]).max()
    centre = top @ bottom / (bottom @ bottom)
    return float(centre), math.hypot(*(top - centre * bottom)) / math.hypot(*bottom)


def accepted_pieces(
    pvalue: Callable[[float], float],
    alpha: float,
    place: tuple[float, float],
    marks: Iterable[float],
    is_simulated: bool,
) -> list[tuple[float, float]]:
    """Tests the marks and equal steps of angle from the first, and refines each crossing."""
    from scipy.optimize import brentq

    centre, scale = place
    known = {math.asinh((mark - centre) / scale): mark for mark in marks}
    angles = math.atan(math.sinh(next(iter(known)))) + np.arange(1, _STEPS) * math.pi / _STEPS
    grid = {x for x in (*known, *np.arcsinh(np.tan(angles)).tolist()) if abs(x) < _FURTHEST}
    # A simulated p-value has steps, and one of them may stand at alpha itself.
    least, tolerance = (0.02, 1e-5) if is_simulated else (1e-300, 1e-12)

    def value(x: float) -> float:
        return known.get(x, centre + scale * math.sinh(x))

    tested = cache(lambda x: pvalue(value(x)))

    def margin(x: float) -> float:
        found = tested(x)
        size = max(abs(math.log(max(found, alpha / 100) / alpha)), least)
        return size if found > alpha else -size

    ends = [-math.inf] * (margin(-_FURTHEST) > 0)
    for left, right in pairwise([-_FURTHEST, *sorted(grid), _FURTHEST]):
        if (margin(left) > 0) != (margin(right) > 0):
            x = brentq(margin, left, right, xtol=tolerance, maxiter=200, disp=False)
            # A mark's own verdict must stand, so an end falls only on one that is accepted,
            # or on one that the function cannot take.
            inner, outer = (left, right) if margin(left) > 0 else (right, left)
            if abs(x - inner) <= 2 * tolerance:
                x = inner
            elif abs(x - outer) <= 2 * tolerance and tested(outer) == 0:
                x = outer
            elif x == outer:
                x += math.copysign(tolerance, inner - outer)
            ends.append(value(x))
    ends += [math.inf] * (len(ends) % 2)
    return list(zip(ends[::2], ends[1::2], strict=True))
