"""A study's three pictures."""

from __future__ import annotations

import math
from itertools import cycle
from typing import TYPE_CHECKING, Protocol

import numpy as np

from .._base import checks
from .._base.errors import TruesizeError, listing
from .._base.types import Array, Floats
from .._output import axes
from .._output.axes import Axes
from .experiment import NamedLaw

if TYPE_CHECKING:
    from matplotlib.axis import Axis

_KOLMOGOROV_SMIRNOV_95 = 1.358
_DASHES = ("-", "--", "-.", (0, (1, 1)))
_MOST_CURVES = 3
_LEFT_OUT_FIRST = (
    *("asymptotic", "edgeworth-asymptotic", "cornish-fisher", "edgeworth", "scaled", "sandwich"),
    *("exact", "bootstrap", "analytic"),
)


class _Setting(Protocol):
    @property
    def subject(self) -> str: ...
    @property
    def is_grid(self) -> bool: ...


class Study(Protocol):
    """What the pictures read of a study."""

    reps: int
    methods: tuple[str, ...]
    levels: tuple[float, ...]
    _effects: list[float | tuple[float, ...]]
    _references: list[NamedLaw | None]
    _counted_levels: Floats
    _rates: Floats
    _statistics: Floats

    @property
    def _setting(self) -> _Setting: ...
    @property
    def _has_effects(self) -> bool: ...
    @property
    def _main_level(self) -> float: ...
    def _rates_at(self, level: float) -> Floats: ...
    def _size_adjusted(self, level: float) -> Floats: ...
    def _truth_label(self, point: int) -> str: ...


def plot(
    study: Study,
    kind: str | None,
    level: float | None,
    size_adjusted: bool,
    ax: object,
    methods: object,
) -> Axes | Array:
    if kind is None:
        kind = "power" if study._has_effects else "size"
    kind = checks.choice("kind", kind, ("size", "power", "distribution"))
    size_adjusted = checks.flag("size_adjusted", size_adjusted)
    if level is None:
        level = study._main_level if kind == "power" else 0.2
    level = checks.probability("level", level)
    if kind == "power" and not study._has_effects:
        raise TruesizeError("A study of size has no power curve. Run power(hypothesis, effects).")
    if kind == "power" and level not in study._counted_levels:
        raise TruesizeError(
            f"The study did not count rejections at level={level}. Use one of its levels "
            f"({listing(study.levels)}), or rerun it with this one in levels=."
        )
    chosen = _chosen(study, methods)
    panels = axes.panels(len(study._references), ax)
    for point, panel in enumerate(panels):
        if kind == "size":
            _size(study, chosen, point, panel, level)
        elif kind == "power":
            _power(study, chosen, point, panel, level, size_adjusted)
        else:
            _distribution(study, point, panel)
        title = study._truth_label(point) if study._setting.is_grid else study._setting.subject
        title = title if len(title) <= 60 else title[:57] + "..."
        panel.set_title(title, fontsize="medium", parse_math=False)
        panel.spines[["top", "right"]].set_visible(False)
    is_thinned = methods is None and kind != "distribution" and len(chosen) < len(study.methods)
    title = f"{len(chosen)} of {len(study.methods)} tests" * is_thinned
    panels[0].legend(frameon=False, fontsize="small", title=title, title_fontsize="small")
    return panels if study._setting.is_grid else panels[0]


def _chosen(study: Study, methods: object) -> list[int]:
    """Those asked for, or else few enough that their curves can be told apart."""
    if methods is not None:
        listed = methods if isinstance(methods, list | tuple) and methods else [methods]
        return [study.methods.index(checks.choice("methods", m, study.methods)) for m in listed]
    kept = list(study.methods)
    if len(kept) > _MOST_CURVES and "auto" in kept:
        kept = [name for name in kept if name != "bootstrap"]
    for name in _LEFT_OUT_FIRST:
        if len(kept) > _MOST_CURVES and name in kept:
            kept.remove(name)
    return [study.methods.index(name) for name in kept]


