"""Running a plan, here or on an executor."""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

from .._engine import Run
from .._errors import TruesizeError
from .checkpoint import Checkpoint
from .plan import Counts, Piece, Plan, Tally, count_piece
from .progress import ProgressBar

# The length of a piece bounds the memory in use, and its duration the wait for news of it.
_LONGEST_PIECE = 2**18
_PIECE_SECONDS = 0.25
_FIRST_PIECE_COST = 5e7
_POLL_SECONDS = 0.1

Finished = Generator[tuple[int, Run, Tally], None, None]


def simulate(
    plan: Plan,
    threads: int,
    executor: Any,
    path: str | os.PathLike[str] | None,
    progress: bool | None,
) -> Counts:
    checkpoint = None if path is None else Checkpoint(path, plan)
    counts = Counts.empty(plan) if checkpoint is None else checkpoint.open()
    cutter = _Cutter(plan, counts.done.tolist(), threads or int(executor is not None))
    finished = _run_here(cutter) if executor is None else _run_on(executor, cutter)
    bar = ProgressBar(plan.cells * plan.reps, int(counts.done.sum()), progress)
    consistent = True
    try:
        with closing(finished), closing(bar):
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


class _Cutter:
    """Cuts the remaining replications into pieces, whose length follows the measured speed."""

    def __init__(self, plan: Plan, done: list[int], threads: int) -> None:
        self.plan, self.done, self.threads = plan, done, threads
        # Each thread needs a replication of its own, however slow that is.
        self.shortest = threads or os.cpu_count() or 1
        self.length = self._bounded(_FIRST_PIECE_COST / max(plan.experiments[0].cost(), 1.0))

    def _bounded(self, length: float) -> int:
        return int(min(max(length, self.shortest), _LONGEST_PIECE))

    def learn(self, count: int, seconds: float) -> None:
        self.length = self._bounded(min(_PIECE_SECONDS * count / seconds, 8 * self.length))

    def __iter__(self) -> Iterator[tuple[int, Piece]]:
        plan = self.plan
        for point, experiment in enumerate(plan.experiments):
            thresholds = plan.thresholds(experiment)
            for cell, effect in enumerate(plan.effects, start=point * len(plan.effects)):
                first = self.done[cell]
                while first < plan.reps:
                    run = Run(plan.seed, min(self.length, plan.reps - first), first, self.threads)
                    keep = max(plan.kept - first, 0)
                    yield cell, Piece(experiment, effect, thresholds, run, keep)
                    first += run.count


def _timed_count(piece: Piece) -> tuple[Tally, float]:
    start = time.perf_counter()
    return count_piece(piece), max(time.perf_counter() - start, 1e-6)


def _run_here(cutter: _Cutter) -> Finished:
    for cell, piece in cutter:
        tally, seconds = _timed_count(piece)
        cutter.learn(piece.run.count, seconds)
        yield cell, piece.run, tally


def _run_on(executor: Any, cutter: _Cutter) -> Finished:
    """Pieces in their order, so that a cell's finished replications are always its first ones."""
    from concurrent.futures import BrokenExecutor, wait

    # A Dask client's own futures are not those of the standard library.
    executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
    pieces = iter(cutter)
    pending: deque[tuple[int, Run, Any]] = deque()
    window = _Window()
    try:
        while True:
            while len(pending) < window.size and (item := next(pieces, None)):
                cell, piece = item
                pending.append((cell, piece.run, executor.submit(_timed_count, piece)))
            if not pending:
                return
            cell, run, future = pending[0]
            # An unbounded wait is deaf to Ctrl-C on Windows.
            while not future.done():
                wait([future], timeout=_POLL_SECONDS)
            tally, seconds = future.result()
            pending.popleft()
            cutter.learn(run.count, seconds)
            window.learn(seconds)
            yield cell, run, tally
    except BrokenExecutor as error:
        raise TruesizeError(
            f"The executor broke down ({error}). Run the study again on a new one; with "
            "checkpoint=, it resumes where it stopped."
        ) from error
    finally:
        for _, _, future in pending:
            future.cancel()


class _Window:
    """How many pieces to have outstanding: three for each worker seen to be busy.

    An executor does not tell its number of workers, and a cluster's may change.
    """

    SMALLEST, LARGEST = 8, 2_048

    def __init__(self) -> None:
        self.size = min(max(self.SMALLEST, 2 * (os.cpu_count() or 1)), self.LARGEST)
        self.since, self.pieces, self.busy_seconds = time.perf_counter(), 0, 0.0

    def learn(self, seconds: float) -> None:
        self.pieces += 1
        self.busy_seconds += seconds
        if self.pieces >= self.size:
            now = time.perf_counter()
            workers = self.busy_seconds / max(now - self.since, 1e-6)
            self.size = min(max(self.SMALLEST, round(3 * workers)), self.LARGEST)
            self.since, self.pieces, self.busy_seconds = now, 0, 0.0
