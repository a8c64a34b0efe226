"""The experiment of every fit: its own tests, run on the samples that its sampler draws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from .._base.engine import Errors, Resampling, Run
from .._base.errors import TruesizeError
from .._base.types import Array, Floats, Values
from .._inference import Auto, Law, Reference, Tail, may_skip
from .._storage import storable
from .drawing import Drawing, Mean
from .experiment import NamedLaw, Outcomes
from .released import Released, is_negligible
from .request import Request
from .scores import critical_scores, pvalue_score, statistic_score

if TYPE_CHECKING:
    from .._core.engine import Nested


class Samples(NamedTuple):
    """The fits of a run, with an entry for each sample in every array."""

    statistic: Floats
    """As a study keeps it."""
    tested: Callable[[str], Floats] | None = None
    """The signed t or the F that a method refers to its law, if that is not `statistic`."""
    law: Callable[[str], Tail] | None = None
    """The law of a method for which the sampler has no fixed one."""
    unconverged: Array | None = None


class KnownPvalues(NamedTuple):
    """Stands for the law of a test whose p-values are found already."""

    found: Floats

    def pvalue(self, magnitude: Values) -> Floats:
        return self.found


class Sampler(ABC):
    """A design, a hypothesis and true parameters: a frozen `@storable` dataclass."""

    H: Floats
    usual_methods: ClassVar[tuple[str, ...]]
    terms_cost: ClassVar[float] = 1.0
    """Of a correction's terms, in samples."""

    @property
    def is_exact(self) -> bool:
        """Whether `analytic` answers for a bootstrap with normal draws too."""
        return False

    @property
    @abstractmethod
    def auto(self) -> Auto: ...

    @abstractmethod
    def cost(self) -> float:
        """Roughly the multiply-adds in one sample or one draw."""

    @abstractmethod
    def reference(self, alternative: str) -> NamedLaw | None: ...

    @abstractmethod
    def fixed_law(self, method: str) -> Law | None:
        """The method's law, if it is the same in every sample."""

    @abstractmethod
    def samples(
        self, effect: Floats, errors: Errors, methods: Collection[str], run: Run
    ) -> Samples:
        """With what these methods need, none of which is `auto`, `bootstrap` or `sandwich`."""

    @abstractmethod
    def nested(self, effect: Floats, errors: Errors, nested: Resampling, run: Run) -> Nested:
        """The same samples' bootstrap tests, or without draws their sandwich tests."""

    def drawing(self, errors: Errors) -> Drawing:
        """The errors that `samples` draws."""
        raise TruesizeError("This study's samples cannot be handed out, or take your own errors.")

    def responses(self, mean: Mean, effect: Floats, errors: Errors, run: Run) -> Floats:
        """Those of `samples`, by sample, equation and row."""
        return mean.plus(effect, self.drawing(errors).errors(run))

    def released(self, request: Request, methods: tuple[str, ...]) -> Released:
        """The study as a checkpoint of format 1 knows it. A newer model matches none."""
        return Released(type(self).__name__, {}, "bootstrap")


