"""Samples on a heteroscedastic design, for studies of size and power."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._base.engine import ErrorProcess, Errors, Resampling, Run
from ..._base.types import Floats
from ..._inference import Auto, CornishFisher, Folded, Law, Tail, without_variance
from ..._storage import storable
from ..._study import Drawing, NamedLaw, Request, Sampler, Samples, released, t_or_f
from .laws import ASYMPTOTIC, Expansion, fixed_law
from .model import Model

if TYPE_CHECKING:
    from ..._core import gls as core
    from ..._core.engine import Nested


@storable("gls sampler")
@dataclass(frozen=True, eq=False)
class GlsSampler(Sampler):
    model: Model
    H: Floats
    variances: Floats
    as_published: bool
    """Whether the Cornish-Fisher statistic is left to fold, as in the paper's tables."""
    sigma_one: bool

    usual_methods = ("uncorrected", "analytic", "auto")

    @property
    def is_exact(self) -> bool:
        return self.model.is_classical

    @property
    def auto(self) -> Auto:
        return self.model.auto

    def cost(self) -> float:
        return self.model.design.draw_cost()

    def reference(self, alternative: str) -> NamedLaw:
        return t_or_f(len(self.H), self.model.df)

    def fixed_law(self, method: str) -> Law | None:
        return fixed_law(self.model, method, len(self.H))

    def drawing(self, errors: Errors) -> Drawing:
        return Drawing(ErrorProcess(errors, scales=np.sqrt(self.variances)), 1, len(self.variances))

    def simulate(
        self, effect: Floats, errors: Errors, terms: bool, nested: Resampling | None, run: Run
    ) -> core.Samples:
        model, truth = self.model, self.drawing(errors).process
        with model.explaining():
            return model.design.study((self.H, effect), truth, model.estimator, terms, nested, run)

    def samples(
        self, effect: Floats, errors: Errors, methods: Collection[str], run: Run
    ) -> Samples:
        with_terms = any(self.fixed_law(method) is None for method in methods)
        found, m = self.simulate(effect, errors, with_terms, None, run), len(self.H)

        def tested(method: str) -> Floats:
            if self.sigma_one and method in ASYMPTOTIC:
                return np.asarray(without_variance(found.statistic, found.sigma2, m))
            return found.statistic

        def law(method: str) -> Tail:
            own = Expansion(self.model, m, found).law(method, self.sigma_one)
            return Folded(own) if self.as_published and isinstance(own, CornishFisher) else own

        return Samples(found.statistic, tested, law)

    def nested(self, effect: Floats, errors: Errors, nested: Resampling, run: Run) -> Nested:
        return self.simulate(effect, errors, False, nested, run)

    def released(self, request: Request, methods: tuple[str, ...]) -> released.Released:
        may_bootstrap = 9990 * self.cost() <= released.WORK_LIMIT and not self.is_exact
        return released.Released("gls-experiment", vars(self), "analytic", "scaled" * may_bootstrap)
