"""A system on its responses' lags."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..._core import lagged as core
from ..._input.data import Sample
from ..._storage import storable
from ..lagged import LaggedFit, rows_of
from .fit import SurFit


@storable("lagged sur fit")
@dataclass(frozen=True, eq=False, repr=False)
class LaggedSurFit(LaggedFit, SurFit):  # type: ignore[misc]
    """A `SurFit` whose default tests regenerate the responses' lags."""

    @property
    def _is_ranked_as_shown(self) -> bool:  # type: ignore[override]
        return self._system.estimator.dof == "scaled"

    def _recursion(self) -> core.Model:
        imposed = self._system.restrictions
        restrictions = (imposed.H, imposed.h) if imposed else None
        return core.Model.system(rows_of(self._sample), restrictions, self._system.estimator)

    def _refitted(self, sample: Sample) -> LaggedFit:
        return LaggedSurFit(replace(self._system, sample=sample))
