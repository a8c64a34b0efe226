"""Samples whose lags follow their own responses, for studies of size and power."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, cast

import numpy as np

from ... import _storage
from ..._base import checks
from ..._base.engine import ErrorProcess, Errors, Resampling, Run
from ..._base.errors import TruesizeError
from ..._base.types import Floats
from ..._inference import Auto, Hypothesis, Law, Options, Outcome
from ..._inference.curved import USUAL
from ..._input.data import Sample, resolve_name
from ..._study import Drawing, KnownPvalues, Mean, NamedLaw, Sampler, Samples
from .hooks import Recursive
from .model import explaining, lag_columns

if TYPE_CHECKING:
    from ..._core.engine import Nested
    from ..._core.lagged import NullFit


def held_coefficients(fit: Recursive, H: Floats, given: object) -> tuple[Floats, Floats]:
    """`truth["coef"]` as restrictions, less those that the hypothesis or the fit settles."""
    labels = list(fit._names.labels)
    places = list(range(len(labels)))
    if hasattr(given, "items"):
        named = {resolve_name(str(name), labels, "coefficient"): v for name, v in given.items()}
        places, given = [labels.index(label) for label in named], list(named.values())
    values = checks.numbers("truth['coef']", given, (len(places),)) if places else np.empty(0)
    rows, kept = np.eye(len(labels))[places], list[int]()
    for j in range(len(rows)):
        # Only independence counts, so the right side may be any that the fit satisfies.
        wider = np.vstack([H, rows[[*kept, j]]])
        with suppress(TruesizeError):
            kept += [j] * (len(fit._hypothesis((wider, wider @ fit._estimate)).h) == len(wider))
    return rows[kept], values[kept]


@_storage.storable("lagged sampler")
@dataclass(frozen=True, eq=False)
class LaggedSampler(Sampler):
    """The core runs the usual and the default tests. The others, which take the lags as fixed, fit
    each sample as a user would.
    """

    fit: Recursive
    fixed: Sampler
    """The model's own, which gives the errors."""
    H: Floats
    h: Floats
    held: Floats
    held_values: Floats
    """The true values of those combinations. The others are fitted under the hypothesis."""
    as_published: bool

    usual_methods = ("uncorrected", "auto")
    terms_cost = 1000.0

    def __reduce__(self) -> _storage.Reduced:
        return _storage.reduce(self)

    @property
    def auto(self) -> Auto:
        return Auto(if_normal=self.fixed.auto.under("normal").default)

    def cost(self) -> float:
        return self.fit._lagged.cost(len(self.h))

    def reference(self, alternative: str) -> NamedLaw | None:
        return self.fixed.reference(alternative)

    def fixed_law(self, method: str) -> Law | None:
        return self.fixed.fixed_law(method) if method in USUAL else None

    def samples(
        self, effect: Floats, errors: Errors, methods: Collection[str], run: Run
    ) -> Samples:
        def tested(method: str) -> list[Outcome | None]:
            return self._refits(effect, errors, Options(method, 999), "two-sided", run)

        if self.fit._is_ranked_as_shown or not methods:
            statistic = self._simulate(effect, errors, None, run).statistic
        else:
            statistic = np.array([o.statistic if o else np.nan for o in tested("uncorrected")])
        return Samples(statistic, law=lambda method: KnownPvalues(_pvalues(tested(method))))

    def nested(self, effect: Floats, errors: Errors, nested: Resampling, run: Run) -> Nested:
        if nested.draws and nested.scheme != "normal":
            return self._simulate(effect, errors, nested, run)
        method = "bootstrap" if nested.draws else "sandwich"
        options = Options(method, max(nested.draws, 1), resample=nested.scheme)
        found = self._refits(effect, errors, options, nested.alternative, run)
        figures = {
            "pvalue": _pvalues(found),
            "statistic": [o.statistic if o else np.nan for o in found],
            "effective_blocks": [o.details.get("effective_blocks", 1.0) if o else 1 for o in found],
        }
        return cast("Nested", SimpleNamespace(**{k: np.array(v) for k, v in figures.items()}))

    def drawing(self, errors: Errors) -> Drawing:
        return self.fixed.drawing(errors)

    def responses(self, mean: Mean, effect: Floats, errors: Errors, run: Run) -> Floats:
        return self._series(effect, errors, run)[:, : len(self.fit._sample.equations)]

    def _series(self, effect: Floats, errors: Errors, run: Run) -> Floats:
        """By sample: the responses, and then the lags."""
        sample = self.fit._sample
        with explaining(sample):
            series = self.fit._lagged.samples(self._truth(effect, errors, run), run)
        return sample.unweighted(series.reshape(run.count, -1, len(sample.rows)))

    def drawn(self, effect: Floats, errors: Errors, run: Run) -> list[Sample]:
        sample, columns = self.fit._sample, lag_columns(self.fit._sample)
        samples = []
        for own in self._series(effect, errors, run):
            count = len(sample.equations)
            regressors = [equation.X.copy() for equation in sample.equations]
            for (i, j), lag in zip(columns, own[count:], strict=True):
                regressors[i][:, j] = lag
            parts = zip(sample.equations, own[:count], regressors, strict=True)
            samples.append(
                replace(sample, equations=tuple(replace(e, y=y, X=X) for e, y, X in parts))
            )
        return samples

    @cached_property
    def _hypothesis(self) -> Hypothesis:
        return Hypothesis(self.H, self.h, "H b = h")

    @cached_property
    def _path(self) -> Callable[[tuple[float, ...]], NullFit]:
        """The true coefficients' fit, for each effect."""
        H, model, values = np.vstack([self.H, self.held]), self.fit._lagged, self.held_values
        return cache(lambda effect: model.null_fit(H, np.append(self.h + effect, values)))

    def _truth(
        self, effect: Floats, errors: Errors, run: Run
    ) -> tuple[list[float], Floats, ErrorProcess]:
        null, sample = self._path(tuple(effect)), self.fit._sample
        zero = np.zeros((len(sample.equations), len(sample.rows)))
        drawn = self.fixed.responses(Mean(zero, zero[None], None), np.zeros(1), errors, run)
        return null.gamma, null.residuals, ErrorProcess(Errors(given=drawn.ravel()))

    def _simulate(
        self, effect: Floats, errors: Errors, nested: Resampling | None, run: Run
    ) -> Nested:
        with explaining(self.fit._sample):
            tested = (self.H, self.h if nested else effect)
            return self.fit._lagged.study(tested, self._truth(effect, errors, run), nested, run)

    def _refits(
        self, effect: Floats, errors: Errors, options: Options, alternative: str, run: Run
    ) -> list[Outcome | None]:
        """None for a sample that has no fit or no test, which a study counts as failed."""
        found: list[Outcome | None] = []
        for place, sample in enumerate(self.drawn(effect, errors, run)):
            seed = (run.seed * 1_000_003 + run.first + place + 1) % 2**63
            own = options._replace(seed=seed, threads=1, as_published=self.as_published)
            try:
                plan = self.fit._refitted(sample)._fixed_plan(self._hypothesis, own)
                found.append(plan.tester().test(alternative))
            except TruesizeError:
                found.append(None)
        return found


def _pvalues(outcomes: list[Outcome | None]) -> Floats:
    return np.array([outcome.pvalue if outcome else np.nan for outcome in outcomes])
