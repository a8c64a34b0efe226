"""The work of a study, cut into pieces that give the same counts however they are cut."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.engine import Run
from .._base.types import Array, Floats
from .experiment import Experiment

SAMPLE_SIZE = 10_000
"""How many statistics a cell keeps for the distribution plot, unless it keeps them all."""

_BATCH = 2**15
"""The most replications whose outcomes are in memory at once, on each thread."""

# Rejections are counted at all these levels, for the plots and the size adjustment. The tiny ones
# locate the true critical value of a test that rejects far too often.
_FINE_LEVELS = np.concatenate(
    [
        [float(f"1e-{power}") for power in range(300, 23, -2)],
        [float(f"{tenths}e-{power}") for power in range(24, 4, -1) for tenths in range(10, 100, 5)],
        np.arange(1, 1000) / 1000,
    ]
)


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that decides a study's numbers. A cell is one experiment at one effect."""

    experiments: tuple[Experiment, ...]
    effects: Floats
    levels: tuple[float, ...]
    reps: int
    seed: int
    keep_statistics: bool

    @property
    def methods(self) -> tuple[str, ...]:
        return self.experiments[0].methods

    @property
    def cells(self) -> int:
        return len(self.experiments) * len(self.effects)

    @property
    def kept(self) -> int:
        return self.reps if self.keep_statistics else min(self.reps, SAMPLE_SIZE)

    @cached_property
    def counted_levels(self) -> Floats:
        return np.union1d(_FINE_LEVELS, self.levels)

    def thresholds(self, experiment: Experiment) -> Floats:
        """The least score that rejects, by method and counted level."""
        levels = self.counted_levels
        critical = experiment.critical_values(levels)
        return np.array([critical.get(method, -levels) for method in self.methods], dtype=float)


class Piece(NamedTuple):
    """Consecutive replications of one cell, with all that a worker needs."""

    experiment: Experiment
    effect: Floats
    thresholds: Floats
    run: Run
    keep: int
    """How many of the first statistics to send back."""


class Tally(NamedTuple):
    rejected: Array
    """By method and counted level."""
    failed: Array
    """By method."""
    statistics: Floats


def count_piece(piece: Piece) -> Tally:
    whole = piece.run
    rejected = np.zeros(piece.thresholds.shape, dtype=np.int64)
    failed = np.zeros(len(rejected), dtype=np.int64)
    statistics = np.empty(min(piece.keep, whole.count))
    for start in range(0, whole.count, _BATCH):
        run = replace(whole, first=whole.first + start, count=min(_BATCH, whole.count - start))
        statistic, scores, unconverged = piece.experiment.run(piece.effect, run)
        kept = statistics[start : start + run.count]
        kept[:] = statistic[: len(kept)]
        # One vectorised sort is several times faster than a search for each score. NaN sorts last.
        ordered = {key: np.sort(score) for key, score in {id(s): s for s in scores}.items()}
        for method, (score, thresholds) in enumerate(zip(scores, piece.thresholds, strict=True)):
            valid = np.searchsorted(ordered[id(score)], np.nan)
            rejected[method] += valid - np.searchsorted(ordered[id(score)][:valid], thresholds)
            failed[method] += run.count - valid
            if unconverged is not None:
                failed[method] += np.count_nonzero(unconverged & ~np.isnan(score))
    return Tally(rejected, failed, statistics)


@dataclass(eq=False)
class Counts:
    """The first `done` replications of every cell, summed. The first axis is the cell."""

    done: Array
    rejected: Array
    failed: Array
    statistics: Floats

    @classmethod
    def empty(cls, plan: Plan) -> "Counts":
        shape = (plan.cells, len(plan.methods), len(plan.counted_levels))
        done, failed, rejected = (np.zeros(shape[:axes], dtype=np.int64) for axes in (1, 2, 3))
        return cls(done, rejected, failed, np.zeros((plan.cells, plan.kept)))

    def add(self, cell: int, run: Run, tally: Tally) -> None:
        self.rejected[cell] += tally.rejected
        self.failed[cell] += tally.failed
        self.statistics[cell, run.first : run.first + len(tally.statistics)] = tally.statistics
        self.done[cell] += run.count