@storable("fit experiment")
@dataclass(frozen=True, eq=False)
class FitExperiment:
    sampler: Sampler
    methods: tuple[str, ...]
    errors: Errors
    alternative: str
    draws: int
    scheme: str
    auto: str
    """The method that `auto` stands for."""
    unless: str = ""
    """Where it bootstraps instead: `short` samples, or those in which this correction matters."""
    released_digest: str = ""

    @classmethod
    def of(cls, sampler: Sampler, request: Request, available: Collection[str]) -> FitExperiment:
        methods = request.chosen_methods(("auto", *available), sampler.usual_methods)
        default, if_long, _ = sampler.auto.under(request.resample)
        settings = (request.errors, request.alternative, request.draws, request.resample)
        auto = (default or if_long or "bootstrap", "short" if if_long and not default else "")
        own = cls(sampler, methods, *settings, *auto)
        if not request.is_released:
            return own
        old = sampler.released(request, methods)
        methods, scheme = old.methods or methods, "signs" if old.fields.get("signs") else "normal"
        # No study was begun with a scheme that the release lacked, so its digest must not match.
        digest = old.digest(request, methods) + "other" * (request.resample not in ("auto", scheme))
        return cls(sampler, methods, *settings[:3], scheme, old.auto, old.gauge, digest)

    @property
    def restrictions(self) -> int:
        return len(self.sampler.H)

    @cached_property
    def _used(self) -> list[str]:
        """The methods that run on every sample."""
        is_exact = self.sampler.is_exact and self.scheme == "normal"
        named = [self.auto if method == "auto" else method for method in self.methods]
        return ["analytic" if is_exact and method == "bootstrap" else method for method in named]

    @property
    def _may_bootstrap(self) -> bool:
        return "bootstrap" in self._used or (
            self.unless not in ("", "short") and "auto" in self.methods
        )

    def cost(self) -> float:
        closed = {*self._used} - {"bootstrap", "sandwich"}
        has_terms = any(self.sampler.fixed_law(method) is None for method in closed)
        extra = self.sampler.terms_cost * has_terms + self.draws * self._may_bootstrap
        return self.sampler.cost() * (1 + extra)

    def reference(self) -> NamedLaw | None:
        return self.sampler.reference(self.alternative)

    def critical_values(self, levels: Floats) -> Mapping[str, Floats]:
        laws = zip(self.methods, map(self._fixed_law, self.methods, self._used), strict=True)
        return {name: critical_scores(law, levels, self.alternative) for name, law in laws if law}

    def _fixed_law(self, name: str, used: str) -> Law | None:
        is_mixed = name == "auto" and self.unless
        return (
            None if used in ("bootstrap", "sandwich") or is_mixed else self.sampler.fixed_law(used)
        )

    def run(self, effect: Floats, run: Run) -> Outcomes:
        closed = {*self._used} - {"bootstrap", "sandwich"}
        samples = self.sampler.samples(effect, self.errors, closed, run)
        scores, is_mixed = (
            self._closed_scores(samples, closed),
            self.unless and "auto" in self.methods,
        )
        if "bootstrap" in self._used:
            scores["bootstrap"] = -self._nested(effect, run, self.draws).pvalue
        if "sandwich" in self._used or (is_mixed and self.unless == "short"):
            robust = self._nested(effect, run, 0)
            law = Reference(self.restrictions, robust.effective_blocks)
            scores["sandwich"] = pvalue_score(law, robust.statistic, self.alternative)
        named = dict(zip(self.methods, (scores[method] for method in self._used), strict=True))
        if is_mixed:
            if self.unless == "short":
                skips = may_skip(robust.effective_blocks, robust.largest_rho)
            else:
                skips = self._is_mild(samples)
            if fixed := self.auto in closed and self.sampler.fixed_law(self.auto):
                named["auto"] = pvalue_score(fixed, samples.statistic, self.alternative)
            named["auto"], chosen = named["auto"].copy(), np.flatnonzero(~skips).tolist()
            if "bootstrap" in scores:
                named["auto"][chosen] = scores["bootstrap"][chosen]
            elif chosen:
                named["auto"][chosen] = -self._nested(effect, run.only(chosen), self.draws).pvalue
        if "auto" in named and (is_mixed or self.auto == "bootstrap"):
            # A user could not test a sample that has no fit.
            named["auto"] = np.where(np.isnan(samples.statistic), np.nan, named["auto"])
        return Outcomes(samples.statistic, list(named.values()), samples.unconverged)

    def _closed_scores(self, samples: Samples, methods: Collection[str]) -> dict[str, Floats]:
        scores, plain = {}, statistic_score(samples.statistic, self.alternative)
        for method in methods:
            statistic = samples.tested(method) if samples.tested else samples.statistic
            if samples.law and self.sampler.fixed_law(method) is None:
                scores[method] = pvalue_score(samples.law(method), statistic, self.alternative)
            elif statistic is samples.statistic:
                scores[method] = plain
            else:
                scores[method] = statistic_score(statistic, self.alternative)
        return scores

    def _nested(self, effect: Floats, run: Run, draws: int) -> Nested:
        nested = Resampling(self.scheme, self.alternative, draws)
        return self.sampler.nested(effect, self.errors, nested, run)

    def _is_mild(self, samples: Samples) -> Array:
        plain = self.sampler.fixed_law("uncorrected")
        assert plain and samples.law
        return is_negligible(plain, samples.law(self.unless))
