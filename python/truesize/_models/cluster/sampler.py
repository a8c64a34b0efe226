"""The samples of a study: simulated errors, or placebo treatments on the real response."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from ... import _storage
from ..._base.engine import Errors, Resampling, Run
from ..._base.errors import TruesizeError
from ..._base.types import Floats
from ..._inference import Auto, Law, Tail
from ..._study import (
    Drawing,
    KnownPvalues,
    Mean,
    NamedLaw,
    Request,
    Sampler,
    Samples,
    released,
    t_or_f,
)
from .laws import Laws, hotelling
from .model import Model
from .treatment import Treatment
from .truth import Truth

if TYPE_CHECKING:
    from ..._core import cluster as core
    from ..._core.engine import Nested


class SimulatedTest(NamedTuple):
    resampling: Resampling
    variant: str
    is_webb: bool
    is_tilted: bool


@dataclass(frozen=True, eq=False)
class _Base(Sampler):
    model: Model
    H: Floats
    resample: str
    draws: int
    """With `resample`, for the worst-case test."""

    usual_methods = ("uncorrected", "auto")
    terms_cost = 40.0

    def __reduce__(self) -> _storage.Reduced:
        return _storage.reduce(self)

    @cached_property
    def laws(self) -> Laws:
        return Laws(self.model, self.H)

    @property
    def auto(self) -> Auto:
        return self.laws.auto

    def reference(self, alternative: str) -> NamedLaw:
        return t_or_f(len(self.H), self.model.usual_df)

    def released(self, request: Request, methods: tuple[str, ...]) -> released.Released:
        raise TruesizeError("The checkpoint holds a study of another model. Give a new file.")

    def _bootstrap(self, nested: Resampling) -> SimulatedTest:
        return SimulatedTest(nested, self.model.bootstrap, self.model.is_webb(nested.scheme), False)

    def _worst_case(self) -> SimulatedTest:
        test = self._bootstrap(Resampling(self.resample, "two-sided", self.draws))
        return test._replace(variant="wcr-b", is_tilted=True)


@_storage.storable("cluster sampler")
@dataclass(frozen=True, eq=False)
class ClusterSampler(_Base):
    truth: Truth

    def cost(self) -> float:
        return self.laws.contrast.cost()

    def fixed_law(self, method: str) -> Law | None:
        is_slow = method in ("exact", "worst-case")
        return None if is_slow else self.laws.law(method)

    def drawing(self, errors: Errors) -> Drawing:
        return self.truth.errors(self.model, errors).drawing()

    def responses(self, mean: Mean, effect: Floats, errors: Errors, run: Run) -> Floats:
        own = self.truth.errors(self.model, errors)
        return mean.plus(effect, self.truth.unit * own.by_row(own.drawing().errors(run)))

    def simulate(
        self, effect: Floats, errors: Errors, test: SimulatedTest | None, run: Run
    ) -> Nested:
        truth = self.truth.errors(self.model, errors)
        with self.model.explaining():
            return self.laws.contrast.study(effect / self.truth.unit, truth, test, run)

    def samples(
        self, effect: Floats, errors: Errors, methods: Collection[str], run: Run
    ) -> Samples:
        def law(method: str) -> Tail:
            if method == "exact":
                return self.laws.law(method)
            return KnownPvalues(self.simulate(effect, errors, self._worst_case(), run).pvalue)

        return Samples(self.simulate(effect, errors, None, run).statistic, law=law)

    def nested(self, effect: Floats, errors: Errors, nested: Resampling, run: Run) -> Nested:
        return self.simulate(effect, errors, self._bootstrap(nested), run)


@_storage.storable("placebo sampler")
@dataclass(frozen=True, eq=False)
class PlaceboSampler(_Base):
    treatment: Treatment

    def cost(self) -> float:
        return 30 * self.laws.contrast.cost()

    def fixed_law(self, method: str) -> Law | None:
        return self.laws.law(method) if method in ("uncorrected", "asymptotic") else None

    def simulate(self, test: SimulatedTest | None, run: Run) -> core.Placebos:
        model, own = self.model, self.treatment
        assert model.equation.y is not None
        sample = (model.equation.y, model.equation.X, model.cluster_codes)
        with model.explaining():
            treatment = (own.columns, own.periods, own.paths)
            return model.sandwich.placebo(sample, treatment, self.H, test, run)

    def samples(
        self, effect: Floats, errors: Errors, methods: Collection[str], run: Run
    ) -> Samples:
        found = self.simulate(self._worst_case() if "worst-case" in methods else None, run)

        def law(method: str) -> Tail:
            if method == "analytic":
                return hotelling(len(self.H), found.df, found.mean)
            return KnownPvalues(found.pvalue)

        return Samples(found.statistic, law=law)

    def nested(self, effect: Floats, errors: Errors, nested: Resampling, run: Run) -> Nested:
        return self.simulate(self._bootstrap(nested), run)
