"""The bootstrap's critical value as a function of the value tested, for an interval's search."""

import bisect
import math
from collections.abc import Callable

import numpy as np

from ..._base.types import Array, Floats

_STEEPEST = 0.5
"""The most that a steady critical root is taken to change, relatively, per standard error."""
_WIDEST = 0.25
"""The most that it is taken to stray, relatively, from its neighbours."""
_SAME_PLACE = 2e-4
_NEAR = {True: 0.3, False: 0.02}
"""Within this distance only the largest draws can decide, for a steady statistic and for others."""
_BEND = 5.0
"""From this many standard errors on, the null distribution nears its limit."""


class CriticalCurve:
    """Simulates as little as a verdict needs, given the same random numbers at every value.

    LR and LM are `steady`: their distribution changes slowly with the value tested, so a trial far
    from an end needs no draws of its own.
    """

    def __init__(
        self, estimate: float, error: float, alpha: float, draws: int, steady: bool
    ) -> None:
        self.estimate, self.error, self.draws, self.steady = estimate, error, draws, steady
        self.needed = math.floor(alpha * (draws + 1) + 1e-9)
        """A value is accepted when at least this many draws reach its statistic."""
        self.seen: dict[float, float] = {}
        self.largest: dict[float, Array] = {}
        """Where every draw was made, those that gave the largest statistics."""

    def at(self, value: float, root: float, simulate: Callable[[Array | None], Floats]) -> float:
        """The critical value's square root, or a guess that lies on the same side of `root`."""
        if self.needed == 0:
            return 1e100
        place = _BEND * math.atan((value - self.estimate) / self.error / _BEND)
        if (guess := self._settled(place, root)) is not None:
            return guess
        near = [p for p in self.largest if abs(p - place) < _NEAR[self.steady]]
        chosen = self.largest[min(near, key=lambda p: abs(p - place))] if near else None
        statistics = np.nan_to_num(simulate(chosen), nan=1e200)
        order = np.argsort(-statistics)
        if len(statistics) == self.draws:
            self.largest[place] = order[: 3 * self.needed + 10].copy()
        self.seen[place] = math.sqrt(statistics[order[self.needed - 1]])
        return self.seen[place]

    def _settled(self, place: float, root: float) -> float | None:
        if not self.seen:
            return None
        places = sorted(self.seen)
        after = bisect.bisect(places, place)
        neighbours = places[max(after - 1, 0) : after + 1]
        values = [self.seen[p] for p in neighbours]
        distance, nearest = min((abs(place - p), self.seen[p]) for p in neighbours)
        leeway = 1 + min(_STEEPEST * distance, _WIDEST)
        is_clear = self.steady and not min(values) / leeway <= root <= max(values) * leeway
        return nearest if is_clear or distance < _SAME_PLACE else None
