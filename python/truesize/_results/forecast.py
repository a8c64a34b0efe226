"""Forecasts of a linear model, with prediction intervals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._base import checks
from .._base.engine import Run
from .._base.errors import TruesizeError, warn
from .._base.types import Array, Floats
from .._input.data import Sample
from .._input.data.future import Future
from .._input.data.prediction import NewRows
from .errors import ErrorModel
from .predictive import (
    Recursion,
    Series,
    Shocks,
    basis_of,
    covariance_root,
    pool,
    rho_grid,
    rho_places,
)

if TYPE_CHECKING:
    import pandas as pd

MOST_VALUES = 50_000_000


class Path(NamedTuple):
    """The forecasts of one equation."""

    equation: str
    positions: Array
    """Among the new rows."""
    forecast: Floats
    low: Floats
    high: Floats

    @classmethod
    def of_draws(
        cls, name: str, positions: Array, point: Floats, draws: Floats, level: float
    ) -> Path:
        """A draw that is NaN counts as beyond both ends."""
        rank = int((1 - level) / 2 * (len(draws) + 1) + 1e-9)
        if rank == 0:
            raise TruesizeError(f"{len(draws)} draws are too few for level={level}. Raise draws=.")
        low = np.sort(np.where(np.isnan(draws), -np.inf, draws), axis=0)[rank - 1]
        high = np.sort(np.where(np.isnan(draws), np.inf, draws), axis=0)[-rank]
        return cls(name, positions, point, np.minimum(low, point), np.maximum(high, point))


def frame(paths: Sequence[Path], index: pd.Index | Array) -> pd.DataFrame:
    import pandas as pd

    names = [path.equation for path in paths for _ in path.positions]
    rows, *figures = (np.concatenate(own) for own in list(zip(*paths, strict=True))[1:])
    if np.isnan(figures).any():
        warn(
            "Some rows have no forecast or no interval: their values overflow, the system has no "
            "solution there, or they need a coefficient that has no standard error."
        )
    columns = {"equation": names, **dict(zip(Path._fields[2:], figures, strict=True))}
    return pd.DataFrame(columns, index=index[rows])


class Absorbed(NamedTuple):
    """The part of absorbed effects in the new rows."""

    values: Floats
    codes: Sequence[Array]
    """Each effect's level in each new row."""
    parts: Callable[[Floats], tuple[Floats, Floats]]
    """What the effects explain of some columns, in the fitted rows and in the new ones."""


