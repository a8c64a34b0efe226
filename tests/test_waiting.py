"""The clock of a long call."""

import io
import sys
import threading

import numpy as np
import pytest

import truesize as ts
from truesize._base import waiting
from truesize._study.progress import ProgressBar


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal, self.written = is_terminal, threading.Event()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        self.written.set()
        return super().write(text)


@pytest.fixture
def screen(monkeypatch):
    def show(is_terminal=True, quiet=0):
        monkeypatch.setattr(waiting, "QUIET_SECONDS", quiet)
        monkeypatch.setattr(waiting, "_TICK_SECONDS", 0.001)
        monkeypatch.setattr(sys, "stderr", Screen(is_terminal))
        return sys.stderr

    return show


class SlowFile:
    def __init__(self, wait):
        self.wait = wait

    def read(self):
        self.wait()
        return b"a,b\n1,2\n3,4\n"


def test_a_long_call_shows_its_time_and_then_clears_it(screen):
    shown, threads = screen(), threading.active_count()
    assert ts.read(SlowFile(lambda: shown.written.wait(20))).shape == (2, 2)
    *_, last, blank, end = shown.getvalue().split("\r")
    assert last.startswith("truesize read: ") and (blank, end) == (" " * len(last), "")
    assert threading.active_count() == threads


def test_nothing_shows_where_no_one_watches_or_the_call_is_short(screen):
    shown = screen(is_terminal=False)
    ts.read(SlowFile(lambda: shown.written.wait(0.05)))
    assert not shown.getvalue()
    shown = screen(quiet=60)
    ts.ols((np.arange(9.0) % 4, np.c_[np.ones(9), np.arange(9.0)])).tidy()
    assert not shown.getvalue()


def test_the_clock_stops_on_an_error_and_gives_way_to_a_bar(screen):
    shown, threads = screen(), threading.active_count()
    with pytest.raises(ts.TruesizeError):
        ts.read("no such file.csv")
    assert threading.active_count() == threads

    @waiting.with_clock
    def counted():
        shown.written.wait(20)
        bar = ProgressBar(5, 0, True, "steps")
        bar.advance(1)
        assert threading.active_count() == threads
        bar.close()

    counted()
    assert "steps" in shown.getvalue().rpartition("truesize counted")[2]
