"""What the study driver adds to the core's loop, in time and in memory."""

import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np

from truesize._base.engine import Run
from truesize._study import Request

from ..harness import Row, cpu_seconds, in_turns, peak_bytes, wall_seconds

SETUP = """
import numpy as np, truesize as ts
rng = np.random.default_rng(0)
pairs = [(rng.normal(size=20), np.c_[np.ones(20), rng.normal(size=(20, 2))]) for _ in range(2)]
fit = ts.sur(pairs, ar1=True)
slope = (np.eye(6)[[1]], [0.0])
def study(reps, threads=1, methods="uncorrected"):
    return fit.true_size(slope, reps=reps, methods=methods, threads=threads, progress=False)
study(10)
"""


def ctrl_c_seconds(methods):
    """From the signal to the end of the process."""
    # A background job inherits an ignored SIGINT.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    code = f"{listen}\n{SETUP}\nprint(flush=True)\nstudy(10**11, None, {methods!r})"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        child.stdout.readline()
        time.sleep(2)
        start = time.perf_counter()
        child.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in child.communicate()[1]
        return time.perf_counter() - start


def rows():
    names = {}
    exec(SETUP, names)
    study = names["study"]
    experiment = names["fit"]._experiment(Request(names["slope"], ("uncorrected",)))

    def loop_alone():
        for first in range(0, 10**6, 25_000):
            experiment.run(np.zeros(1), Run(0, 25_000, first, threads=1))

    whole, bare = cpu_seconds(partial(study, 10**6)), cpu_seconds(loop_alone)
    work = "Study of the (2,20,3) AR(1) SUR, 1,000,000 samples"
    yield Row(work, "its loop alone", whole, bare, at_most=True)

    for method, reps in {"uncorrected": 10**6, "analytic": 50_000}.items():
        two, one = in_turns(*(partial(wall_seconds, study, reps, n, method) for n in (2, 1)))
        yield Row(f"Study of {reps:,} samples, {method}, two threads", "one thread", two, one, 1.8)

    # A peak this small moves by whole huge pages from one process to the next.
    many, few = in_turns(*(partial(peak_bytes, SETUP, f"study({n})") for n in (10**8, 10**6)), 3)
    yield Row("Added memory, 100,000,000 samples", "1,000,000", many, few, 1.5, "B", at_most=True)

    slowest = max(map(ctrl_c_seconds, ("uncorrected", "bootstrap")))
    yield Row("Ctrl-C during a study", "one second", slowest, 1.0, 1, at_most=True)
