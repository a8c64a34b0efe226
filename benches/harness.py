"""Timing, and the row that every speed benchmark reports."""

import importlib.util
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Row:
    """One comparison. Make it only after checking that both sides compute the same numbers."""

    work: str
    baseline: str
    ours: float
    theirs: float | None
    """None when the peer is not installed."""
    target: float | None = None
    """The least acceptable `theirs / ours`."""
    unit: str = "s"
    """`s` for seconds or `B` for bytes."""
    at_most: bool = False
    """Show `ours / theirs` instead, with `target` as its ceiling."""


def cpu_seconds(
    work: Callable[[], object],
    budget: float = 1.0,
    clock: Callable[[], float] = time.process_time,
) -> float:
    """The time of one call: the best of at least three batches, after a warm-up."""
    work()
    calls, best, batches, deadline = 1, float("inf"), 0, clock() + budget
    while batches < 3 or clock() < deadline:
        start = clock()
        for _ in range(calls):
            work()
        elapsed = clock() - start
        if elapsed < 0.02:
            calls *= 2
        else:
            best, batches = min(best, elapsed / calls), batches + 1
    return best


def in_turns(
    ours: Callable[[], float], theirs: Callable[[], float], rounds: int = 9
) -> tuple[float, float]:
    """Two measurements taken in turns, and the pair whose ratio is the median.

    A shared machine's speed drifts by the second, which would swamp a narrow margin.
    """
    pairs = [(ours(), theirs()) for _ in range(rounds)]
    return sorted(pairs, key=lambda pair: pair[0] / pair[1])[rounds // 2]


def wall_seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def gretl(script: str, files: dict[str, str] | None = None) -> tuple[str, float] | None:
    """A script's output and CPU time, or None without gretl. `files` are put beside it."""
    if shutil.which("gretlcli") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        for name, content in {"script.inp": script, **(files or {})}.items():
            Path(folder, name).write_text(content)
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = ["gretlcli", "-b", str(Path(folder, "script.inp"))]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return done.stdout, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def peak_bytes(setup: str, work: str) -> float:
    """How far `work` lifts the peak memory of a fresh Python process that has run `setup`."""
    peak = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) * 1024"
    reset = "open('/proc/self/clear_refs', 'w').write('5')"
    setup = f"from truesize import *\n{setup}"  # Loading a model's code is no part of its work.
    code = f"{setup}\n{reset}\n_before = {peak}\n{work}\nprint({peak} - _before)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])
