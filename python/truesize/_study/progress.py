"""The progress bar of a long study, test or table."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from .._base import waiting

if TYPE_CHECKING:
    from tqdm import tqdm


class ProgressBar:
    """Appears at once if `wanted`, never if not, and otherwise after a second if watched."""

    def __init__(self, total: int, done: int, wanted: bool | None, unit: str = "samples") -> None:
        self.unit = unit
        self.total, self.done, self.wanted = total, done, wanted
        self.start = time.monotonic()
        self.bar: tqdm | None = None

    def advance(self, count: int) -> None:
        self.done += count
        if self.bar is not None:
            self.bar.update(count)
            return
        if self.wanted is None and time.monotonic() - self.start > waiting.QUIET_SECONDS:
            self.wanted = waiting.is_watched()
        if self.wanted:
            waiting.dismiss_clock()
            # The plain bar needs no notebook widgets.
            from tqdm import tqdm

            class Bar(tqdm):
                monitor_interval = 0  # A monitoring thread would outlive the study.

            self.bar = Bar(
                total=self.total,
                initial=self.done,
                unit=f" {self.unit}",
                unit_scale=True,
                leave=False,
            )

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
