"""The pieces from which a sampler's responses are put together."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.engine import ErrorProcess, Run
from .._base.types import Floats
from .._core import engine
from .._storage import storable


class Drawing(NamedTuple):
    """A process of errors, and the rows that the core lays it on."""

    process: ErrorProcess
    series: int
    periods: int
    ragged: tuple[list[int], list[int]] | None = None
    """Unless each series has every period: where each starts and the last ends, and each row's."""
    unit: float = 1.0
    """A last factor."""

    @property
    def shocks(self) -> tuple[int, ...]:
        """The shape of the independent shocks that one sample takes, with time first."""
        if self.process.root is not None:
            return self.periods, self.process.root.shape[1]
        if self.ragged:
            return (self.ragged[0][-1],)
        return (self.periods,) if self.series == 1 else (self.periods, self.series)

    def errors(self, run: Run) -> Floats:
        """A row for each sample, with one series after another."""
        shape = (self.series, self.periods)
        return self.unit * engine.draw_process(self.process, shape, self.ragged, run)


@storable("true mean")
@dataclass(frozen=True, eq=False)
class Mean:
    """Of the responses, by equation and row, where the regressors are fixed."""

    under_hypothesis: Floats
    by_effect: Floats
    """Its change for each unit of each restriction's effect."""
    weights: Floats | None

    def plus(self, effect: Floats, weighted_errors: Floats) -> Floats:
        """By sample, equation and row."""
        mean = self.under_hypothesis + np.tensordot(effect, self.by_effect, 1)
        errors = weighted_errors.reshape(-1, *mean.shape)
        return mean + (errors if self.weights is None else errors / np.sqrt(self.weights))