def scenario_plot(study: Study, level: float | None, ax: object, methods: object) -> Axes:
    """A row for each scenario, with a mark at each test's true size."""
    level = study._main_level if level is None else checks.probability("level", level)
    if level not in study._counted_levels:
        raise TruesizeError(f"The study did not count level={level}. Use one of {study.levels}.")
    chosen = _chosen(study, methods or study.methods)
    panel, rates = axes.panels(1, ax)[0], study._rates_at(level)[:, 0, chosen]
    rows, noise = np.arange(len(rates)), 1.96 * math.sqrt(level * (1 - level) / study.reps)
    panel.axvspan(level - noise, level + noise, color="0.9", label="nominal, with simulation error")
    panel.hlines(rows, rates.min(1), rates.max(1), color="0.75", linewidth=1)
    for j, method in enumerate(study.methods[j] for j in chosen):
        panel.plot(rates[:, j], rows, "osD^v"[j % 5], label=method)
    panel.set_yticks(rows, [study._truth_label(point) for point in range(len(rates))])
    panel.set(xlim=(0, None), ylim=(len(rows) - 0.5, -0.5), xlabel="True hypotheses rejected")
    _in_percent(panel.xaxis)
    panel.set_title(study._setting.subject[:60], fontsize="medium", parse_math=False)
    panel.spines[["top", "right"]].set_visible(False)
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 3}
    panel.legend(frameon=False, fontsize="small", **below)
    return panel


def _in_percent(*scales: Axis) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    for axis in scales:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))


def _size(study: Study, chosen: list[int], point: int, ax: Axes, largest: float) -> None:
    """The p-value plot of Davidson and MacKinnon (1998)."""
    counted = study._counted_levels
    # A bootstrap's curve is a staircase between the levels that its draws can attain.
    is_round = np.abs(200 * counted - np.round(200 * counted)) < 1e-9
    shown = (counted <= largest) & (is_round | np.isin(counted, study.levels) | (largest < 0.05))
    levels, rates = counted[shown], study._rates[point, 0][chosen][:, shown]
    ends, margin = np.array([0, largest]), _KOLMOGOROV_SMIRNOV_95 / math.sqrt(study.reps)
    for j, curve, dashes in zip(chosen, rates, cycle(_DASHES)):
        ax.plot(levels, curve, label=study.methods[j], linestyle=dashes)
    band = "95% Kolmogorov-Smirnov band"
    ax.fill_between(ends, ends - margin, ends + margin, color="0.88", linewidth=0, label=band)
    ax.plot(ends, ends, zorder=1, color="0.35", linewidth=0.8)
    top = min(1.0, 1.05 * max(rates.max(initial=0), largest + margin))
    ax.set(xlabel="Nominal size", ylabel="Actual size", xlim=(0, largest), ylim=(0, top))
    _in_percent(ax.xaxis, ax.yaxis)


def _power(
    study: Study, chosen: list[int], point: int, ax: Axes, level: float, size_adjusted: bool
) -> None:
    power = (study._size_adjusted(level) if size_adjusted else study._rates_at(level))[point]
    if any(isinstance(effect, tuple) for effect in study._effects):
        places = np.arange(len(power))
        ax.set_xticks(places, [", ".join(f"{x:g}" for x in np.ravel(e)) for e in study._effects])
    else:
        places = np.array(study._effects)
    order = np.argsort(places)
    for j, dashes in zip(chosen, cycle(_DASHES)):
        ax.plot(
            places[order], power[order, j], label=study.methods[j], linestyle=dashes, marker="."
        )
    ax.axhline(level, zorder=1, color="0.35", linewidth=0.8)
    quantity = "Size-adjusted power" if size_adjusted else "Rejection rate"
    ax.set(xlabel="Effect", ylabel=f"{quantity} at the {100 * level:g}% level", ylim=(0, 1.02))
    _in_percent(ax.yaxis)


def _distribution(study: Study, point: int, ax: Axes) -> None:
    sample = study._statistics[point, 0]
    sample = sample[np.isfinite(sample)]
    if len(sample) < 2:
        raise TruesizeError("Too few samples gave a statistic to draw its distribution.")
    low, high = np.quantile(sample, [0.005, 0.995])
    if sample.min() >= 0:
        low, high = 0.0, np.quantile(sample, 0.98)
    bins = int(np.clip(math.sqrt(len(sample)) / 2, 5, 100))
    counts, edges = np.histogram(sample, bins, (low, high))
    # The tails outside the picture still count in the density.
    heights = counts / np.diff(edges) / len(sample)
    ax.stairs(heights, edges, fill=True, alpha=0.45, label=f"{len(sample):,} simulated")
    top = heights.max()
    if (reference := study._references[point]) is not None:
        from scipy import stats

        family = {"normal": stats.norm, "t": stats.t, "chi-square": stats.chi2, "F": stats.f}
        law = family[reference.name](*reference.df)
        values = np.linspace(low, high, 400)[1:]
        ax.plot(values, law.pdf(values), color="black", linewidth=1.2, label=str(reference))
        top = max(top, (np.diff(law.cdf(edges)) / np.diff(edges)).max())
    ax.set(xlabel="Statistic", ylabel="Density", xlim=(edges[0], edges[-1]), ylim=(0, 1.1 * top))
