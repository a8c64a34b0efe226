"""A study of size or power after least squares."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ... import _storage
from ..._base.engine import Errors, Run
from ..._base.types import Floats
from ..._core.ols import RHO_BOUND
from ..._inference import Hypothesis, Law, sided_pvalue
from ..._power import OlsExpansion
from ..._study import NamedLaw, Outcomes, critical_scores, pvalue_score, statistic_score, t_or_f
from .laws import Laws, RatioLaw
from .model import Model


class PvalueTable:
    """Interpolates log p in rho and the statistic, where a law for each sample would be slow.

    The grid is fixed, and filled as it is needed, so a p-value does not depend on other samples.
    Near the usual levels its relative error is about 0.001.
    """

    _RHO_STEPS, _STEPS_PER_UNIT, _LARGEST = 84, 64, 1e6
    _EDGE = math.atanh(RHO_BOUND)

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

        def along(rows: Any) -> Any:
            return self._at(rows, column) * (1 - across) + self._at(rows, column + 1) * across

        logs = along(row)
        if down.any():  # Not so where the law is free of rho, which is then zero.
            logs = logs + (along(row + 1) - logs) * down
        values = np.full(len(magnitude), np.nan)
        values[valid] = np.exp(logs)
        return values

    def _at(self, rows: Any, columns: Any) -> Any:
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


@_storage.storable("ols-experiment")
@dataclass(frozen=True, eq=False)
class OlsExperiment:
    model: Model
    H: Floats
    sd: Floats
    rho: float
    methods: tuple[str, ...]
    auto: str
    """The method that `auto` stands for."""
    errors: Errors
    alternative: str
    draws: int

    def __reduce__(self) -> tuple[Any, ...]:
        return _storage.reduce(self)

    @property
    def restrictions(self) -> int:
        return len(self.H)

    def cost(self) -> float:
        return self._laws.contrast.cost() * (2 + self.draws * ("bootstrap" in self._used))

    def reference(self) -> NamedLaw | None:
        if self.model.cov != "ewc":
            return t_or_f(self.restrictions, self.model.df)
        return t_or_f(1, self.model.lags or 0) if self.restrictions == 1 else None

    def critical_values(self, levels: Floats) -> Mapping[str, Floats]:
        return {
            method: critical_scores(self._laws.law(used), levels, self.alternative)
            for method, used in zip(self.methods, self._used, strict=True)
            if self._has_fixed_quantiles(used)
        }

    def run(self, effect: Floats, run: Run) -> Outcomes:
        used, model = self._used, self.model
        estimates = model.is_serial and "analytic" in used
        estimates |= "edgeworth" in used and model.cov != "classical"
        draws, truth = self.draws * ("bootstrap" in used), (self.sd, self.rho, self.errors)
        statistic, *rest = self._laws.contrast.study(truth, effect, estimates, draws, run).T
        plain = statistic_score(statistic, self.alternative)
        scores = {
            method: plain
            if self._has_fixed_quantiles(method)
            else np.where(np.isnan(statistic), np.nan, self._score(method, statistic, rest))
            for method in set(used)
        }
        return Outcomes(statistic, [scores[method] for method in used])

    @property
    def _used(self) -> list[str]:
        return [self.auto if method == "auto" else method for method in self.methods]

    @cached_property
    def _laws(self) -> Laws:
        return Laws(self.model, Hypothesis(self.H, np.zeros(len(self.H)), "H b = h"))

    @cached_property
    def _tables(self) -> dict[str, PvalueTable]:
        return {}

    def _has_fixed_quantiles(self, method: str) -> bool:
        if method in ("uncorrected", "asymptotic") or self.model.cov == "classical":
            return method != "bootstrap"
        return method == "analytic" and self.model.is_hc

    def _score(self, method: str, statistic: Floats, estimates: list[Floats]) -> Floats:
        if method == "bootstrap":
            return -sided_pvalue(estimates[-1], statistic, self.alternative)
        if method == "edgeworth" and self.model.is_hc:
            law = OlsExpansion(self.model.n, *estimates[:3]).law()
            return pvalue_score(law, statistic, self.alternative)
        if method not in self._tables:
            self._tables[method] = PvalueTable(partial(self._laws.law, method))
        rho = estimates[0] if self.model.is_serial else np.zeros(len(statistic))
        pvalues = self._tables[method].pvalues(rho, np.abs(statistic))
        return -sided_pvalue(pvalues, statistic, self.alternative)
