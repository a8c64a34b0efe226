"""The public `true_size` and `power` of every fit."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._base import checks
from .._base.errors import TruesizeError
from .experiment import Experiment
from .request import Request
from .settings import LEVELS, run_study

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .result import Study


class StudyMethods:
    """Gives a fit its studies, in return for `_experiment`."""

    def _own_options(self) -> dict[str, tuple[Any, ...]]:
        """The values that each of the family's own test options may take, default first."""
        return {}

    def _experiment(self, request: Request) -> Experiment:
        raise NotImplementedError

    def true_size(
        self,
        hypothesis: Any,
        *,
        reps: int = 10_000,
        methods: str | Sequence[str] | None = None,
        truth: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        errors: str | tuple[str, float] = "normal",
        levels: float | Sequence[float] = LEVELS,
        alternative: str = "two-sided",
        draws: int = 199,
        as_published: bool = False,
        keep_statistics: bool = False,
        seed: int = 0,
        threads: int | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Study:
        """Simulate how often each test rejects a true hypothesis, on this fit's regressors.

        Parameters
        ----------
        hypothesis : str or (H, h)
            As for `test`. The samples are drawn so that it holds.
        reps : int
            The number of samples.
        methods : str or list of str, optional
            The tests to compare, named as for `test`.
        truth : dict or list of dict, optional
            Nuisance parameters to use in place of the estimates, such as ``{"rho": 0.8}``. A list
            is a grid: the study is run at each entry, on the same random numbers.
        errors : str or (str, float)
            ``"normal"``, ``"t"``, ``"multivariate-t"`` or ``"skewed"`` (a centred chi-square).
            The degrees of freedom are 5, 5 and 2 unless given, as in ``("t", 3)`` or ``"t(3)"``.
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
        **options
            Further keywords of this model's `test`.

        Returns
        -------
        Study
        """
        return run_study(
            self._experiment,
            hypothesis,
            reps=reps,
            methods=methods,
            truth=truth,
            errors=errors,
            levels=levels,
            alternative=alternative,
            draws=draws,
            as_published=as_published,
            keep_statistics=keep_statistics,
            seed=seed,
            threads=threads,
            executor=executor,
            checkpoint=checkpoint,
            progress=progress,
            options=checks.own_options(options, self._own_options(), _SETTINGS),
        )

    def power(self, hypothesis: Any, effects: Any = None, **settings: Any) -> Study:
        """Simulate how often each test rejects a false hypothesis, on this fit's regressors.

        Parameters
        ----------
        hypothesis : str or (H, h)
            As for `test`.
        effects : float or list
            True values of H b - h: for ``"x = 1"``, the effect 0.2 makes the coefficient 1.2. Each
            is a number, used for every restriction, or a list with a number per restriction. The
            effect 0 is always simulated too, to give the size and the size-adjusted power.
        **settings
            The keywords of `true_size`.

        Returns
        -------
        Study
        """
        if effects is None:
            raise TruesizeError("power needs effects, such as effects=[0.1, 0.2].")
        shared = {name: settings.pop(name) for name in _SETTINGS if name in settings}
        options = checks.own_options(settings, self._own_options(), _SETTINGS)
        return run_study(self._experiment, hypothesis, effects=effects, options=options, **shared)


_SETTINGS = tuple(StudyMethods.true_size.__kwdefaults__ or ())
