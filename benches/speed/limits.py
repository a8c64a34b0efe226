"""Ctrl-C and a cap on memory, for every model on large inputs. It needs Linux."""

import multiprocessing
import resource
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..harness import Row
from ..large import CASES, Work

SECONDS = 15
"""How long each case is followed."""


def longest_silence(work: Work, seconds: float = SECONDS) -> float:
    """The longest wait for a signal's handler, which is what Ctrl-C would have waited."""
    times = [time.monotonic()]

    def note(*_: object) -> None:
        times.append(time.monotonic())
        if times[-1] - times[0] > seconds:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, note)
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    try:
        with suppress(KeyboardInterrupt):
            work()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    times.append(time.monotonic())
    return max(later - earlier for earlier, later in pairwise(times))


def least_memory(work: Work) -> float:
    """The cap on further address space is raised by a third until the work stops raising."""
    # Libraries that are loaded, and set up their buffers, on first use cannot report a failure.
    import_module("scipy.stats")
    import_module("pandas")
    np.linalg.cholesky(np.eye(300) @ np.eye(300))
    room = 8e6
    while True:
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + int(room), resource.RLIM_INFINITY))
        try:
            longest_silence(work)
            return room
        except MemoryError:
            room *= 4 / 3
        finally:
            resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)


def measured(measure: Callable[[Work], float], name: str) -> float:
    warnings.simplefilter("ignore")
    return measure(CASES[name]())


def rows() -> Iterator[Row]:
    context = multiprocessing.get_context("spawn")
    for name in CASES:
        # A failed allocation would end the process, and so break the pool.
        with ProcessPoolExecutor(1, context) as pool:
            wait = pool.submit(measured, longest_silence, name).result()
        yield Row(f"Ctrl-C: {name}", "one second", wait, 1, 1, at_most=True)
        with ProcessPoolExecutor(1, context) as pool:
            room = pool.submit(measured, least_memory, name).result()
        yield Row("The same: MemoryError under any cap below", "", room, None, unit="B")
