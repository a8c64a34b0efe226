"""A user's own tests and errors, as functions of batches, in a study beside the built-in ones."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._base import checks
from .._base.engine import Errors, Run
from .._base.errors import TruesizeError
from .._base.types import Floats
from .._storage import fingerprint, storable
from .drawing import Mean
from .experiment import NamedLaw, Outcomes
from .request import OWN, OwnErrors, OwnTest, Request
from .sampling import FitExperiment, Sampler

_CELLS = 2**21
"""The most values in a batch."""
_BLOCK = 64
"""The most samples that one generator of the user's errors serves."""
_COST = 2e7
"""High enough that the driver calls the user's functions from one thread."""


@storable("source of samples")
@dataclass(frozen=True, eq=False)
class Source:
    """A study's samples, as arrays."""

    sampler: Sampler
    mean: Mean
    errors: Errors
    is_system: bool

    def batches(self, run: Run, own: OwnErrors | None) -> Iterator[tuple[Errors, Run]]:
        shape = self.sampler.drawing(self.errors).shocks
        size = max(_CELLS // max(self.mean.under_hypothesis.size, int(np.prod(shape))), 1)
        for start in range(0, run.count, size):
            part = replace(run, first=run.first + start, count=min(size, run.count - start))
            if own is None or self.errors.law != OWN:
                yield self.errors, part
            else:
                yield replace(self.errors, given=_shocks(own, shape, min(_BLOCK, size), part)), part

    def responses(self, effect: Floats, errors: Errors, run: Run) -> Floats:
        found = self.sampler.responses(self.mean, effect, errors, run)
        is_single = found.shape[1] == 1 and not self.is_system
        return np.ascontiguousarray(found[:, 0] if is_single else found.transpose(0, 2, 1))


def _shocks(own: OwnErrors, shape: tuple[int, ...], block: int, run: Run) -> Floats:
    """Whole blocks have generators of their own, so a sample depends on the seed and its index."""
    first, drawn = run.first // block, []
    for index in range(first, (run.first + run.count - 1) // block + 1):
        try:
            values = own(np.random.default_rng([run.seed, index]), (block, *shape))
        except TypeError as error:
            raise TruesizeError(
                f"The sampler failed ({error}). It is called as errors(rng, shape), like "
                "lambda rng, shape: rng.laplace(scale=0.5**0.5, size=shape)."
            ) from error
        if np.shape(values) != (block, *shape):
            raise TruesizeError(
                f"The sampler gave the shape {np.shape(values)}, not {(block, *shape)}. Return an "
                "array of the shape that it is given."
            )
        drawn.append(checks.numbers("The sampler's result", values).copy())
    kept = np.concatenate(drawn)[run.first - first * block :][: run.count]
    return np.ascontiguousarray(np.moveaxis(kept, 1, -1))


def _pvalues(name: str, test: OwnTest, responses: Floats) -> Floats:
    given = test(responses.copy())
    try:
        found = np.array(given, dtype=float)
    except (TypeError, ValueError):
        found = np.empty(())
    is_verdict = np.asarray(given).dtype == bool if found.ndim else False
    if found.shape != responses.shape[:1] or is_verdict or ((found < 0) | (found > 1)).any():
        raise TruesizeError(
            f"The test {name!r} was given responses of shape {responses.shape}, and must return "
            f"{len(responses):,} p-values from 0 to 1, or NaN for a sample where it fails. It "
            f"returned {given!r:.80}."
        )
    return found


@storable("own experiment")
@dataclass(eq=False)
class OwnExperiment:
    built_in: FitExperiment
    source: Source
    methods: tuple[str, ...]
    behaviour: str = ""
    """A digest of what the functions do, by which a checkpoint knows them."""
    tests: Mapping[str, OwnTest] = field(init=False)
    sampler: OwnErrors | None = field(init=False)

    @classmethod
    def of(cls, built_in: FitExperiment, source: Source, request: Request) -> OwnExperiment:
        own = cls(built_in, source, request.listed or built_in.methods)
        own.tests, own.sampler = request.own_tests, request.own_errors
        # A function with randomness of its own is known by its name alone.
        first, second = own._trial(), own._trial()
        own.behaviour = fingerprint(
            [a if a == b else "" for a, b in zip(first, second, strict=True)]
        )
        return own

    @property
    def restrictions(self) -> int:
        return self.built_in.restrictions

    def cost(self) -> float:
        return self.built_in.cost() + _COST

    def reference(self) -> NamedLaw | None:
        return self.built_in.reference()

    def critical_values(self, levels: Floats) -> Mapping[str, Floats]:
        found = self.built_in.critical_values(levels)
        return {name: values for name, values in found.items() if name not in self.tests}

    def run(self, effect: Floats, run: Run) -> Outcomes:
        parts = []
        for errors, part in self.source.batches(run, self.sampler):
            found = replace(self.built_in, errors=errors).run(effect, part)
            scores = dict(zip(self.built_in.methods, found.scores, strict=True))
            if self.tests:
                responses = self.source.responses(effect, errors, part)
                scores |= {n: -_pvalues(n, test, responses) for n, test in self.tests.items()}
            failed = np.zeros(part.count) if found.unconverged is None else found.unconverged
            parts.append([found.statistic, failed, *(scores[name] for name in self.methods)])
        statistic, unconverged, *listed = np.hstack(parts)
        return Outcomes(statistic, listed, unconverged > 0)

    def _trial(self) -> list[str]:
        """Rounded, since a study may resume on another processor."""
        errors, run = next(self.source.batches(Run(0, 8, threads=1), self.sampler))
        responses = self.source.responses(np.zeros(self.restrictions), errors, run)
        found = [responses[0], *(_pvalues(n, test, responses) for n, test in self.tests.items())]
        return [" ".join(f"{value:.4g}" for value in own.ravel()[:1000]) for own in found]
