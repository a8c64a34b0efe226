"""The errors of a study: their variances, and their correlation within clusters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base import checks
from ..._base.engine import ErrorProcess, Errors
from ..._base.errors import TruesizeError
from ..._base.labelled import in_order
from ..._base.types import Array, Floats
from ..._input.data.groupings import combined
from ..._storage import storable
from ..._study import Drawing, Request
from .model import Model

_BOUND = 0.95
"""On the estimates of the correlations."""


class ClusteredErrors(NamedTuple):
    """As the core takes them: AR(1) series of rows, and then one series of the clusters' shocks."""

    process: ErrorProcess
    starts: list[int]
    order: Array
    """Where each row is among the series."""
    shared: list[Array]
    correlation: float
    sd: Floats

    def drawing(self) -> Drawing:
        count = self.starts[-1]
        return Drawing(self.process, len(self.starts) - 1, count, (self.starts, list(range(count))))

    def by_row(self, drawn: Floats) -> Floats:
        """The rows' errors that the core makes of each row of `drawn`."""
        errors, start = np.sqrt(1 - self.correlation) * drawn[:, self.order], len(self.order)
        for codes in self.shared:
            errors += np.sqrt(self.correlation / len(self.shared)) * drawn[:, start:][:, codes]
            start += int(codes.max()) + 1
        return errors * self.sd


@storable("cluster truth")
@dataclass(frozen=True, eq=False)
class Truth:
    """The weighted errors are sd (sqrt(correlation) shock + sqrt(1 - correlation) u), u AR(1)."""

    sd: Floats
    correlation: float
    rho: float
    is_flipped: bool = False
    """Whether `sd` holds the residuals, which get a sign for each cluster of the first way."""

    @classmethod
    def of(cls, model: Model, request: Request) -> Truth:
        scale = request.errors.volatility
        if request.errors.residuals is not None:
            residuals = request.errors.residuals * (1.0 if scale is None else scale)
            if request.true_values({"rho": 0.0})["rho"]:
                raise TruesizeError("The residuals keep their own persistence. Leave out rho.")
            return cls(residuals, float(bool(model.cluster_codes)), 0.0, True)
        fitted = cls(np.ones(model.n), 0.0, 0.0) if model.equation.y is None else _fitted(model)
        known = {"variances": fitted.sd, "rho": fitted.rho}
        truth = request.true_values(
            known | ({"correlation": fitted.correlation} if _shared(model) else {})
        )
        rho = float(checks.numbers("rho", truth["rho"], ()))
        correlation = float(checks.numbers("correlation", truth.get("correlation", 0.0), ()))
        if not -1 < rho < 1:
            raise TruesizeError(f"rho must lie strictly between -1 and 1, not {rho}.")
        if not 0 <= correlation < 1:
            raise TruesizeError(f"correlation must be at least 0 and below 1, not {correlation}.")
        if persistence := request.errors.persistence:
            rho = 1 - (1 - max(rho, 0)) * (1 - persistence)
        sd = _sd(model, truth["variances"]) if "variances" in request.truth else fitted.sd
        return cls(sd if scale is None else sd * scale, correlation, rho)

    @property
    def unit(self) -> float:
        return float(np.abs(self.sd).max())

    def errors(self, model: Model, given: Errors, copies: int = 1) -> ClusteredErrors:
        """Divided by `unit`. The process draws independent copies one after another."""
        series = series_of(model)
        shared = model.cluster_codes[:1] if self.is_flipped else _shared(model)
        shocks = sum(int(codes.max()) + 1 for codes in shared)
        lengths = np.append(np.bincount(series), shocks)
        starts = [0, *np.cumsum(np.tile(lengths, copies)).tolist()]
        order = np.argsort(np.argsort(series, kind="stable")).astype(np.uint32)
        scales = np.repeat([np.sqrt(1 - self.rho**2), 1.0], [model.n, shocks])
        law = Errors(given.law, given.df, given.given)
        rho = [self.rho] * (len(lengths) - 1) + [0.0]
        process = ErrorProcess(law, rho=rho * copies, scales=np.tile(scales, copies))
        return ClusteredErrors(
            process, starts, order, shared, self.correlation, self.sd / self.unit
        )


def _units(model: Model) -> list[Array]:
    return [] if model.sample.units is None else [model.sample.unit_codes()]


def _shared(model: Model) -> list[Array]:
    """The groups that have a common shock: the clusters, or else the units."""
    return model.cluster_codes or [codes.astype(np.uint32) for codes in _units(model)]


def series_of(model: Model) -> Array:
    """Each row's AR(1) series: its unit within its first cluster."""
    groups = [*model.cluster_codes[:1], *_units(model)]
    if len(model.cluster_codes) == 2 and len(groups) == 2:
        groups = groups[1:]
    return combined(groups) if groups else np.zeros(model.n, dtype=np.intp)


def _fitted(model: Model) -> Truth:
    residuals = model.weighted_residuals
    size = np.abs(residuals).max()
    residuals, inflation = residuals / size, size * np.sqrt(model.n / model.residual_df)
    if model.cov == "classical":
        return Truth(np.full(model.n, np.sqrt(np.mean(residuals**2)) * inflation), 0.0, 0.0)
    if not model.cluster_codes:
        return Truth(np.abs(residuals) * inflation, 0.0, 0.0)
    clusters = model.cluster_codes[0]
    counts = np.bincount(clusters)
    sd = np.sqrt(np.bincount(clusters, residuals**2) / counts)[clusters]
    scaled = residuals / sd.clip(1e-8)
    products = (np.bincount(clusters, scaled) ** 2).sum() - scaled @ scaled
    correlation, rho = np.clip(products / max(counts @ (counts - 1), 1), 0, _BOUND), 0.0
    series = series_of(model)
    if model.sample.time is not None and (is_pair := series[1:] == series[:-1]).any():
        lagged = (scaled[1:] * scaled[:-1])[is_pair].mean()
        rho = np.clip((lagged - correlation) / (1 - correlation), -_BOUND, _BOUND)
    return Truth(sd * inflation, float(correlation), float(rho))


def _sd(model: Model, given: object) -> Floats:
    """From one variance, one for each cluster, or one for each row."""
    way = next(iter(model.sample.clusters), None)
    if way and np.asarray(given, dtype=object).shape == (way.count,) != (model.n,):
        labels = [way.label(level) for level in range(way.count)]
        given = checks.numbers("variances", in_order("variances", given, labels), (way.count,))
        given = given[way.codes]
    variances = checks.numbers("variances", given, (model.n,))
    if variances.min() <= 0:
        raise TruesizeError(f"variances must be positive, and one is {variances.min():g}.")
    return np.sqrt(variances)
