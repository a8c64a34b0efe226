"""Estimates with their calibrated and their usual intervals."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import TruesizeError
from .._input.data.events import is_event
from . import figures
from .axes import Axes, panels
from .columns import Cells, Column, Shown, columns_of, labels_of
from .grids import one_line

if TYPE_CHECKING:
    from matplotlib.lines import Line2D

_MARKERS = "osD^vP"
_REACH = 2.0
"""An end is in the picture if it is within this many spans of the usual intervals."""
_USUAL = {"linewidth": 6.0, "alpha": 0.25, "solid_capstyle": "butt"}
_CALIBRATED = {"linewidth": 1.4, "solid_capstyle": "butt"}


def draw(models: Sequence[Shown], level: float, by_period: bool, ax: object) -> Axes:
    """Each row also has its `usual` interval, which may be None."""
    columns = [column for model in models for column in columns_of(model)]
    labels = labels_of(columns)
    places = _periods(columns) if by_period else {label: float(i) for i, label in enumerate(labels)}
    height = 4.2 if by_period else min(1.7 + len(labels) * (0.16 + 0.17 * len(columns)), 40)
    panel: Axes = panels(1, ax, (6.5, height))[0]
    canvas = _Canvas(panel, by_period, _window([r for c in columns for r in c.rows.values()]))
    gap = min(np.diff(sorted(set(places.values()))), default=1.0)
    step = gap * min(0.7 / len(columns), 0.22)
    for i, column in enumerate(columns):
        for label, row in column.rows.items():
            canvas.row(row, places[label] + step * (i - (len(columns) - 1) / 2), i)
    if by_period:
        bases = {base for model in models if (base := model.facts.get("event_base")) is not None}
        _event_axes(canvas, sorted({*places.values(), *bases}), bases)
    else:
        shown = [textwrap.fill(one_line(label), 32) for label in labels]
        panel.set_yticks(range(len(labels)), shown, parse_math=False)
        panel.set(xlim=canvas.window, ylim=(len(labels) - 0.5, -0.5), xlabel="Estimate")
        panel.axvline(0, color="0.5", linewidth=0.8, zorder=0)
        panel.tick_params(axis="y", length=0, pad=8)
    panel.spines[["top", "right", *["left"] * (not by_period)]].set_visible(False)
    _legend(canvas, columns, level)
    return panel


@dataclass
class _Canvas:
    ax: Axes
    is_upright: bool
    window: tuple[float, float]
    has_arrows: bool = False

    def line(self, values: Sequence[float], place: float, **style: object) -> Line2D:
        places = [place] * len(values)
        x, y = (places, values) if self.is_upright else (values, places)
        return self.ax.plot(x, y, scalex=False, scaley=False, **style)[0]  # type: ignore[arg-type]

    def row(self, row: Cells, place: float, series: int) -> None:
        color, (first, last) = f"C{series}", self.window
        if row["usual"]:
            self.line(row["usual"], place, color=color, gid="usual", **_USUAL)
        for low, high in row["conf_set"] or ():
            ends = np.clip([low, high], first, last).tolist()
            self.line(ends, place, color=color, gid="calibrated", **_CALIBRATED)
            for side, (end, shown) in enumerate(zip((low, high), ends, strict=True)):
                if math.isinf(end):
                    arrow, self.has_arrows = ("v^" if self.is_upright else "<>")[side], True
                    self.line([shown], place, color=color, marker=arrow, clip_on=False, gid="arrow")
                elif end == shown:
                    self.line([end], place, color=color, marker="_" if self.is_upright else "|")
                else:
                    self.say(figures.figure(end), shown, place, color)
        if not row["conf_set"]:
            words = "no test" if row["conf_set"] is None else "empty set"
            self.say(words, row["estimate"], place, color)
        marker = _MARKERS[series % len(_MARKERS)]
        self.line([row["estimate"]], place, color=color, marker=marker, ms=5, gid="estimate")

    def say(self, text: str, value: float, place: float, color: str) -> None:
        is_high = value > sum(self.window) / 2
        if self.is_upright:
            point, offset, align = (place, value), (4, 0), ("left", "top" if is_high else "bottom")
        else:
            point, offset = (value, place), (0, 3)
            align = ("right" if is_high else "left", "bottom")
        self.ax.annotate(
            text,
            point,
            offset,
            textcoords="offset points",
            ha=align[0],
            va=align[1],
            color=color,
            size=7,
        )


def _window(rows: Sequence[Cells]) -> tuple[float, float]:
    """A far end would squeeze the rest, so it is cut off and written out."""
    values = [0.0, *(v for row in rows for v in (row["estimate"], *(row["usual"] or ())))]
    values = [value for value in values if math.isfinite(value)]
    low, high = min(values), max(values)
    ends = [end for row in rows for piece in row["conf_set"] or () for end in piece]
    near = [
        end for end in ends if low - _REACH * (high - low) <= end <= high + _REACH * (high - low)
    ]
    low, high = min(low, *near, low), max(high, *near, high)
    margin = (0.05 if len(near) == len(ends) else 0.12) * (high - low) or 1.0
    return low - margin, high + margin


def _periods(columns: Sequence[Column]) -> dict[str, float]:
    """The last number in each term's name."""
    places = {}
    for column in columns:
        for label, row in column.rows.items():
            numbers = re.findall(
                r"-?\d+(?:\.\d+)?", row["term"] if is_event(row["term"]) else label
            )
            if not numbers:
                raise TruesizeError(
                    f"{label!r} names no period. For an event study choose the dummies with "
                    "terms=, or give each its period with rename=."
                )
            places[label] = float(numbers[-1])
        if len({places[label] for label in column.rows}) < len(column.rows):
            raise TruesizeError(
                f"Two terms of {column.title!r} name the same period. Choose one set of dummies "
                "with terms=, or use layout='terms'."
            )
    return places


def _event_axes(canvas: _Canvas, periods: Sequence[float], bases: set[float]) -> None:
    ax = canvas.ax
    for base in bases:
        canvas.line([0.0], base, color="0.3", marker="o", ms=5, mfc="white", gid="base")
    ax.axhline(0, color="0.5", linewidth=0.8, zorder=0)
    if periods[0] < 0 <= periods[-1]:
        last = max(period for period in periods if period < 0)
        ax.axvline(last / 2, color="0.5", linewidth=0.8, linestyle=":", zorder=0)
    if len(periods) <= 20:
        ax.set_xticks(periods, [f"{period:g}".replace("-", "\u2212") for period in periods])
    ax.set(xlim=(periods[0] - 0.6, periods[-1] + 0.6), ylim=canvas.window)
    ax.set(xlabel="Periods since treatment", ylabel="Estimate")


def _legend(canvas: _Canvas, columns: Sequence[Column], level: float) -> None:
    from matplotlib.lines import Line2D

    def key(**style: object) -> Line2D:
        return Line2D([], [], **{"color": "0.2" if len(columns) > 1 else "C0", **style})  # type: ignore[arg-type]

    entries = [
        (key(color=f"C{i}", marker=_MARKERS[i % len(_MARKERS)], ms=5, ls=""), one_line(own.title))
        for i, own in enumerate(columns if len(columns) > 1 else ())
    ]
    entries += [(key(**_CALIBRATED), f"{100 * level:.6g}% calibrated"), (key(**_USUAL), "usual")]
    arrow = key(marker="^" if canvas.is_upright else ">", ls="")
    entries += [(arrow, "unbounded")] * canvas.has_arrows
    handles, labels = zip(*entries, strict=True)
    legend = canvas.ax.legend(
        handles, labels, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, fontsize="small"
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
