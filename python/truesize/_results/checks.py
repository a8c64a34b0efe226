"""Checks of whether a fit's residuals contradict what its tests assume."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._base.engine import Run
from .._base.errors import listing
from .._base.types import Array, Floats
from .._core import checks as core
from .._input.data import Sample
from .._output import figures
from .._output.grids import Page
from .._output.records import Records
from .._output.text import grid_of
from .errors import ErrorModel

if TYPE_CHECKING:
    import pandas as pd

DRAWS = 999
_LEVEL = 0.03
"""For all checks together. Several are approximate, so it keeps a margin below one in twenty."""
_SUMMARY_ROWS, _RUNS = 2_000, 10
"""A summary looks at about this many rows, in this many runs of a long series."""
_ALL = "all"
_TITLES = {
    "time": "variance over time",
    "regressors": "variance with the regressors",
    "lag 1": "serial correlation at lag 1",
    "lag 2": "serial correlation at lag 2",
    "units": "correlation across units",
    "form": "functional form",
    "normality": "normality",
}
VARIANCE, SERIAL = ("time", "regressors"), ("lag 1", "lag 2")
LAGGED_ADVICE = "Beside a lagged response, that biases the estimates too. Add further lags."


class Residuals(NamedTuple):
    """The regressions to check, as the core reads them."""

    regressions: Sequence[tuple[Floats, Floats]]
    starts: Sequence[int]
    periods: Sequence[int]
    rho: Sequence[float]
    deviations: Sequence[float]
    by_period: bool
    is_rho_estimated: bool
    effects: Sequence[Array]
    weights: Floats
    """Those in the rows, if there are effects."""


class Finding(NamedTuple):
    check: str
    equation: str
    statistic: float
    p_value: float
    advice: str
    failed: bool


@dataclass(frozen=True, eq=False, repr=False)
class Checks(Records):
    """Checks of a fit's residuals. Print them, export them, or take them from `tidy`."""

    _findings: tuple[Finding, ...]
    _draws: int
    _seed: int
    _is_exact: bool
    _count: int
    """Of the checks that share the level, with any that this sample leaves undefined."""
    _is_simulated = True

    def tidy(self) -> pd.DataFrame:
        """A frame of `check`, `equation`, `statistic`, `p_value`, `advice` and `failed`.

        A system has a row for each equation, and one for `all` of them. `failed` allows for the
        number of checks, so that sound data fails any of them about one time in twenty at most.
        An equation has failed if all together have, and its own p-value is at most 0.05.
        """
        return self._frame()

    def _including(
        self, check: str, equation: str, statistic: float, p_value: float, advice: str
    ) -> Checks:
        """With a model's own check, at the level of the others."""
        own = Finding(check, equation, statistic, p_value, advice, p_value <= _LEVEL / self._count)
        return replace(self, _findings=(*self._findings, own))

    def _records(self) -> list[dict[str, object]]:
        return [finding._asdict() for finding in self._findings]

    def _document(self) -> dict[str, object]:
        return {"draws": self._draws, "seed": self._seed, "checks": self._records()}

    def _page(self) -> Page:
        totals = list({finding.check: finding for finding in self._findings}.values())
        cells = [
            [
                own.check,
                figures.statistic(own.statistic),
                figures.p_value(own.p_value, own.p_value <= 1 / (self._draws + 1)),
                "failed" * own.failed,
            ]
            for own in totals
        ]
        head = f"{self._source()} A check fails at {_LEVEL:g} / {self._count}."
        notes, needed = self.notes() or ["No check failed."], math.ceil(self._count / _LEVEL)
        if self._is_simulated and self._draws + 1 < needed:
            notes = [f"With so few draws no check can fail. Use at least {needed}."]
        grid = grid_of(["check", "statistic", "p-value", ""], cells)
        return Page("Checks of the residuals", [head], [grid], notes)

    def _source(self) -> str:
        kind = "exact under normal errors" if self._is_exact else "approximate"
        return (
            f"Monte Carlo p-values from {self._draws:,} draws, seed {self._seed}; those of the "
            f"variance and normality are {kind}."
        )

    def notes(self) -> tuple[str, ...]:
        """A note for each piece of advice that a failed check calls for."""
        by_advice: dict[str, list[str]] = {}
        for total in {finding.check: finding for finding in self._findings}.values():
            if total.failed:
                parts = [f for f in self._findings if f.check == total.check and f is not total]
                worst = sorted((f for f in parts if f.p_value <= 0.05), key=lambda f: f.p_value)
                where = f"; most of all in {listing((f.equation for f in worst), 3)}" * bool(worst)
                found = f"{total.check} (p = {total.p_value:.3g}{where})"
                by_advice.setdefault(total.advice, []).append(found)
        return tuple(
            f"The residuals fail the check of {' and of '.join(found)}. {advice}"
            for advice, found in by_advice.items()
        )


