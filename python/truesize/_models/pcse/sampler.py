"""Samples on a panel's own regressors, for studies of size and power."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._base import checks
from ..._base.engine import ErrorProcess, Errors, Resampling, Run
from ..._base.types import Floats
from ..._inference import Auto, Law
from ..._storage import storable
from ..._study import Drawing, NamedLaw, Request, Sampler, Samples, released, t_or_f
from .panel import Regression
from .plan import BLIND

if TYPE_CHECKING:
    from ..._core.engine import Nested


@storable("pcse sampler")
@dataclass(frozen=True, eq=False)
class PcseSampler(Sampler):
    model: Regression
    H: Floats
    root: Floats
    """F such that F F' is the innovations' covariance across units."""
    rho: tuple[float, ...]

    usual_methods = ("uncorrected", "auto")

    @property
    def auto(self) -> Auto:
        return self.model.auto

    def cost(self) -> float:
        return self.model.core.cost(len(self.H))

    def reference(self, alternative: str) -> NamedLaw:
        return t_or_f(len(self.H), self.model.df)

    def fixed_law(self, method: str) -> Law:
        return self.model.law(method, len(self.H))

    def drawing(self, errors: Errors) -> Drawing:
        panel, process = self.model.panel, ErrorProcess(errors, root=self.root, rho=self.rho)
        ragged = ([0, *np.cumsum(panel.lengths).tolist()], panel.periods.tolist())
        return Drawing(process, len(panel.units), panel.span, ragged)

    def simulate(
        self, effect: Floats, errors: Errors, nested: Resampling | None, run: Run
    ) -> Nested:
        truth = self.drawing(errors).process
        with self.model.explaining():
            return self.model.core.study((self.H, effect), truth, nested, run)

    def samples(
        self, effect: Floats, errors: Errors, methods: Collection[str], run: Run
    ) -> Samples:
        return Samples(self.simulate(effect, errors, None, run).statistic)

    def nested(self, effect: Floats, errors: Errors, nested: Resampling, run: Run) -> Nested:
        found = self.simulate(effect, errors, nested, run)
        if nested.scheme != "normal" and self.is_blind:
            # A test would be refused in every sample.
            for values in vars(found).values():
                values[:] = np.nan
        return found

    @cached_property
    def is_blind(self) -> bool:
        return self.model.visible_share(self.H) < BLIND

    def _released_cost(self) -> float:
        """A draw's cost as checkpoints of format 1 reckoned it, which is part of their digest."""
        panel, k, m = self.model.panel, self.model.X.shape[1], len(self.H)
        units, periods = len(panel.units), panel.span
        side = periods if panel.is_balanced and units > periods else units
        passes = 4 + m if panel.estimates_rho else 2
        cost = units * periods * (15 + min(units, periods) + passes * k + (m + 0.5) * side + m * m)
        if not panel.estimates_rho:
            return cost
        return cost + k**3 / 6 + (units if panel.rho == "unit" else 1) * k * (k + 1)

    def released(self, request: Request, methods: tuple[str, ...]) -> released.Released:
        cost = self._released_cost()
        auto = "bootstrap" if cost * 999 <= released.WORK_LIMIT else "uncorrected"
        resolved = released.resolved(methods, auto)
        work = cost * (1 + request.draws * ("bootstrap" in resolved))
        fields = {"H": self.H, "root": self.root, "rho": self.rho, "resolved": resolved}
        design = {"X": self.model.X, "panel": self.model.panel, "work": work}
        return released.Released("pcse experiment", {**fields, **design}, auto)


def covariance_root(given: object, units: int) -> Floats:
    """The symmetric root of the correlations, scaled. It exists for a singular matrix too."""
    sigma = checks.covariance("sigma", given, units, may_be_singular=True)
    scales = np.sqrt(sigma.diagonal())[:, None]
    values, vectors = np.linalg.eigh(sigma / scales / scales.T)
    return scales * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
