"""The progress bar of a long study, test or table."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

_QUIET_SECONDS = 1.0


def _is_watched() -> bool:
    """Whether a person is likely to see a bar: in a terminal or a notebook."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return sys.stderr is not None and sys.stderr.isatty()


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
        if self.wanted is None and time.monotonic() - self.start > _QUIET_SECONDS:
            self.wanted = _is_watched()
        if self.wanted:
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
