"""Samples on a regression's own regressors, for studies of size and power."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ... import _storage
from ..._base.engine import ErrorProcess, Errors, Resampling, Run
from ..._base.types import Array, Floats, Values
from ..._core import ols as core
from ..._inference import Auto, Hypothesis, Law, Reference, Tail
from ..._inference.ratio import RatioLaw
from ..._power import OlsExpansion
from ..._study import Drawing, NamedLaw, Request, Sampler, Samples, released, t_or_f
from .laws import Laws
from .model import Model

if TYPE_CHECKING:
    from ..._core.engine import Nested


class PvalueTable:
    """Interpolates log p in rho and the statistic, where a law for each sample would be slow.

    The grid is fixed, and filled as it is needed, so a p-value does not depend on other samples.
    Near the usual levels its relative error is about 0.001.
    """

    _RHO_STEPS, _STEPS_PER_UNIT, _LARGEST = 84, 64, 1e6
    _EDGE = math.atanh(core.RHO_BOUND)

    def __init__(self, law_at: Callable[[float], Law]) -> None:
        self._law_at = cache(law_at)
        shape = (self._RHO_STEPS + 1, int(math.asinh(self._LARGEST) * self._STEPS_PER_UNIT) + 2)
        self._logs, self._known = np.zeros(shape), np.zeros(shape, dtype=bool)

    def pvalues(self, rho: Floats, magnitude: Floats) -> Floats:
        valid = ~np.isnan(magnitude)
        down = (np.arctanh(rho[valid]) / self._EDGE + 1) * (self._RHO_STEPS / 2)
        across = np.arcsinh(np.minimum(magnitude[valid], self._LARGEST)) * self._STEPS_PER_UNIT
        row, column = np.clip(down.astype(int), 0, self._RHO_STEPS - 1), across.astype(int)
        down, across = down - row, across - column

        def along(rows: Array) -> Floats:
            return self._at(rows, column) * (1 - across) + self._at(rows, column + 1) * across

        logs = along(row)
        if down.any():  # Not so where the law is free of rho, which is then zero.
            logs = logs + (along(row + 1) - logs) * down
        values = np.full(len(magnitude), np.nan)
        values[valid] = np.exp(logs)
        return values

    def _at(self, rows: Array, columns: Array) -> Floats:
        missing = ~self._known[rows, columns]
        for row in np.unique(rows[missing]):
            law = self._law_at(math.tanh((2 * row / self._RHO_STEPS - 1) * self._EDGE))
            # A law that works on whole arrays fills a row about as quickly as one entry.
            wanted = np.arange(self._known.shape[1])
            if isinstance(law, RatioLaw):
                wanted = np.unique(columns[missing & (rows == row)])
            pvalues = law.pvalue(np.sinh(wanted / self._STEPS_PER_UNIT))
            self._logs[row, wanted] = np.log(np.maximum(pvalues, 1e-305))
            self._known[row, wanted] = True
        return self._logs[rows, columns]


class _Tabulated(NamedTuple):
    table: PvalueTable
    rho: Floats

    def pvalue(self, magnitude: Values) -> Floats:
        return self.table.pvalues(self.rho, np.asarray(magnitude))


@_storage.storable("ols sampler")
@dataclass(frozen=True, eq=False)
class OlsSampler(Sampler):
    model: Model
    H: Floats
    sd: Floats
    rho: float

    def __reduce__(self) -> _storage.Reduced:
        return _storage.reduce(self)

    @property
    def auto(self) -> Auto:
        return self._laws.auto

    @property
    def usual_methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("uncorrected", "edgeworth" if len(self.H) == 1 else "analytic", "auto")

    def cost(self) -> float:
        return self._laws.contrast.cost()

    def reference(self, alternative: str) -> NamedLaw | None:
        if self.model.cov != "ewc":
            return t_or_f(len(self.H), self.model.df)
        return t_or_f(1, self.model.lags or 0) if len(self.H) == 1 else None

    def fixed_law(self, method: str) -> Law | None:
        is_plain = method in ("uncorrected", "asymptotic") or self.model.cov == "classical"
        is_fixed = is_plain or (method == "analytic" and self.model.is_hc)
        return self._laws.law(method) if is_fixed else None

    def drawing(self, errors: Errors) -> Drawing:
        unit = self.sd.max() if errors.residuals is None else 1.0
        scales = self.sd / unit * math.sqrt(1 - self.rho**2)
        process = ErrorProcess(errors, rho=[self.rho], scales=scales)
        return Drawing(process, 1, len(self.sd), unit=unit)

    def simulate(
        self, effect: Floats, errors: Errors, estimates: bool, nested: Resampling | None, run: Run
    ) -> core.Samples:
        truth = self.drawing(errors)
        return self._laws.contrast.study(effect / truth.unit, truth.process, estimates, nested, run)

    def samples(
        self, effect: Floats, errors: Errors, methods: Collection[str], run: Run
    ) -> Samples:
        model = self.model
        estimates = model.is_serial and "analytic" in methods
        estimates |= "edgeworth" in methods and model.cov != "classical"
        found = self.simulate(effect, errors, estimates, None, run)

        def law(method: str) -> Tail:
            if method == "edgeworth" and model.is_hc:
                return OlsExpansion(model.n, found.a, found.b, found.v_w).law()
            rho = found.rho if model.is_serial else np.zeros(run.count)
            return _Tabulated(self._table_of(method), rho)

        return Samples(found.statistic, law=law)

    def nested(self, effect: Floats, errors: Errors, nested: Resampling, run: Run) -> Nested:
        return self.simulate(effect, errors, False, nested, run)

    def released(self, request: Request, methods: tuple[str, ...]) -> released.Released:
        plain, work = Reference(len(self.H), self.model.df), self.cost() * 999
        auto = self.auto.under("normal").default or released.auto_for(
            work, plain, self._laws.law("analytic")
        )
        fields = {"model": self.model, "H": self.H, "sd": self.sd, "rho": self.rho, "auto": auto}
        return released.Released("ols-experiment", fields, auto)

    @cached_property
    def _laws(self) -> Laws:
        return Laws(self.model, Hypothesis(self.H, np.zeros(len(self.H)), "H b = h"))

    @cached_property
    def _table_of(self) -> Callable[[str], PvalueTable]:
        return cache(lambda method: PvalueTable(partial(self._laws.law, method)))
