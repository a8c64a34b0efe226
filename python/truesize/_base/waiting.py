"""The clock that shows during a long call whose progress cannot be counted."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import ParamSpec, TypeVar

_P = ParamSpec("_P")
_Result = TypeVar("_Result")

QUIET_SECONDS = 1.0
_TICK_SECONDS = 0.25


def is_watched() -> bool:
    """Whether a person is likely to see progress: in a terminal or a notebook."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


class _Clock(threading.Thread):
    """It runs beside the call, which may be inside one step of the core or of pandas."""

    running: "_Clock | None" = None

    def __init__(self, label: str) -> None:
        super().__init__(daemon=True)
        self.label, self.ended = label, threading.Event()

    def run(self) -> None:
        start, line = time.monotonic(), ""
        # A bar that can count has the first tick in which to take the clock's place.
        self.ended.wait(QUIET_SECONDS)
        with suppress(OSError, ValueError):
            while not self.ended.wait(_TICK_SECONDS):
                line = f"{self.label}: {time.monotonic() - start:.0f} s"
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
            if line:
                print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)

    def stop(self) -> None:
        self.ended.set()
        if self.is_alive():
            self.join()


def dismiss_clock() -> None:
    if (clock := _Clock.running) is not None:
        clock.stop()


def with_clock(function: Callable[_P, _Result]) -> Callable[_P, _Result]:
    """Show the time that a call has taken, after a second, if it is watched."""

    @wraps(function)
    def timed(*arguments: _P.args, **keywords: _P.kwargs) -> _Result:
        is_wanted = _Clock.running is None and is_watched()
        if not (is_wanted and threading.current_thread() is threading.main_thread()):
            return function(*arguments, **keywords)
        clock = _Clock(f"truesize {function.__name__}")
        try:
            _Clock.running = clock
            with suppress(RuntimeError):  # The system may refuse a thread.
                clock.start()
            return function(*arguments, **keywords)
        finally:
            _Clock.running = None
            clock.stop()

    return timed
