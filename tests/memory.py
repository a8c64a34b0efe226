"""The memory that a call adds, the core's included."""

import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

PROCESS = Path("/proc/self")


def _resident_peak():
    return 1024 * int((PROCESS / "status").read_text().split("VmHWM:")[1].split()[0])


@contextmanager
def added_memory():
    """The kernel sees Rust's pages once they are touched, and tracemalloc sees NumPy's at once."""
    try:
        (PROCESS / "clear_refs").write_text("5")
    except OSError:
        pytest.skip("This system cannot reset a process's peak memory.")
    added, before = SimpleNamespace(), _resident_peak()
    tracemalloc.start()
    try:
        yield added
        added.peak = max(tracemalloc.get_traced_memory()[1], _resident_peak() - before)
    finally:
        tracemalloc.stop()
