"""A sample with its covariance estimator, and the core's failures in the user's terms."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import _storage
from ..._base import causes
from ..._base.errors import TruesizeError, UntestableError
from ..._base.types import Array, Floats
from ..._core import cluster as core
from ..._input.causes import absorbed_cause, explaining
from ..._input.data import Equation, Sample
from ..._input.data.columns import label_text
from ..._results.effects import projection, require_residual

CLUSTERED = ("cr3", "cr0", "cr1", "cr1-areg", "cr2")


def check_clustering(cov: str, cluster: object) -> None:
    if cluster is None and cov in CLUSTERED:
        raise TruesizeError(
            f"cov={cov!r} is for clustered errors. Name their column with cluster=."
        )
    if cluster is not None and cov not in CLUSTERED:
        raise TruesizeError(
            f"cov={cov!r} takes no clusters. Leave out cov=, or choose from 'cr0' to 'cr3'."
        )


@_storage.storable("cluster model")
@dataclass(frozen=True, eq=False)
class Model:
    """Only these fields are stored. The core's state is worked out again from them."""

    sample: Sample
    cov: str
    bootstrap: str = "wcr-b"

    def __reduce__(self) -> _storage.Reduced:
        return _storage.reduce(self)

    @property
    def equation(self) -> Equation:
        return self.sample.equations[0]

    @property
    def n(self) -> int:
        return len(self.equation.X)

    @property
    def title(self) -> str:
        return self.cov if self.cov == "classical" else self.cov[:3].upper()

    @property
    def cluster_codes(self) -> list[Array]:
        return [way.codes for way in self.sample.clusters]

    @property
    def count(self) -> int:
        """Of the clusters, in the way that has fewest. Without clusters, each row is one."""
        return min((way.count for way in self.sample.clusters), default=self.n)

    @property
    def residual_df(self) -> int:
        return self.n - len(self.equation.terms) - self.effects.rank()

    @property
    def usual_df(self) -> int:
        return self.count - 1 if self.sample.clusters else self.residual_df

    @property
    def tolerates_blindness(self) -> bool:
        """Whether the estimator serves to match other programs, which always give a figure."""
        return self.cov in ("cr0", "cr1", "cr1-areg", "classical")

    def is_webb(self, resample: str) -> bool:
        """Whether a bootstrap's multipliers are Webb's six points, or else signs."""
        if resample == "normal":
            raise TruesizeError(
                "The wild bootstrap multiplies residuals, and draws no normal errors. Leave out "
                "resample=, or give resample='signs'."
            )
        return resample == "auto" and bool(self.sample.clusters)

    @cached_property
    def effects(self) -> core.Effects:
        with self.explaining():
            return projection(self.sample)

    @cached_property
    def sandwich(self) -> core.Sandwich:
        require_residual(self.equation.X, self.effects)
        with self.explaining():
            return core.Sandwich(self.effects, self.equation.X, self.cluster_codes, self.cov)

    @cached_property
    def solved(self) -> core.Fit:
        assert self.equation.y is not None
        with self.explaining():
            return self.sandwich.fit(self.equation.y)

    @cached_property
    def estimates(self) -> core.Estimates:
        return self.sandwich.estimates(self.solved)

    @cached_property
    def supports(self) -> list[core.Support]:
        """Of each coefficient, from shared passes over the clusters."""
        with self.explaining():
            return self.sandwich.supports(list(np.eye(len(self.equation.terms))[:, None]))

    @property
    def weighted_residuals(self) -> Floats:
        residuals, weights = self.sandwich.residuals(self.solved), self.sample.weights
        return residuals if weights is None else residuals * np.sqrt(weights)

    def cluster_name(self, way: int, cluster: int) -> str:
        sample = self.sample
        if sample.clusters:
            own = sample.clusters[way]
            return f"{own.name} " * (len(sample.clusters) > 1) + own.label(cluster)
        label = label_text(sample.rows[cluster])
        return f"row {label}" if sample.units is None else f"{sample.units[cluster]} {label}"

    def explaining(self) -> AbstractContextManager[None]:
        return explaining(self.sample.equations, self._own_cause)

    def _own_cause(self, error: causes.CoreError) -> TruesizeError | str | None:
        match error:
            case causes.TooManyLevels(levels=levels, limit=limit):
                return (
                    f"Beside the largest effect, the others link {levels:,} levels, and exact "
                    f"leverages are available here for up to {limit:,}. Without them no test holds "
                    "its level. Absorb coarser effects, or fit parts of the data."
                )
            case causes.IllConditioned():
                return (
                    "The effects cannot be told apart to working precision, because some levels "
                    "are linked only by rows of negligible weight. Leave those rows out."
                )
            case causes.TooManyRestrictions():
                return UntestableError(
                    "This test's terms would not fit in memory, with so many levels that cut "
                    "across clusters. Use method='analytic', or test fewer restrictions."
                )
        return absorbed_cause(self.sample, error)
