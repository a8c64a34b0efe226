"""Draws of the future that allow for the estimated coefficients, variances and rho.

They follow the predictive law under normal errors, with flat priors on the coefficients and the log
of each variance, and (1 - rho^2)^(-1/2) on rho (Zellner and Tiao, 1964). Lags' coefficients are
first corrected for their simulated bias (Kilian, 1998).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.engine import NORMAL, Errors, Run
from .._base.types import Array, Floats
from .._core import engine
from .._input.data.lags import Link

_GRID = 80


class Shocks:
    """Blocks of draws from the engine, each on streams of its own."""

    def __init__(self, run: Run) -> None:
        self.run, self.count = run, run.count

    def draw(self, *shape: int, law: Errors = NORMAL, count: int | None = None) -> Floats:
        run = replace(self.run, count=count or self.count)
        self.run = replace(run, first=run.first + run.count)
        size = int(np.prod(shape))
        return engine.draw_errors(law, 1, max(size, 1), run)[:, :size].reshape(run.count, *shape)

    def uniform(self) -> Floats:
        from scipy import special

        return special.ndtr(self.draw())

    def inflation(self, df: float) -> Floats:
        """Of a standard deviation that is estimated on `df` degrees of freedom."""
        df = max(df, 1.0)
        return 1 / np.sqrt(1 + self.draw(law=Errors("skewed", df)) * np.sqrt(2 / df))


def covariance_root(covariance: Floats) -> Floats:
    sd = np.sqrt(covariance.diagonal().clip(0))
    units = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(covariance / units / units[:, None])
    return sd[:, None] * vectors * np.sqrt(values.clip(0))


def basis_of(X: Floats) -> tuple[Floats, Floats]:
    """Orthonormal Q, and the A for which Q = X A."""
    sizes = np.abs(X).max(0, initial=1e-300)
    Q, values, axes = np.linalg.svd(X / sizes, full_matrices=False)
    kept = values > 1e-11 * values.max(initial=0)
    return Q[:, kept], axes[kept].T / values[kept] / sizes[:, None]


class Parameters(NamedTuple):
    """Of one series, by draw."""

    change: Floats
    """From the estimates of its own regressors' coefficients."""
    rho: Floats
    sd: Floats


class Series:
    """Residuals regressed on the series' own regressors, at each rho of a grid."""

    def __init__(self, residuals: Floats, X: Floats, grid: Floats, lost: float) -> None:
        """The grid ends with the fit's rho. Coefficients shared with other series cost `lost`."""
        Q, self.to_coefficients = basis_of(X)
        self.size, self.grid = np.abs(residuals).max() or 1.0, grid
        Z, r = np.column_stack([Q, residuals / self.size]), grid[:, None, None]
        cross = Z[1:].T @ Z[:-1]
        inner = Z[1:-1].T @ Z[1:-1] - Z.T @ Z * (len(Z) == 1)
        moments = Z.T @ Z - r * (cross + cross.T) + r * r * inner
        self.factors = np.linalg.cholesky(moments + 1e-12 * np.eye(Z.shape[1]))
        self.df = max(len(Z) - Q.shape[1] - lost, 1.0)

    def log_likelihood(self) -> Floats:
        """REML's, on the grid."""
        pivots = np.log(self.factors.diagonal(axis1=1, axis2=2))
        return np.log1p(-(self.grid**2)) / 2 - pivots[:, :-1].sum(1) - self.df * pivots[:, -1]

    def draw(self, places: Array, shocks: Shocks) -> Parameters:
        inverses = np.linalg.inv(self.factors[:, :-1, :-1])
        centres = np.einsum("gi,gij->gj", self.factors[:, -1, :-1], inverses)
        sd = self.factors[places, -1, -1] / np.sqrt(self.df) * shocks.inflation(self.df)
        change = sd[:, None] * shocks.draw(inverses.shape[1])
        for place in np.unique(places):
            own = places == place
            change[own] = change[own] @ inverses[place] + centres[place] - centres[-1]
        change = self.size * change @ self.to_coefficients.T
        return Parameters(change, self.grid[places], self.size * sd)


def pool(series: Sequence[Series]) -> None:
    """Give the series one variance."""
    df = sum(own.df for own in series)
    root = np.linalg.norm([own.size * own.factors[:, -1, -1] for own in series], axis=0)
    for own in series:
        own.factors[:, -1, -1], own.df = root / own.size, df


