"""Running a plan on this thread, on several, or on the user's executor."""

import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing

from .._base.engine import Run
from .._core.engine import processors
from .checkpoint import Checkpoint
from .plan import Counts, Piece, Plan, Tally, count_piece
from .progress import ProgressBar
from .workers import Workers

_PIECE_SECONDS = 0.2
_BRIEF_COST = 2e7
"""Multiply-adds that take some milliseconds."""
_LANES = 8
_SLOW_COST = 3e8
"""Below this a piece fills whole SIMD lanes, since one replication takes as long as all eight."""

Finished = Generator[tuple[int, Run, Tally], None, None]


def simulate(
    plan: Plan,
    threads: int,
    executor: Executor | None,
    checkpoint: Checkpoint | None,
    progress: bool | None,
) -> Counts:
    counts = Counts.empty(plan) if checkpoint is None else checkpoint.open(plan)
    finished = _finished_pieces(plan, counts.done.tolist(), threads, executor)
    bar = ProgressBar(plan.cells * plan.reps, int(counts.done.sum()), progress)
    consistent = True
    try:
        with closing(bar), closing(finished):
            for cell, run, tally in finished:
                # Ctrl-C in the middle of the sum must not put half a piece on the disk.
                consistent = False
                counts.add(cell, run, tally)
                consistent = True
                bar.advance(run.count)
                if checkpoint is not None:
                    checkpoint.save_if_due(counts)
    finally:
        if checkpoint is not None and consistent:
            checkpoint.save(counts)
    return counts


def _finished_pieces(
    plan: Plan, done: list[int], threads: int, executor: Executor | None
) -> Finished:
    """Pieces in their order, so that a cell's finished replications are always its first ones."""
    if executor is not None:
        yield from _run_on(executor, _Cutter(plan, done, threads or 1))
        return
    threads = threads or processors()
    cutter = _Cutter(plan, done, 1)
    # Threads of our own also share out the p-values and the counting. But they are deaf to Ctrl-C,
    # so slow replications are left to the core's threads.
    if threads > 1 and cutter.cost < _BRIEF_COST < cutter.cost * cutter.remaining / 4:
        with ThreadPoolExecutor(threads) as pool:
            # Each piece takes Python's lock, so they are as few as will keep the threads even.
            yield from _run_on(pool, cutter, shares=threads + 1)
    else:
        yield from _run_here(_Cutter(plan, done, threads))


class _Cutter:
    """Cuts the remaining replications into pieces, whose length follows the measured speed."""

    def __init__(self, plan: Plan, done: list[int], threads: int) -> None:
        self.plan, self.done, self.threads = plan, done, threads
        self.remaining = plan.cells * plan.reps - sum(done)
        self.cost = max(1.0, *(experiment.cost() for experiment in plan.experiments))
        self.length = self.first_length = int(_BRIEF_COST / self.cost)
        self.shares = 1
        """Into how many pieces the rest is cut at least, so that workers finish together."""

    def learn(self, count: int, seconds: float) -> None:
        self.length = int(min(_PIECE_SECONDS * count / seconds, 8 * max(self.length, count)))

    def _next_length(self) -> int:
        share = max(self.remaining // self.shares, self.first_length)
        unit = self.threads * (_LANES if self.cost < _SLOW_COST else 1)
        return unit * max(min(self.length, share) // unit, 1)

    def __iter__(self) -> Iterator[tuple[int, Piece]]:
        plan = self.plan
        for point, experiment in enumerate(plan.experiments):
            thresholds = plan.thresholds(experiment)
            for cell, effect in enumerate(plan.effects, start=point * len(plan.effects)):
                first = self.done[cell]
                while first < plan.reps:
                    count = min(self._next_length(), plan.reps - first)
                    run, keep = Run(plan.seed, count, first, self.threads), plan.kept - first
                    self.remaining -= count
                    first += count
                    yield cell, Piece(experiment, effect, thresholds, run, max(keep, 0))


def _timed_count(piece: Piece) -> tuple[Tally, float]:
    start = time.perf_counter()
    return count_piece(piece), max(time.perf_counter() - start, 1e-6)


def _run_here(cutter: _Cutter) -> Finished:
    for cell, piece in cutter:
        tally, seconds = _timed_count(piece)
        cutter.learn(piece.run.count, seconds)
        yield cell, piece.run, tally


def _run_on(executor: Executor, cutter: _Cutter, shares: int | None = None) -> Finished:
    pieces = iter(cutter)
    pending: deque[tuple[int, Run, Future[tuple[Tally, float]]]] = deque()
    window, workers = _Window(), Workers(executor)
    try:
        while True:
            cutter.shares = shares or window.size
            while len(pending) < window.size and (item := next(pieces, None)):
                cell, piece = item
                pending.append((cell, piece.run, workers.submit(_timed_count, piece)))
            if not pending:
                return
            cell, run, future = pending[0]
            tally, seconds = workers.result(future)
            pending.popleft()
            cutter.learn(run.count, seconds)
            window.learn(seconds)
            yield cell, run, tally
    finally:
        for _, _, future in pending:
            future.cancel()


class _Window:
    """How many pieces to have outstanding: three for each worker seen to be busy.

    An executor does not tell its number of workers, and a cluster's may change.
    """

    SMALLEST, LARGEST = 8, 2_048

    def __init__(self) -> None:
        self.size = min(max(self.SMALLEST, 2 * processors()), self.LARGEST)
        self.since, self.pieces, self.busy_seconds = time.perf_counter(), 0, 0.0

    def learn(self, seconds: float) -> None:
        self.pieces += 1
        self.busy_seconds += seconds
        if self.pieces >= self.size:
            now = time.perf_counter()
            workers = self.busy_seconds / max(now - self.since, 1e-6)
            self.size = min(max(self.SMALLEST, round(3 * workers)), self.LARGEST)
            self.since, self.pieces, self.busy_seconds = now, 0, 0.0
