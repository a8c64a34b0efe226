"""Samples of a system that is fitted by likelihood, for studies of size and power."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...._base.engine import Errors, Resampling, Run
from ...._base.types import Floats
from ...._inference.laws import Simulated
from ...._storage import storable
from ...._study import Request, Sampler, Samples, released
from ..sampler import SurSampler

if TYPE_CHECKING:
    from ...._core import sur as core


@storable("sur likelihood sampler")
@dataclass(frozen=True, eq=False)
class RatioSampler(SurSampler):
    draws: int
    """For the worst case."""

    terms_cost = 2_000.0
    usual_methods = ("uncorrected", "auto")

    def cost(self) -> float:
        return self.system.likelihood.cost

    def simulate(
        self, effect: Floats, errors: Errors, terms: bool, nested: Resampling | None, run: Run
    ) -> core.Samples:
        return self._study(effect, errors, nested, False, run)

    def samples(
        self, effect: Floats, errors: Errors, methods: Collection[str], run: Run
    ) -> Samples:
        def worst_case(_: str) -> Simulated:
            nested = Resampling("normal", "two-sided", self.draws)
            return Simulated(self._study(effect, errors, nested, True, run).pvalue)

        return super().samples(effect, errors, methods, run)._replace(law=worst_case)

    def released(self, request: Request, methods: tuple[str, ...]) -> released.Released:
        return Sampler.released(self, request, methods)

    def _study(
        self, effect: Floats, errors: Errors, nested: Resampling | None, is_worst: bool, run: Run
    ) -> core.Samples:
        truth = self.drawing(errors).process
        with self.system.explaining():
            return self.system.likelihood.study((self.H, effect), truth, nested, is_worst, run)
