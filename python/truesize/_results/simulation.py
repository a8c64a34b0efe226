"""A fit's `simulate`, and the experiment that its studies run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .._base import checks
from .._base.engine import Run
from .._base.errors import TruesizeError
from .._base.types import ErrorsLike, Floats, HypothesisLike, Truth
from .._inference import METHODS, Hypothesis
from .._study import Experiment, FitExperiment, Mean, Request, Sampler, error_law
from .._study.own import OwnExperiment, Source
from .._study.request import OwnErrors
from .diagnostics import Diagnostics

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_MOST_VALUES = 500_000_000


class Simulation(Diagnostics):
    @property
    def _estimate(self) -> Floats:
        raise NotImplementedError

    @property
    def _covariance(self) -> Floats:
        raise NotImplementedError

    @property
    def _methods(self) -> tuple[str, ...]:
        return METHODS

    def _sampler(self, hypothesis: Hypothesis, request: Request) -> Sampler:
        raise NotImplementedError

    @checks.with_hints
    def simulate(
        self,
        reps: int = 1_000,
        *,
        hypothesis: HypothesisLike | None = None,
        effect: ArrayLike = 0.0,
        truth: Truth | None = None,
        errors: ErrorsLike | OwnErrors = "normal",
        seed: int = 0,
        threads: int | None = None,
    ) -> Floats:
        """Draw responses: the very samples of `true_size` and `power` with the same arguments.

        Parameters
        ----------
        hypothesis, effect
            The samples have H b - h = `effect`. Without a hypothesis they come from the estimates.
        truth, errors, seed, threads
            As for `true_size`.

        Returns
        -------
        array
            Samples by rows, or for a system samples by periods by equations, in the order of
            `resid`. Where regressors are endogenous, the last axis has every endogenous variable.
        """
        reps = checks.whole_number("reps", reps, 1, checks.MAX_REPLICATIONS)
        run = Run(checks.seed(seed), reps, threads=checks.threads(threads))
        if not isinstance(truth, Mapping | None):
            raise TruesizeError(f"truth must be a dict, such as {{'rho': 0.5}}, not {truth!r:.80}.")
        options = self._checked_own(dict.fromkeys(("statistic", "cov", "sigma_one")))
        law = error_law(errors, has_residuals=True)
        request = Request(hypothesis, ("uncorrected",), dict(truth or {}), law, options=options)
        request = self._drawn(request)
        if hypothesis is None and np.any(effect):
            raise TruesizeError("An effect is a distance from a hypothesis. Give hypothesis= too.")
        tested = self._at_estimate(request) if hypothesis is None else self._hypothesis(hypothesis)
        source = self._source(tested, self._sampler(tested, request), request)
        checks.within_limit(
            "values to draw", reps * source.mean.under_hypothesis.size, _MOST_VALUES
        )
        sizes = checks.numbers("effect", effect, (len(tested.h),))
        batches = source.batches(run, errors if callable(errors) else None)
        return np.concatenate([source.responses(sizes, *batch) for batch in batches])

    def _simulated_names(self) -> Sequence[str]:
        """Of the last axis of `simulate`."""
        return [equation.name for equation in self._sample.equations]

    def _experiment(self, request: Request) -> Experiment:
        request, hypothesis = self._drawn(request), self._hypothesis(request.hypothesis)
        sampler = self._sampler(hypothesis, request)
        built_in = FitExperiment.of(sampler, request, self._methods)
        if not (request.own_tests or request.own_errors):
            return built_in
        return OwnExperiment.of(built_in, self._source(hypothesis, sampler, request), request)

    def _at_estimate(self, request: Request) -> Hypothesis:
        """A hypothesis that a sampler can take, and that changes nothing."""
        if not self._has_response:
            raise TruesizeError("Without a response there are no estimates. Give hypothesis=.")
        for j in reversed(range(len(self._names))):
            with suppress(TruesizeError):
                own = self._hypothesis((np.eye(1, len(self._names), j), self._estimate[j]))
                self._sampler(own, request)
                return own
        return self._hypothesis((np.eye(1, len(self._names)), self._estimate[0]))

    def _source(self, hypothesis: Hypothesis, sampler: Sampler, request: Request) -> Source:
        sample, count = self._sample, len(hypothesis.h)
        base = np.zeros((len(sample.equations), len(sample.rows)))
        mean = Mean(base, np.zeros((count, *base.shape)), sample.weights)
        if not self._has_fixed_regressors:
            return Source(sampler, mean, request.errors, self._is_system)
        coef, regressors = np.zeros(len(self._names)), [own.X for own in sample.equations]
        if self._has_response:
            coef, observed = self._estimate, np.array(self._responses())
            base += observed - sample.unweighted(self._residuals.T)
        changes = self._changes(hypothesis, coef)
        parts = np.split(changes, np.cumsum([X.shape[1] for X in regressors])[:-1])
        moves = np.stack([(X @ own).T for X, own in zip(regressors, parts, strict=True)], axis=1)
        mean = Mean(base + moves[0], moves[1:], sample.weights)
        return Source(sampler, mean, request.errors, self._is_system)

    def _changes(self, hypothesis: Hypothesis, coef: Floats) -> Floats:
        """By column: the least change in `coef`, in units of each regressor's size, that makes the
        hypothesis true, and then that for a unit of each restriction's effect."""
        both = [hypothesis, *filter(None, [self._imposed])]
        H, h = np.vstack([own.H for own in both]), np.concatenate([own.h for own in both])
        sizes = np.concatenate([np.abs(own.X).max(0) for own in self._sample.equations])
        lengths = np.abs(H / sizes).max(1)
        inverse = np.linalg.pinv(H / sizes / lengths[:, None]) / lengths / sizes[:, None]
        return np.column_stack([inverse @ (h - H @ coef), inverse[:, : len(hypothesis.h)]])