def rho_grid(rho: float, periods: float) -> Floats:
    """Even steps of arcsin(rho), whose standard error is one over the root of the periods."""
    centre, reach = np.arcsin(rho), 12 / np.sqrt(periods)
    edges = np.linspace(max(centre - reach, -np.pi / 2), min(centre + reach, np.pi / 2), _GRID + 1)
    return np.append(np.sin((edges[1:] + edges[:-1]) / 2), rho)


def rho_places(series: Sequence[Series], shocks: Shocks) -> Array:
    """Draws from the grid of series that share their rho."""
    if len(series[0].grid) == 1:
        return np.zeros(shocks.count, dtype=np.intp)
    total = np.sum([own.log_likelihood()[:-1] for own in series], axis=0)
    mass = np.cumsum(np.exp(total - total.max()))
    return np.searchsorted(mass, shocks.uniform() * mass[-1])


@dataclass(frozen=True)
class Recursion:
    """How a change in the responses feeds their lags. Axes: draw, equation, unit, period."""

    links: Sequence[Link]
    firsts: Array
    """Where each equation's coefficients start."""

    def run(self, gaps: Floats, coef: Floats, present: Array) -> tuple[Floats, Floats]:
        """The changes in the responses and in their levels, where `gaps` move each period's own."""
        responses, levels = gaps * present, np.zeros_like(gaps)
        for t in range(gaps.shape[-1] if self.links else 0):
            for i, column, source, lag, weight in self.links:
                if lag <= t:
                    earlier = weight * levels[:, source, :, t - lag] * present[i, :, t]
                    if column < 0:
                        levels[:, i, :, t] -= earlier
                    else:
                        responses[:, i, :, t] += coef[:, self.firsts[i] + column, None] * earlier
            levels[..., t] += responses[..., t]
        return responses, levels

    def bias(
        self,
        coef: Floats,
        regressors: Sequence[Floats],
        residuals: Floats,
        places: tuple[Array, Array],
        within: Callable[[Floats], Floats],
        weights: Floats,
        shocks: Shocks,
    ) -> Floats:
        """Of least squares, on samples with the residuals' signs drawn by period.

        `places` has each row's unit and period, and `within` takes any effects out of columns.
        """
        units, ages = places
        shape = (len(regressors), units.max() + 1, ages.max() + 1)
        count, present = int(np.clip(5e5 // np.prod(shape), 8, 400)), np.zeros(shape)
        signs = shocks.draw(*shape[1:], law=Errors("signs"), count=count)[:, units, ages]
        gaps, found = np.zeros((count, *shape)), np.zeros(len(coef))
        present[:, units, ages], gaps[..., units, ages] = 1.0, (signs[:, None] - 1) * residuals
        levels, roots = self.run(gaps, coef[None], present)[1], np.sqrt(weights)[:, None]
        for i, X in enumerate(regressors):
            columns = sorted({link[1] for link in self.links if link[0] == i and link[1] >= 0})
            lags = np.repeat(X[:, None, columns], count, axis=1)
            for own, column, source, lag, weight in self.links:
                if own == i and column >= 0:
                    earlier = levels[:, source, units, (ages - lag).clip(0)] * (ages >= lag)
                    lags[..., columns.index(column)] += weight * earlier.T
            fixed = np.delete(np.arange(X.shape[1]), columns)
            Q, to_coefficients = basis_of(within(X[:, fixed]) * roots)
            flat = within(lags.reshape(len(X), -1)) * roots
            rest = (flat - Q @ (Q.T @ flat)).reshape(lags.shape)
            sizes = np.abs(rest).max((0, 1), initial=1e-300)
            rest = (rest / sizes).transpose(1, 2, 0)
            scores = rest @ (signs * residuals[i] * roots.T)[..., None]
            slopes = (np.linalg.pinv(rest @ rest.transpose(0, 2, 1)) @ scores).mean(0)[:, 0] / sizes
            moved = to_coefficients @ Q.T @ (within(X[:, columns]) * roots) @ slopes
            found[self.firsts[i] + np.array(columns, dtype=int)] = slopes
            found[self.firsts[i] + fixed] = -moved
        return found
