"""Threads, executors, Ctrl-C and the progress bar."""

import _thread
import io
import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import numpy as np
import pytest
from mean_model import MeanFit

import truesize as ts
from truesize._base import waiting
from truesize._study import workers

SPAWN = multiprocessing.get_context("spawn")
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)


def run(fit=None, **options):
    fit = fit or MeanFit(seconds_each=1e-4)
    grid = [{"scale": 1}, {"scale": 2}]
    return fit.power("mean = 0", [1], reps=2_000, truth=grid, keep_statistics=True, **options)


def assert_same(study):
    expected = run(MeanFit(), threads=1)
    assert study.to_json() == expected.to_json()
    np.testing.assert_array_equal(study.statistics, expected.statistics)


class Saboteur(Executor):
    """Passes work on, and calls `strike` when the study is well under way."""

    def __init__(self, executor, strike):
        self.executor, self.strike, self.submitted = executor, strike, 0
        self._client = getattr(executor, "_client", None)

    def submit(self, *task):
        self.submitted += 1
        if self.submitted == 12:
            self.strike()
        return self.executor.submit(*task)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_threads_change_nothing_and_are_gone_afterwards(threads):
    before = set(threading.enumerate())
    assert_same(run(threads=threads))
    assert set(threading.enumerate()) <= before


def test_a_broken_pool_is_reported_and_a_new_one_finishes(tmp_path):
    path = tmp_path / "study.npz"
    with ProcessPoolExecutor(1, SPAWN) as pool, pytest.raises(ts.TruesizeError, match="resumes"):
        worker = pool.submit(os.getpid).result()
        run(executor=Saboteur(pool, lambda: os.kill(worker, KILL)), checkpoint=path)
    with np.load(path) as saved:
        assert 0 < saved["done"].sum() < 8_000
    with ProcessPoolExecutor(2, SPAWN) as pool:
        assert_same(run(executor=pool, checkpoint=path))


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


def test_dask_survives_a_killed_worker_and_stops_when_all_are_gone(client, tmp_path, monkeypatch):
    assert_same(run(executor=client))
    victim = next(iter(client.run(os.getpid).values()))
    saboteur = Saboteur(client.get_executor(pure=False), lambda: os.kill(victim, KILL))
    assert_same(run(executor=saboteur))
    assert saboteur.submitted > 12
    assert victim not in client.run(os.getpid).values()

    path, executor = tmp_path / "study.npz", client.get_executor(pure=False)
    with pytest.raises(ts.TruesizeError, match=r"cancelled.*resumes"):
        run(executor=Saboteur(executor, client.restart), checkpoint=path)
    with np.load(path) as saved:
        assert 0 < saved["done"].sum() < 8_000

    watcher = workers.Workers(executor)
    client.restart()
    with pytest.raises(ts.TruesizeError, match="cancelled"):
        watcher.result(Future())

    client.retire_workers(list(client.nthreads()))
    client.cluster.scale(0)
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 0.1)
    with pytest.raises(ts.TruesizeError, match="no worker"):
        run(executor=client, checkpoint=path)
    client.close()
    with pytest.raises(ts.TruesizeError, match="broke down"):
        run(executor=executor, checkpoint=path)
    assert_same(run(checkpoint=path))


@pytest.fixture
def ctrl_c_soon():
    # A background job inherits an ignored SIGINT.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.3, _thread.interrupt_main)
    yield timer.start
    timer.cancel()
    signal.signal(signal.SIGINT, previous)


def test_outstanding_work_is_bounded_and_cancelled_by_ctrl_c(ctrl_c_soon):
    class Stalled(Executor):
        def submit(self, _, piece):
            assert piece.run.threads == 1
            if not futures:
                ctrl_c_soon()
            futures.append(Future())
            return futures[-1]

    futures = []
    with pytest.raises(KeyboardInterrupt):
        MeanFit().true_size("mean = 0", reps=10**12, executor=Stalled())
    assert 0 < len(futures) <= max(8, 2 * os.cpu_count())
    assert all(future.cancelled() for future in futures)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_an_endless_study(threads, ctrl_c_soon):
    MeanFit().true_size("mean = 0", reps=1)  # Imports come first.
    ctrl_c_soon()
    with pytest.raises(KeyboardInterrupt):
        MeanFit().true_size("mean = 0", reps=10**12, threads=threads)


@pytest.mark.parametrize(
    ("terminal", "wanted", "shown"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_the_bar_shows_only_where_it_is_watched_or_wanted(monkeypatch, terminal, wanted, shown):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.setattr(waiting, "QUIET_SECONDS", -1)
    run(MeanFit(), progress=wanted)
    assert ("8.00k" in sys.stderr.getvalue()) if shown else not sys.stderr.getvalue()
