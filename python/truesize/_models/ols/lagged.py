"""Least squares on a response's own lags, with each covariance that allows for them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._base.errors import warn
from ..._base.types import Array
from ..._core import lagged as core
from ..._inference import Hypothesis
from ..._input.caveats import has_independent_units, persistence
from ..._input.data import Sample
from ..._storage import storable
from ..._study import Request, Sampler
from ..cluster import ClusterFit
from ..lagged import LaggedFit, rows_of
from ..pcse import PcseFit
from .fit import OlsFit


def regenerating(fit: OlsFit | ClusterFit | PcseFit) -> OlsFit | ClusterFit | PcseFit:
    for kind in (LaggedOlsFit, LaggedClusterFit, LaggedPcseFit):
        fit = kind._replacing(fit) if issubclass(kind, type(fit)) else fit
    for message in fit._lag_cautions():
        warn(message)
    return fit


def _recursion(sample: Sample, cov: str, clusters: Array | None = None) -> core.Model:
    effects = [effect.codes for effect in sample.effects]
    codes = None if clusters is None else clusters.astype(np.uint32)
    by_period = cov == "pcse" or not has_independent_units(sample)
    return core.Model.least_squares(rows_of(sample), effects, cov, codes, by_period)


@storable("lagged ols fit")
@dataclass(frozen=True, eq=False, repr=False)
class LaggedOlsFit(LaggedFit, OlsFit):  # type: ignore[misc]
    """An `OlsFit` whose default tests regenerate the response's lags."""

    def _recursion(self) -> core.Model:
        return _recursion(self._sample, self._model.cov)

    def _refitted(self, sample: Sample) -> LaggedFit:
        return LaggedOlsFit(replace(self._model, sample=sample))


@storable("lagged pcse fit")
@dataclass(frozen=True, eq=False, repr=False)
class LaggedPcseFit(LaggedFit, PcseFit):  # type: ignore[misc]
    """A `PcseFit` whose default tests regenerate the response's lags."""

    def _recursion(self) -> core.Model:
        return _recursion(self._sample, "pcse")

    def _refitted(self, sample: Sample) -> LaggedFit:
        return LaggedPcseFit._of(sample, self._panel, False)


@storable("lagged cluster fit")
@dataclass(frozen=True, eq=False, repr=False)
class LaggedClusterFit(LaggedFit, ClusterFit):  # type: ignore[misc]
    """A `ClusterFit` whose default tests regenerate the response's lags.

    With clusters they rank the CR0 statistic, and with two ways that of clusters by period.
    """

    @property
    def _is_ranked_as_shown(self) -> bool:  # type: ignore[override]
        return not self._sample.clusters

    def _recursion(self) -> core.Model:
        sample = self._sample
        if not sample.clusters:
            return _recursion(sample, self._model.cov)
        is_one_way = len(sample.clusters) == 1
        codes = sample.clusters[0].codes if is_one_way else self._error_model.periods
        return _recursion(sample, "cr0", codes)

    def _lag_cautions(self) -> list[str]:
        # Clusters by unit do not protect a lagged response from serial correlation.
        sample, found = self._sample, super()._lag_cautions()
        if sample.clusters and has_independent_units(sample):
            found += persistence(sample, self._model.weighted_residuals)
        return found

    def _sampler(self, hypothesis: Hypothesis, request: Request) -> Sampler:  # type: ignore[override]
        # The model has no serial correlation, whatever the residuals show.
        return super()._sampler(hypothesis, replace(request, truth={"rho": 0.0, **request.truth}))

    def _refitted(self, sample: Sample) -> LaggedFit:
        return LaggedClusterFit(replace(self._model, sample=sample))
