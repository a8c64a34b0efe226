"""The time that a fresh Python process takes to import the package."""

import subprocess
import sys
import time
from collections.abc import Iterator

from ..harness import Row, cpu_seconds, installed


def seconds(module: str) -> float:
    command = [sys.executable, "-c", f"import {module}"]
    return cpu_seconds(lambda: subprocess.run(command, check=True), clock=time.perf_counter)


def rows() -> Iterator[Row]:
    work, ours = "Start Python and import truesize (wall time)", seconds("truesize")
    yield Row(work, "NumPy alone", ours, seconds("numpy"), at_most=True)
    theirs = seconds("linearmodels") if installed("linearmodels") else None
    yield Row(work, "linearmodels", ours, theirs)
