"""Work on the user's executor, whose workers may die, restart or never come back."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from typing import TypeVar

from .._base.errors import TruesizeError, warn

_POLL_SECONDS = 0.1
_COUNT_SECONDS = 1.0
PATIENCE_SECONDS = 30.0
"""How long a Dask cluster may be without workers, which is enough for it to restart them."""

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


class Workers:
    def __init__(self, executor: Executor) -> None:
        # A Dask client's own futures are not those of the standard library.
        self.executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
        client, dask = getattr(self.executor, "_client", None), sys.modules.get("distributed")
        self.client = client if dask and isinstance(client, dask.Client) else None
        self.failures: tuple[type[Exception], ...] = (BrokenExecutor, CancelledError, OSError)
        if dask is not None:
            self.failures += (dask.KilledWorker,)
        self.has_worked = False
        self.restarts = self._count_restarts()

    def submit(self, job: Callable[[_Task], _Result], task: _Task) -> Future[_Result]:
        try:
            return self.executor.submit(job, task)
        except Exception as error:
            # Each kind of executor has its own way to say that it is closed.
            raise _broken(error) from error

    def result(self, future: Future[_Result]) -> _Result:
        counted = staffed = time.monotonic()
        try:
            # An unbounded wait is deaf to Ctrl-C on Windows.
            while not future.done():
                wait([future], timeout=_POLL_SECONDS)
                if self.client is not None and time.monotonic() > counted + _COUNT_SECONDS:
                    counted = time.monotonic()
                    # A restart can leave a future that is neither finished nor cancelled.
                    if self._count_restarts() != self.restarts:
                        raise CancelledError
                    if self._count_workers():
                        staffed, self.has_worked = counted, True
                    elif counted > staffed + PATIENCE_SECONDS:
                        self._require_queued_workers()
                        staffed = counted
            result = future.result()
        except self.failures as error:
            raise _broken(error) from error
        self.has_worked = True
        return result

    def _count_restarts(self) -> int:
        return int(getattr(self.client, "generation", 0))

    def _count_workers(self) -> int:
        assert self.client is not None
        if self.client.status != "running":
            raise BrokenExecutor(f"the Dask client is {self.client.status}")
        return len(self.client.nthreads())

    def _require_queued_workers(self) -> None:
        """A batch queue may take hours to start the first worker."""
        if self.has_worked or not getattr(getattr(self.client, "cluster", None), "plan", None):
            raise BrokenExecutor(f"the cluster has had no worker for {PATIENCE_SECONDS:g} seconds")
        warn("The study is waiting for the cluster's first worker to start.")


def _broken(error: Exception) -> TruesizeError:
    cause = "its work was cancelled" if isinstance(error, CancelledError) else f"{error!s:.300}"
    return TruesizeError(
        f"The executor broke down ({cause}). Run the study again on one that works; with "
        "checkpoint=, it resumes where it stopped."
    )
