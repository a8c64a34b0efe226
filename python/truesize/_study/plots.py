"""A study's three pictures."""

import math
from itertools import cycle
from typing import Protocol

import numpy as np

from .._base import checks
from .._base.errors import TruesizeError, listing
from .._base.types import Array, Floats
from .experiment import NamedLaw

try:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.ticker import FuncFormatter, MaxNLocator
except ImportError:
    raise TruesizeError("Plots need matplotlib: pip install 'truesize[plot]'.") from None

_MOST_PANELS = 36
_KOLMOGOROV_SMIRNOV_95 = 1.358
_DASHES = ("-", "--", "-.", (0, (1, 1)))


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
    study: Study, kind: str | None, level: float | None, size_adjusted: bool, ax: object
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
    panels = _panels(len(study._references), ax)
    for point, panel in enumerate(panels):
        if kind == "size":
            _size(study, point, panel, level)
        elif kind == "power":
            _power(study, point, panel, level, size_adjusted)
        else:
            _distribution(study, point, panel)
        title = study._truth_label(point) if study._setting.is_grid else study._setting.subject
        title = title if len(title) <= 60 else title[:57] + "..."
        panel.set_title(title, fontsize="medium", parse_math=False)
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].legend(frameon=False, fontsize="small")
    return panels if study._setting.is_grid else panels[0]


def scenario_plot(study: Study, level: float | None, ax: object) -> Axes:
    """A row for each scenario, with a mark at each test's true size."""
    level = study._main_level if level is None else checks.probability("level", level)
    if level not in study._counted_levels:
        raise TruesizeError(f"The study did not count level={level}. Use one of {study.levels}.")
    panel, rates = _panels(1, ax)[0], study._rates_at(level)[:, 0]
    rows, noise = np.arange(len(rates)), 1.96 * math.sqrt(level * (1 - level) / study.reps)
    panel.axvspan(level - noise, level + noise, color="0.9", label="nominal, with simulation error")
    panel.hlines(rows, rates.min(1), rates.max(1), color="0.75", linewidth=1)
    for j, method in enumerate(study.methods):
        panel.plot(rates[:, j], rows, "osD^v"[j % 5], label=method)
    panel.set_yticks(rows, [study._truth_label(point) for point in range(len(rates))])
    panel.set(xlim=(0, None), ylim=(len(rows) - 0.5, -0.5), xlabel="True hypotheses rejected")
    _in_percent(panel.xaxis)
    panel.set_title(study._setting.subject[:60], fontsize="medium", parse_math=False)
    panel.spines[["top", "right"]].set_visible(False)
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 3}
    panel.legend(frameon=False, fontsize="small", **below)
    return panel


def _panels(count: int, given: object) -> Array:
    if given is not None:
        panels = np.array(given, dtype=object).ravel()
        if len(panels) != count or not all(isinstance(panel, Axes) for panel in panels):
            raise TruesizeError(f"ax must be {count} matplotlib Axes, one for each entry of truth.")
        return panels
    from matplotlib import pyplot

    checks.within_limit("entries of truth to plot", count, _MOST_PANELS)
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    size = (6, 4.2) if count == 1 else (3.8 * columns, 3.2 * rows)
    _, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for spare in grid.ravel()[count:]:
        spare.remove()
    return grid.ravel()[:count]


def _in_percent(*axes: Axis) -> None:
    for axis in axes:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))


def _size(study: Study, point: int, ax: Axes, largest: float) -> None:
    """The p-value plot of Davidson and MacKinnon (1998)."""
    shown = study._counted_levels <= largest
    levels, rates = study._counted_levels[shown], study._rates[point, 0][:, shown]
    ends, margin = np.array([0, largest]), _KOLMOGOROV_SMIRNOV_95 / math.sqrt(study.reps)
    for method, curve, dashes in zip(study.methods, rates, cycle(_DASHES)):
        ax.plot(levels, curve, label=method, linestyle=dashes)
    band = "95% Kolmogorov-Smirnov band"
    ax.fill_between(ends, ends - margin, ends + margin, color="0.88", linewidth=0, label=band)
    ax.plot(ends, ends, zorder=1, color="0.35", linewidth=0.8)
    top = min(1.0, 1.05 * max(rates.max(initial=0), largest + margin))
    ax.set(xlabel="Nominal size", ylabel="Actual size", xlim=(0, largest), ylim=(0, top))
    _in_percent(ax.xaxis, ax.yaxis)


def _power(study: Study, point: int, ax: Axes, level: float, size_adjusted: bool) -> None:
    power = (study._size_adjusted(level) if size_adjusted else study._rates_at(level))[point]
    if any(isinstance(effect, tuple) for effect in study._effects):
        places = np.arange(len(power))
        ax.set_xticks(places, [", ".join(f"{x:g}" for x in np.ravel(e)) for e in study._effects])
    else:
        places = np.array(study._effects)
    order = np.argsort(places)
    for method, curve, dashes in zip(study.methods, power.T, cycle(_DASHES)):
        ax.plot(places[order], curve[order], label=method, linestyle=dashes, marker=".")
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
