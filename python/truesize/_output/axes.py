"""Matplotlib's axes, which only a plot imports."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._base import checks
from .._base.errors import TruesizeError
from .._base.types import Array

try:
    from matplotlib.axes import Axes as Axes
except ImportError:
    raise TruesizeError("Plots need matplotlib: pip install matplotlib.") from None

_MOST_PANELS = 36


def panels(count: int, given: object, size: tuple[float, float] = (6, 4.2)) -> Array:
    """The user's own, or else those of a new figure, which has this size if it has one panel."""
    if given is not None:
        own = np.array(given, dtype=object).ravel()
        if len(own) != count or not all(isinstance(panel, Axes) for panel in own):
            each = ", one for each entry of truth" * (count > 1)
            raise TruesizeError(f"ax must be {count} matplotlib Axes{each}.")
        return own
    from matplotlib import pyplot

    checks.within_limit("entries of truth to plot", count, _MOST_PANELS)
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    size = size if count == 1 else (3.8 * columns, 3.2 * rows)
    _, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for spare in grid.ravel()[count:]:
        spare.remove()
    return grid.ravel()[:count]


@contextmanager
def off_screen(path: str) -> Iterator[None]:
    """Saves the figure that is drawn meanwhile, without a display."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    yield
    try:
        pyplot.savefig(path)
    except ValueError as error:
        raise TruesizeError(f"The plot cannot be saved as {path!r}. {error}.") from None
    finally:
        pyplot.close()