@dataclass
class Forecaster:
    """New rows are those of every equation in turn."""

    model: ErrorModel
    coef: Floats
    covariance: Floats
    residuals: Floats
    """By equation and row, in the response's units."""
    new: NewRows
    future: Future | None
    absorbed: Absorbed | None
    spread: tuple[Floats, Floats] | None
    """As a fit's `_spread` gives it."""
    has_instruments: bool
    sample: Sample = field(init=False)

    def __post_init__(self) -> None:
        self.sample = self.model.sample
        self.firsts = np.cumsum([0, *(len(own.terms) for own in self.sample.equations)])
        weights, deviations = self.sample.weights, self.model.deviations
        self.weights: Floats = np.ones(len(self.sample.rows)) if weights is None else weights
        if deviations is not None:
            self.weights = deviations**-2

    def paths(self, level: float, run: Run) -> list[Path]:
        if self.model.rho or self.sample.lags:
            return self._simulated(level, Shocks(run))
        return [self._static(i, level) for i in range(len(self.sample.equations))]

    def _own(self, equation: int) -> slice:
        return slice(*self.firsts[equation : equation + 2])

    def _mean(self, equation: int) -> Floats:
        effects = self.absorbed.values if self.absorbed else 0.0
        return self.new.X[equation] @ self.coef[self._own(equation)] + effects

    @cached_property
    def _centred(self) -> list[tuple[Floats, Floats]]:
        """Each equation's old and new regressors, less what any effects explain."""
        pairs = [(e.X, X) for e, X in zip(self.sample.equations, self.new.X, strict=True)]
        if self.absorbed:
            (old, new), (old_part, new_part) = pairs[0], self.absorbed.parts(pairs[0][0])
            return [(old - old_part, new - new_part)]
        if self.future and self._has_unit_dummies:
            (old, new), firsts = pairs[0], self.model.starts[:-1]
            weights = self.weights[:, None]
            means = np.add.reduceat(old * weights, firsts) / np.add.reduceat(weights, firsts)
            units = self.future.units[self.new.positions[0]]
            return [(old - means[self.future.owners], new - means[units])]
        return pairs

    @cached_property
    def _has_unit_dummies(self) -> bool:
        """Beside AR(1) errors. Rho's law must then allow for them, as for absorbed effects."""
        starts, X = self.model.starts, self.sample.equations[0].X
        if self.sample.units is None or self.absorbed or not (self.model.rho and self.future):
            return False
        sums = np.add.reduceat(basis_of(X)[0], starts[:-1])
        return bool(np.allclose(np.sum(sums**2, axis=1), np.diff(starts)))

    def _df(self, equation: int) -> float:
        effects = sum(effect.count - 1 for effect in self.sample.effects) + bool(
            self.sample.effects
        )
        return max(len(self.weights) - len(self.sample.equations[equation].terms) - effects, 1)

    def _precisions(self) -> list[Array]:
        """The total weight in each level of each effect."""
        return [np.bincount(effect.codes, self.weights) for effect in self.sample.effects]

    def _static(self, equation: int, level: float) -> Path:
        """Student's law, on Satterthwaite's degrees of freedom where the variance is modelled."""
        from scipy import special

        X, own = self._centred[equation][1], self._own(equation)
        df: Floats | float = self._df(equation)
        squares = self.weights * self.residuals[equation] ** 2
        variance = np.full(len(X), squares.sum() / df)
        if self.model.by_period and self.future and self.sample.units is not None:
            owners, units = self.future.owners, self.future.units[self.new.positions[0]]
            df = (np.bincount(owners) * df / len(owners))[units]
            variance = np.bincount(owners, squares)[units] / df
        factor = np.ones(len(X)) if self.spread is None else self.spread[0] ** 2
        if self.absorbed:
            pairs = zip(self._precisions(), self.absorbed.codes, strict=True)
            factor = factor + sum(1 / total[codes] for total, codes in pairs)
        covariance = self.covariance[own, own]
        shared = np.sum(X @ np.nan_to_num(covariance) * X, axis=1)
        shared[X[:, np.isnan(covariance.diagonal())].any(1)] = np.nan
        if self.spread is not None:
            df = np.maximum(df * self.spread[1], 1.0)
        reach = special.stdtrit(df, (1 + level) / 2) * np.sqrt(variance * factor + shared)
        point, name = self._mean(equation), self.sample.equations[equation].name
        return Path(name, self.new.positions[equation], point, point - reach, point + reach)

    def _simulated(self, level: float, shocks: Shocks) -> list[Path]:
        sample, is_panel = self.sample, self.sample.units is not None
        cells = [self._cells(positions) for positions in self.new.positions]
        horizon = 1 + max(int(periods.max(initial=0)) for _, periods in cells)
        shape = (len(cells), len(self.model.starts) - 1 if is_panel else 1, horizon)
        size = shocks.count * (int(np.prod(shape)) + len(self.coef))
        checks.within_limit("draws times units times periods ahead", size, MOST_VALUES)
        recursion = Recursion(sample.lags.links if sample.lags else (), self.firsts)
        change, offsets, rho, sd = self._parameters(recursion, shocks)
        # The first draw is the forecast itself, from the estimates and without shocks.
        noise = shocks.draw(*shape)
        if any(link[0] != link[2] for link in recursion.links):
            mixing = covariance_root(np.atleast_2d(np.corrcoef(self.residuals)))
            noise = np.einsum("ij,djut->diut", mixing, noise)
        fitted = np.resize(self.model.rho or 0.0, shape[:2])
        change, offsets, sd, noise = (
            np.insert(own, 0, 0, 0) for own in (change, offsets, sd, noise)
        )
        rho, gaps, present = np.insert(rho, 0, fitted, 0), noise * sd[..., None], np.zeros(shape)
        lasts = self.model.starts[1 : shape[1] + 1] - 1
        for i, (units, periods) in enumerate(cells):
            moved = change[:, self._own(i)] @ self._centred[i][0][lasts].T + offsets[:, i]
            error = (self.residuals[i, lasts] - moved) * np.sqrt(self.weights[lasts])
            for t in range(horizon):
                gaps[:, i, :, t] = error = rho[:, i] * error + gaps[:, i, :, t]
            own = gaps[:, i, units, periods] * self._deviations(i, shocks)
            own += change[:, self._own(i)] @ self._centred[i][1].T + offsets[:, i, units]
            own += sd[:, i, units] * self._effects_noise(shocks)
            gaps[:, i, units, periods] = own + self._mean(i) - self._stand_ins(i)
            present[i, units, periods] = 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            found, paths = recursion.run(gaps, self.coef + change, present)[0], []
        for i, (units, periods) in enumerate(cells):
            values = found[:, i, units, periods] + self._stand_ins(i)
            place = (sample.equations[i].name, self.new.positions[i])
            paths.append(Path.of_draws(*place, values[0], values[1:], level))
        return paths

    def _cells(self, positions: Array) -> tuple[Array, Array]:
        """Each row's unit within its equation, and its period, from zero."""
        if self.future is None:
            return 0 * positions, positions
        units = self.future.units[positions] * (self.sample.units is not None)
        return units, self.future.ahead[positions] - 1

    def _stand_ins(self, equation: int) -> Floats | float:
        """The responses that the new rows' lags were computed from."""
        lags = self.sample.lags
        tree = lags and lags.responses[equation % len(lags.responses)]
        if not (tree and self.future):
            return 0.0
        values = self.future.numeric(str(self.sample.equations[equation].response), tree)[0]
        return np.nan_to_num(values[self.new.positions[equation]])

    def _deviations(self, equation: int, shocks: Shocks) -> Floats | float:
        if self.spread is None:
            return 1.0
        deviations, shares = self.spread
        # The variance of the log of a deviation, beyond that of a constant one.
        extra = (1 / shares - 1).clip(0) / (2 * self._df(equation))
        return deviations * np.exp(np.sqrt(extra) * np.append(0, shocks.draw())[:, None])

    @cached_property
    def _unit_effect(self) -> int | None:
        owners = self.future.owners if self.future and self.sample.units is not None else None
        for j, effect in enumerate(self.sample.effects if owners is not None else ()):
            starts = self.model.starts[:-1]
            if effect.count == len(starts) and (effect.codes == effect.codes[starts][owners]).all():
                return j
        return None

    def _effects_noise(self, shocks: Shocks) -> Floats | float:
        """Of the effects other than the units', for each unit of the errors' deviation."""
        total: Floats | float = 0.0
        for j, precision in enumerate(self._precisions()):
            if self.absorbed and j != self._unit_effect:
                levels, codes = np.unique(self.absorbed.codes[j], return_inverse=True)
                drawn = shocks.draw(len(levels)) / np.sqrt(precision[levels])
                total = total + np.insert(drawn[:, codes], 0, 0, 0)
        return total

    def _parameters(self, recursion: Recursion, shocks: Shocks) -> tuple[Floats, ...]:
        """Changes in the coefficients; and by equation and unit, in its effect, its rho and its sd.

        A long series has its own regression. In a panel the slopes take the fit's covariance.
        """
        model, roots, count = self.model, np.sqrt(self.weights), len(self.sample.equations)
        is_shared = self.sample.units is not None or self.has_instruments
        starts = model.starts if count == 1 else model.starts[:2]
        rho = np.resize(model.rho or 0.0, (count, len(starts) - 1))
        change = np.zeros((shocks.count, len(self.coef)))
        if is_shared:
            if np.isnan(self.covariance).any():
                raise TruesizeError(
                    "A coefficient has no standard error, so there are no prediction intervals. "
                    "The summary says why. Leave out that term, or use predict()."
                )
            change = shocks.draw(len(self.coef)) @ covariance_root(self.covariance).T
        if self.sample.lags and not (model.rho or self.has_instruments):
            change -= self._bias(recursion, shocks)
        drawn = np.zeros((3, shocks.count, *rho.shape))
        for i in range(count):
            X, series = self._centred[i][0] * roots[:, None], []
            if is_shared:
                X = roots[:, None][
                    :, : int(self._unit_effect is not None or self._has_unit_dummies)
                ]
            lost = 1 - (self._df(i) + X.shape[1] * (len(starts) - 1)) / len(roots)
            for unit, rows in enumerate(map(slice, starts[:-1], starts[1:])):
                grid = rho[i, unit : unit + 1]
                if model.rho and model.is_rho_estimated:
                    grid = rho_grid(grid[0], len(roots) / (len(starts) - 1))
                residuals = self.residuals[i, rows] * roots[rows]
                series.append(Series(residuals, X[rows], grid, lost * len(residuals)))
            if not model.by_period:
                pool(series)
            common = None if np.ptp(rho[i]) else rho_places(series, shocks)
            for unit, own in enumerate(series):
                found = own.draw(rho_places([own], shocks) if common is None else common, shocks)
                drawn[:, :, i, unit] = found.change.sum(1) * is_shared, found.rho, found.sd
                if not is_shared:
                    change[:, self._own(i)] += found.change
        return change, *drawn

    def _bias(self, recursion: Recursion, shocks: Shocks) -> Floats:
        assert self.sample.lags is not None
        ages, absorbed = self.sample.lags.ages, self.absorbed
        units = np.searchsorted(self.model.starts, np.arange(len(ages)), "right") - 1

        def within(columns: Floats) -> Floats:
            return columns - absorbed.parts(columns)[0] if absorbed else columns

        regressors = [equation.X for equation in self.sample.equations]
        return recursion.bias(
            self.coef, regressors, self.residuals, (units, ages), within, self.weights, shocks
        )