def run_checks(
    model: ErrorModel,
    regressions: Sequence[tuple[Floats, Floats]],
    serial_advice: str,
    run: Run,
    only: Collection[str] | None = None,
) -> Checks:
    """`only` names the checks that a summary needs, which looks at part of a long sample."""
    has_units, names = len(model.starts) > 2, [e.name for e in model.sample.equations]
    applicable = [name for name in _TITLES if name != "units" or has_units]
    wanted = [name in applicable and (only is None or name in only) for name in core.NAMES]
    given = _residuals(model, regressions, is_whole=only is None)
    found, findings = core.check(given, wanted, run), []
    statistics, pvalues = (v.reshape(-1, len(core.NAMES)) for v in (found.statistic, found.pvalue))
    parts = [*enumerate(names), (len(names), _ALL)] if len(names) > 1 else [(1, names[0])]
    for name in applicable:
        j, advice = core.NAMES.index(name), _advice(name, model, serial_advice)
        is_defined = name == "units" or not np.isnan(pvalues[:-1, j]).all()
        has_failed = bool(pvalues[-1, j] <= _LEVEL / len(applicable))
        for i, equation in parts if is_defined else ():
            if not math.isnan(pvalue := float(pvalues[i, j])):
                figure, failed = float(statistics[i, j]), has_failed and pvalue <= 0.05
                findings.append(Finding(_TITLES[name], equation, figure, pvalue, advice, failed))
    is_exact = not (model.by_period and has_units) and not model.rho and model.deviations is None
    return Checks(tuple(findings), run.count, run.seed, is_exact, len(applicable))


def finding(check: str, model: ErrorModel, found: tuple[float, float], count: int) -> Finding:
    """Of a check that a single equation runs for itself, as one of `count`."""
    advice, name = independent_rows_advice(model.sample), model.sample.equations[0].name
    failed = found[1] <= _LEVEL / count
    return Finding(_TITLES[check], name, *found, _advice(check, model, advice), failed)


def independent_rows_advice(sample: Sample) -> str:
    """For serial correlation, after a model that takes its rows to be independent."""
    if sample.lags:
        return LAGGED_ADVICE
    if sample.units is not None:
        return "If errors persist within units, the tests reject far too often. Use ols(cluster=)."
    return "If the rows are in time order, use ols(cov='ewc') or gls(ar1=True)."


def _advice(check: str, model: ErrorModel, serial_advice: str) -> str:
    if check in VARIANCE:
        beyond = ", beyond what the model of it explains" * (model.deviations is not None)
        return (
            f"If the variance changes{beyond}, use a test that allows for it: random signs, or HC3."
        )
    if check in SERIAL:
        return serial_advice
    if check == "units" and model.by_period:
        return "The tests allow for errors that are correlated across units in a period."
    return {
        "units": "If units share shocks, use ols(cov='pcse'), or add an effect for each period.",
        "form": "If the mean is not linear in the regressors, no test of them is valid: try "
        "logarithms or a square.",
        "normality": "If the errors are not normal, only a test that rests on few rows is at risk.",
    }[check]


def _residuals(
    model: ErrorModel, regressions: Sequence[tuple[Floats, Floats]], is_whole: bool
) -> Residuals:
    starts, periods, rho, deviations = model.starts, model.periods, model.rho, model.deviations
    effects = [effect.codes for effect in model.sample.effects] * model.by_period
    weights = model.sample.weights if effects and model.sample.weights is not None else np.empty(0)
    limit = max(_SUMMARY_ROWS, 5 * max(X.shape[1] for _, X in regressions))
    if not is_whole and (rows := len(regressions[0][0])) > limit:
        kept = _part(starts if len(regressions) == 1 else starts[:2], limit)
        regressions = [(y[kept], X[kept]) for y, X in regressions]
        deviations = None if deviations is None else deviations[kept]
        effects = [
            np.unique(own[kept], return_inverse=True)[1].astype(np.uint32) for own in effects
        ]
        weights = weights[kept] if len(weights) else weights
        kept = np.concatenate([kept + i * rows for i in range(len(regressions))])
        series, firsts = np.unique(np.searchsorted(starts, kept, "right") - 1, return_index=True)
        starts, rho = np.append(firsts, len(kept)), tuple(rho[i] for i in series) if rho else ()
        # The runs are drawn together, with a gap between them that no lag crosses.
        seen, places = np.unique(periods[kept], return_inverse=True)
        periods = np.cumsum(np.diff(seen, prepend=seen[0]).clip(max=3))[places]
    scales = () if deviations is None else deviations.tolist()
    flags = (model.by_period, model.is_rho_estimated, effects, weights)
    return Residuals(regressions, starts.tolist(), periods.tolist(), rho, scales, *flags)


def _part(starts: Array, limit: int) -> Array:
    """Evenly spread series, or runs of a long one, with about `limit` rows in all."""
    lengths = np.diff(starts)
    count = min(len(lengths), max(limit * len(lengths) // starts[-1], _RUNS))
    kept, share = [], max(limit // count, _RUNS)
    for i in np.arange(count) * len(lengths) // count:
        rows = np.arange(starts[i], starts[i + 1])
        if len(rows) > 2 * share:
            rows = np.concatenate([run[: share // _RUNS] for run in np.array_split(rows, _RUNS)])
        kept.append(rows)
    return np.concatenate(kept)
