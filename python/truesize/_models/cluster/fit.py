"""The result of `ols` with clusters or absorbed effects."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._base import checks
from ..._base.engine import Errors, Run
from ..._base.errors import TruesizeError, listing, warn
from ..._base.types import HypothesisLike, Method, Resample
from ..._inference import Hypothesis, Options
from ..._input.data import Sample
from ..._results.checks import Checks
from ..._storage import storable
from ..._study import FitExperiment, Request, Study, run_study
from ..._study.settings import LEVELS
from ..._study.stress import Scenarios
from . import diagnostics, wording
from .laws import Laws, methods_for, methods_of
from .model import Model
from .plan import ClusterPlan
from .sampler import ClusterSampler, PlaceboSampler
from .sandwich import SandwichFit
from .treatment import Treatment
from .truth import Truth

if TYPE_CHECKING:
    from concurrent.futures import Executor

_PLACEBO = (
    "Each sample keeps the real response and gives every cluster another's treatment. A sample "
    "fails if its placebo is collinear or rests on one cluster."
)


def cluster_fit(sample: Sample, cov: str, bootstrap: str) -> ClusterFit:
    if len(sample.clusters) == 2 and cov in ("cr0", "cr2"):
        raise TruesizeError(
            f"cov={cov!r} has no measured size with two-way clusters. Use the default, cov='cr3', "
            "or to match another program cov='cr1'."
        )
    model = Model(sample, cov, bootstrap)
    model.sandwich  # noqa: B018 (refuses collinear regressors now rather than at first use)
    if model.equation.y is not None:
        checks.representable(model.estimates.coefficients, model.estimates.std_errors)
    fit = ClusterFit(model)
    for message in fit._cautions():
        warn(message)
    return fit


@storable("cluster fit")
@dataclass(frozen=True, eq=False, repr=False)
class ClusterFit(SandwichFit):
    """A least-squares regression with clustered errors, absorbed effects or both.

    Its methods of testing are `analytic` (Student's or Hotelling's law on Bell and McCaffrey's
    degrees of freedom), `bootstrap`, `worst-case` (for several restrictions), `exact` (for one,
    under equal variances), `uncorrected` and `asymptotic`. A study's `truth` takes `variances`, the
    `correlation` within a cluster, and `rho`.
    """

    _model: Model

    @checks.with_hints
    def placebo(
        self,
        treatment: str | Sequence[str],
        hypothesis: HypothesisLike | None = None,
        *,
        reps: int = 1_000,
        methods: Method | Sequence[Method] | None = None,
        levels: float | Sequence[float] = LEVELS,
        draws: int = 199,
        keep_statistics: bool = False,
        seed: int = 0,
        threads: int | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        resample: Resample = "auto",
    ) -> Study:
        """Count how often each test finds an effect of a made-up treatment on the real response.

        Each replication gives every cluster the treatment's path in another, drawn without
        replacement, and fits again.

        Arguments not listed here are those of `true_size`.

        Parameters
        ----------
        treatment : str or list of str
            The regressors to move. `event` stands for all the dummies of an event study.
        hypothesis : optional
            On those regressors, with a right side of zero. By default that all have no effect.
        """
        given = {**locals(), "truth": None, "errors": Errors("real"), "as_published": False}
        self._require_response()
        moved = Treatment.of(self._sample, treatment)
        every = np.eye(len(self._names))[list(moved.columns)]
        tested = self._hypothesis((every, 0.0) if hypothesis is None else hypothesis)
        if tested.h.any() or np.delete(tested.H, moved.columns, axis=1).any():
            raise TruesizeError(
                f"A placebo does not make {tested.text!r:.200} true. Restrict only the "
                "treatment's coefficients, with zero on the right side."
            )
        names = listing(self._names.labels[j] for j in moved.columns)
        subject = f"placebo {names if hypothesis is None else tested.text}"

        def experiment(request: Request) -> FitExperiment:
            laws = Laws(self._model, tested.H, subject)
            if laws.is_blind:
                raise TruesizeError(laws.blindness())
            self._check_methods(laws, request)
            sampler = PlaceboSampler(self._model, tested.H, request.resample, request.draws, moved)
            methods = [m for m in self._methods_for(tested) if m != "exact"]
            return FitExperiment.of(sampler, request, methods)

        return run_study(experiment, given, {}, subject, lambda _: (_PLACEBO,))

    @property
    def _methods(self) -> tuple[str, ...]:
        return methods_of(self._model)

    def _methods_for(self, hypothesis: Hypothesis) -> tuple[str, ...]:
        return methods_for(self._model, len(hypothesis.h))

    def _plan(self, hypothesis: Hypothesis, options: Options) -> ClusterPlan:
        return ClusterPlan(Laws(self._model, hypothesis.H, hypothesis.text), hypothesis, options)

    def _table_plans(self, options: Options) -> Callable[[int, Hypothesis], ClusterPlan]:
        def plan(position: int, hypothesis: Hypothesis) -> ClusterPlan:
            laws = Laws(self._model, hypothesis.H, hypothesis.text, self._model.supports[position])
            return ClusterPlan(laws, hypothesis, options)

        return plan

    def _check_methods(self, laws: Laws, request: Request) -> None:
        for method in request.chosen_methods(("auto", *self._methods), ("auto",)):
            # A study may show how the usual tests fail on a blind cluster.
            if method not in ("uncorrected", "asymptotic"):
                laws.check(laws.resolved(method, request.resample))

    def _sampler(self, hypothesis: Hypothesis, request: Request) -> ClusterSampler:
        self._check_methods(Laws(self._model, hypothesis.H, hypothesis.text), request)
        if request.errors.law == "multivariate-t":
            raise TruesizeError("errors='multivariate-t' is for systems. Use errors='t'.")
        truth = Truth.of(self._model, request)
        return ClusterSampler(self._model, hypothesis.H, request.resample, request.draws, truth)

    def _scenarios(self, hypothesis: Hypothesis) -> tuple[Scenarios, str]:
        return diagnostics.scenarios(self._model, hypothesis.H)

    def _study_notes(self, request: Request) -> tuple[str, ...]:
        if not self._sample.clusters:
            return super()._study_notes(request)
        return (
            "The samples assume fixed regressors and independent clusters. Unless given, each "
            "cluster's variance and the correlation within it come from the residuals.",
        )

    def _checks(self, run: Run, only: Sequence[str] | None = None) -> Checks:
        return diagnostics.run_checks(self._model, self._error_model, run, only)

    def _description(self, options: Options) -> tuple[str, ...]:
        title = f"Least squares of {self._response_name()}, {self.nobs:,} rows"
        return (title, *self._effects_and_weights(), *wording.description(self._model, options))

    def _notes(self, options: Options) -> tuple[str, ...]:
        return (*self._persistence(), *wording.notes(self._model))
