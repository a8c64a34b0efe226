"""The result of a study."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from .._base.engine import Errors
from .._base.errors import TruesizeError
from .._base.types import Array, Floats
from .._output.grids import Page
from .._output.records import Records
from .._output.text import grid_of
from .plan import Counts, Plan

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Setting(NamedTuple):
    """How the user described the study."""

    subject: str
    alternative: str
    errors: Errors
    as_published: bool
    truths: tuple[dict[str, object], ...]
    is_grid: bool
    notes: tuple[str, ...] = ()


class Study(Records):
    """How often each test rejected. Print it, plot it, or take the figures from `rejections`.

    Attributes
    ----------
    reps : int
        The samples drawn at each effect and each entry of `truth`.
    seed : int
    methods : tuple of str
    levels : tuple of float
    """

    def __init__(self, plan: Plan, counts: Counts, setting: Setting) -> None:
        self.reps, self.seed = plan.reps, plan.seed
        self.methods, self.levels = plan.methods, plan.levels
        truths = tuple({k: _plain(v) for k, v in truth.items()} for truth in setting.truths)
        self._setting = setting._replace(truths=truths)
        self._effects = [_plain_effect(effect) for effect in plan.effects]
        self._references = [experiment.reference() for experiment in plan.experiments]
        self._counted_levels = plan.counted_levels
        self._kept_all = plan.keep_statistics
        # The leading axes of these arrays are the entry of `truth` and the effect.
        grid = (len(plan.experiments), len(plan.effects))
        self._rates = counts.rejected.reshape(*grid, len(self.methods), -1) / plan.reps
        self._failed = counts.failed.reshape(*grid, -1)
        self._statistics = counts.statistics.reshape(*grid, -1)
        self._statistics.flags.writeable = False

    @property
    def rejections(self) -> pd.DataFrame:
        """A pandas frame with a row per method, effect and level.

        `rate` is the share of all samples in which the test rejected, and `std_error` its
        simulation standard error. `failed` counts the samples in which the test could not be
        computed; they count as not rejecting. It also counts fits that did not converge, which
        are tested where they stopped. A power study adds `size_adjusted`, the power of the
        test with its critical value moved so that its true size is the level. A grid adds a column
        for each parameter in `truth`.
        """
        return self._frame()

    @property
    def statistics(self) -> Floats:
        """Each sample's statistic, NaN where it failed. It needs ``keep_statistics=True``.

        The last axis is the sample. Before it come an axis for the entries of `truth`, if that is
        a grid, and one for the effects of a power study, of which the first is 0.
        """
        if not self._kept_all:
            raise TruesizeError("The statistics were not kept. Rerun with keep_statistics=True.")
        point = slice(None) if self._setting.is_grid else 0
        return self._statistics[point, slice(None) if self._has_effects else 0]

    def plot(
        self,
        kind: Literal["size", "power", "distribution"] | None = None,
        *,
        level: float | None = None,
        size_adjusted: bool = False,
        ax: Axes | Sequence[Axes] | None = None,
        methods: str | Sequence[str] | None = None,
    ) -> Axes | Array:
        """Draw the study with matplotlib, in a panel for each entry of `truth`.

        Parameters
        ----------
        kind : {"size", "power", "distribution"}, optional
            Actual against nominal size, with the 95% Kolmogorov-Smirnov band; power against the
            effect; or the statistic under the hypothesis against its reference law. The default
            is ``"power"`` for a power study and ``"size"`` otherwise.
        level : float, optional
            The level of the power curves (by default 0.05, or the study's nearest), or the
            largest nominal size shown (by default 0.2).
        size_adjusted : bool
            Draw size-adjusted power.
        ax : matplotlib Axes, optional
            Where to draw; for a grid, a list with one for each entry.
        methods : str or list of str, optional
            The tests to draw. By default about three, among them the usual and the default.

        Returns
        -------
        matplotlib Axes, or for a grid an array of them
        """
        from .plots import plot

        return plot(self, kind, level, size_adjusted, ax, methods)

    @property
    def _has_effects(self) -> bool:
        return len(self._effects) > 1

    def _rates_at(self, level: float) -> Floats:
        """By entry of `truth`, effect and method."""
        return self._rates[..., np.searchsorted(self._counted_levels, level)]

    def _size_adjusted(self, level: float) -> Floats:
        """Power where the size-power curve has size `level` (Davidson and MacKinnon, 1998).

        Between counted levels the curve is a straight line, which is a randomised test.
        """
        ends = np.maximum(1 - self._failed[..., None] / self.reps, self._rates[..., -1:])
        curves = np.concatenate([np.zeros_like(ends), self._rates, ends], axis=-1)
        power = np.empty(self._failed.shape)
        for point, effect, method in np.ndindex(power.shape):
            sizes, powers = curves[point, 0, method], curves[point, effect, method]
            power[point, effect, method] = np.interp(level, sizes, powers)
        return power

    def _truth_columns(self) -> list[str]:
        names = (name for truth in self._setting.truths for name in truth)
        return list(dict.fromkeys(names)) if self._setting.is_grid else []

    def _truth_label(self, point: int) -> str:
        """The values that set an entry of `truth` apart from the others."""
        truths = self._setting.truths
        shown = [
            f"{name} = {_short(value)}"
            for name, value in truths[point].items()
            if len(truths) == 1 or any(other.get(name) != value for other in truths)
        ]
        label = ", ".join(shown) or "as fitted"
        return label if len(label) <= 44 or len(truths) == 1 else f"truth[{point}]"

    def _records(self) -> list[dict[str, object]]:
        rates = {level: self._rates_at(level) for level in self.levels}
        adjusted = {level: self._size_adjusted(level) for level in self.levels if self._has_effects}
        names, records = self._truth_columns(), []
        for point, truth in enumerate(self._setting.truths):
            for method, effect in np.ndindex(len(self.methods), len(self._effects)):
                for level in self.levels:
                    rate = float(rates[level][point, effect, method])
                    record: dict[str, object] = {
                        **{name: truth.get(name) for name in names},
                        "method": self.methods[method],
                        "effect": self._effects[effect],
                        "level": level,
                        "rate": rate,
                        "std_error": self._std_error(rate),
                        "failed": int(self._failed[point, effect, method]),
                    }
                    if adjusted:
                        record["size_adjusted"] = float(adjusted[level][point, effect, method])
                    records.append(record)
        return records

    def _std_error(self, rate: float) -> float:
        return math.sqrt(rate * (1 - rate) / self.reps)

    def _document(self) -> dict[str, object]:
        setting = self._setting
        return {
            "hypothesis": setting.subject,
            "alternative": setting.alternative,
            "errors": _law_name(setting.errors),
            "as_published": setting.as_published,
            "truth": setting.truths if setting.is_grid else setting.truths[0],
            "reps": self.reps,
            "seed": self.seed,
            "notes": setting.notes,
            "rejections": self._records(),
        }

    def _shown(self) -> tuple[list[str], list[list[str]]]:
        """A row per truth, method and effect, with the levels side by side."""
        decimals = min(max(round(math.log10(self.reps) / 2), 1), 6)
        cells = [(t, e, m) for t, m, e in np.ndindex(self._failed.transpose(0, 2, 1).shape)]
        columns: dict[str, list[str]] = {}
        if self._setting.is_grid:
            labels = [self._truth_label(point) for point in range(len(self._setting.truths))]
            columns["truth"] = [labels[point] for point, _, _ in cells]
        columns["method"] = [self.methods[method] for _, _, method in cells]
        if self._has_effects:
            columns["effect"] = [_short(self._effects[effect]) for _, effect, _ in cells]
        for level in self.levels:
            rates = self._rates_at(level)
            columns[f"at {100 * level:.10g}%"] = [f"{100 * rates[c]:.{decimals}f}" for c in cells]
        if self._has_effects:
            power = self._size_adjusted(self._main_level)
            heading = f"size-adjusted {100 * self._main_level:g}%"
            columns[heading] = [f"{100 * power[cell]:.{decimals}f}" for cell in cells]
        if self._failed.any():
            columns["failed"] = [f"{self._failed[cell]:,}" for cell in cells]
        return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]

    @property
    def _main_level(self) -> float:
        return min(self.levels, key=lambda level: abs(level - 0.05))

    def _facts(self) -> list[str]:
        errors = self._setting.errors
        law = (
            "the residuals with random signs"
            if errors.law == "residuals"
            else f"{_law_name(errors)} errors"
        )
        return [f"{self.reps:,} samples", law]

    def _page(self) -> Page:
        setting, level, facts = self._setting, self._main_level, self._facts()
        facts += [f"alternative {setting.alternative}"] * (setting.alternative != "two-sided")
        facts += ["formulas as published"] * setting.as_published
        if setting.truths[0] and not setting.is_grid:
            facts.append(self._truth_label(0))
        head = [
            f"{'Power' if self._has_effects else 'True size'} of the tests of {setting.subject}",
            f"Percent rejected in {', '.join(facts)}, seed {self.seed}",
        ]
        notes = [
            f"Simulation standard error: {100 * self._std_error(level):.2g} points at a rate of "
            f"{100 * level:g}%, and {100 * self._std_error(0.5):.2g} at most."
        ]
        if self._failed.any():
            notes.append("A failed sample counts as not rejecting, unless it has a statistic.")
        return Page(head[0], head[1:], [grid_of(*self._shown())], [*notes, *setting.notes])


def _law_name(errors: Errors) -> str:
    return f"{errors.law}({errors.df:g})" if errors.df else errors.law


def _plain(value: object) -> object:
    """A parameter's value as numbers, text and tuples, which later changes to it cannot reach."""
    if isinstance(value, Mapping):
        return tuple((str(key), _plain(item)) for key, item in value.items())
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return tuple(map(_plain, value))
    return value if value is None or isinstance(value, int | float | str) else str(value)


def _plain_effect(effect: Floats) -> float | tuple[float, ...]:
    distinct = set(effect.tolist()) or {0.0}
    return distinct.pop() if len(distinct) == 1 else tuple(effect.tolist())


def _short(value: object) -> str:
    if isinstance(value, tuple):
        text = ", ".join(map(_short, value[:20]))
        return f"[{text}]" if len(text) <= 60 else "[...]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
