"""The public `true_size` and `power` of every fit."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from .._base import checks
from .._base.errors import TruesizeError
from .._base.types import (
    Alternative,
    ErrorsLike,
    FimlCovariance,
    FimlStatistic,
    HypothesisLike,
    Resample,
    Truth,
)
from .experiment import Experiment
from .request import Methods, OwnErrors, Request
from .settings import LEVELS, run_study

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from numpy.typing import ArrayLike

    from .result import Study

_OWN = ("statistic", "cov", "sigma_one")


class StudyMethods:
    """Gives a fit its studies, in return for `_experiment`."""

    def _own_options(self) -> checks.Choices:
        return {}

    def _checked_own(self, given: Mapping[str, object]) -> dict[str, str | bool]:
        return checks.own_options({name: given[name] for name in _OWN}, self._own_options())

    def _study_notes(self, request: Request) -> tuple[str, ...]:
        """What the samples assume."""
        return ()

    def _experiment(self, request: Request) -> Experiment:
        raise NotImplementedError

    @checks.with_hints
    def true_size(
        self,
        hypothesis: HypothesisLike,
        *,
        reps: int = 10_000,
        methods: Methods | None = None,
        truth: Truth | Sequence[Truth] | None = None,
        errors: ErrorsLike | OwnErrors = "normal",
        levels: float | Sequence[float] = LEVELS,
        alternative: Alternative = "two-sided",
        draws: int = 199,
        as_published: bool = False,
        keep_statistics: bool = False,
        seed: int = 0,
        threads: int | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        resample: Resample = "auto",
        statistic: FimlStatistic | None = None,
        cov: FimlCovariance | None = None,
        sigma_one: bool | None = None,
    ) -> Study:
        """Simulate how often each test rejects a true hypothesis, on this fit's regressors.

        Parameters
        ----------
        hypothesis : str or (H, h)
            As for `test`. The samples are drawn so that it holds.
        reps : int
            The number of samples.
        methods : list, optional
            The tests to compare, named as for `test`. A test of your own is a function from a
            batch of responses, as `simulate` gives them, to their p-values; ``{"name": test}``
            names it.
        truth : dict or list of dict, optional
            Nuisance parameters to use in place of the estimates, such as ``{"rho": 0.8}``.
            ``"scale"`` multiplies each period's innovations. A list is a grid: the study is run
            at each entry, on the same random numbers.
        errors : str, (str, float) or function
            ``"normal"``, ``"t"``, ``"multivariate-t"`` or ``"skewed"`` (a centred chi-square).
            The degrees of freedom are 5, 5 and 2 unless given, as in ``("t", 3)`` or ``"t(3)"``.
            ``"residuals"`` are the fit's own, with a random sign for each period.
            A function ``(rng, shape)`` returns shocks of unit variance in place of a law's.
        levels : float or list of float
            The nominal levels. A test rejects when its p-value is at most the level.
        alternative, as_published
            As for `test`.
        draws : int
            The draws of the bootstrap inside each sample.
        keep_statistics : bool
            Keep every sample's statistic in `Study.statistics`, at 8 bytes each.
        seed : int
            Fixes the results, whatever the threads, executor or checkpoint.
        threads : int, optional
            The most threads to use: by default every processor, or one per task of an executor.
        executor : concurrent.futures.Executor, optional
            Where to run the samples, such as a process pool or a Dask client's executor.
        checkpoint : path, optional
            A file in which progress is saved. The same call resumes from it.
        progress : bool, optional
            Whether to show a bar. By default a long study shows one in a terminal or notebook.
        resample, statistic, cov, sigma_one
            As for `test`.

        Returns
        -------
        Study
        """
        return self._study(locals())

    @checks.with_hints
    def power(
        self,
        hypothesis: HypothesisLike,
        effects: ArrayLike | None = None,
        *,
        reps: int = 10_000,
        methods: Methods | None = None,
        truth: Truth | Sequence[Truth] | None = None,
        errors: ErrorsLike | OwnErrors = "normal",
        levels: float | Sequence[float] = LEVELS,
        alternative: Alternative = "two-sided",
        draws: int = 199,
        as_published: bool = False,
        keep_statistics: bool = False,
        seed: int = 0,
        threads: int | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        resample: Resample = "auto",
        statistic: FimlStatistic | None = None,
        cov: FimlCovariance | None = None,
        sigma_one: bool | None = None,
    ) -> Study:
        """Simulate how often each test rejects a false hypothesis, on this fit's regressors.

        `effects` are true values of H b - h: for ``"x = 1"``, the effect 0.2 makes the coefficient
        1.2. Each is a number, used for every restriction, or a list with a number per restriction.
        The effect 0 is always simulated too, to give the size and the size-adjusted power. The
        other arguments are those of `true_size`.
        """
        if effects is None:
            raise TruesizeError("power needs effects, such as effects=[0.1, 0.2].")
        return self._study(locals())

    def _study(self, given: Mapping[str, object]) -> Study:
        return run_study(self._experiment, given, self._checked_own(given), notes=self._study_notes)
