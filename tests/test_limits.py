"""Ctrl-C inside a large fit, a cap on memory, and a change of affinity."""

import os
import signal
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

import truesize as ts
from truesize._core.engine import processors

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's limits")

CAPPED = """
import resource, warnings, numpy as np, scipy.special, scipy.linalg, truesize as ts
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
rows = np.arange(60_000)
X, (y, z) = rng.normal(size=(len(rows), 12)), rng.normal(size=(2, len(rows)))
data = {"y": y, "z": z, "a": X[:, 0], "b": X[:, 1]}
models = [
    lambda: ts.ols((y, X)),
    lambda: ts.ols((y, X), cov="pcse", unit=rows % 20, time=rows // 20),
    lambda: ts.ols("y ~ a + b | g + t", data | {"g": rows % 200, "t": rows // 200}, cluster="g"),
    lambda: ts.gls((y, X), groups=rows % 3),
    lambda: ts.sur([(y, X), (z, X[:, :6])], ar1=True),
    lambda: ts.independence([(y, X), (z, X[:, :6])], draws=9),
    lambda: ts.simultaneous(["y ~ a", "z ~ y + b"], data),
]
for fit in models:
    fit()
    outcomes = set()
    for room in 2 ** np.arange(21, 31):
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + int(room), resource.RLIM_INFINITY))
        try:
            fit()
            outcomes.add("fitted")
            break
        except MemoryError as error:
            outcomes.add("core" if "MB of memory" in str(error) else "numpy")
        finally:
            resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
    print({"core", "fitted"} <= outcomes)
"""


@on_linux
def test_under_a_cap_every_model_raises_memory_error_until_it_fits():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "MALLOC_MMAP_THRESHOLD_": "65536"}
    output = subprocess.check_output([sys.executable, "-c", CAPPED], text=True, env=environment)
    assert output.split() == ["True"] * 7


@on_linux
def test_signals_are_heard_inside_one_call_to_the_core():
    """A call that was deaf to them would run the handler once, at its end."""
    X, places = np.random.default_rng(0).normal(size=(4_000, 2_000)), Counter()

    def handle(_, frame):
        places[frame.f_code, frame.f_lasti] += 1
        if "truesize" in frame.f_code.co_filename and places[frame.f_code, frame.f_lasti] == 4:
            raise KeyboardInterrupt

    previous = signal.signal(signal.SIGALRM, handle)
    signal.setitimer(signal.ITIMER_REAL, 0.04, 0.04)
    try:
        with pytest.raises(KeyboardInterrupt):
            ts.ols((X[:, 1] ** 2, X))
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@on_linux
def test_the_processors_follow_the_affinity():
    allowed, before = os.sched_getaffinity(0), processors()
    try:
        os.sched_setaffinity(0, {min(allowed)})
        assert processors() == 1
    finally:
        os.sched_setaffinity(0, allowed)
    assert processors() == before
