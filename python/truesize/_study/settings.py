"""From a user's options to a plan, and from the plan to a result."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import checks
from .._base.errors import TruesizeError, warn
from .._base.types import Floats
from .experiment import Experiment
from .request import Request, error_law

if TYPE_CHECKING:
    from .result import Study

LEVELS = (0.01, 0.05, 0.1)
MAX_CELLS = 10_000
_TOLERATED_FAILURES = 0.01
MAX_KEPT_STATISTICS = 500_000_000


def run_study(
    experiment_for: Callable[[Request], Experiment],
    hypothesis: Any = None,
    *,
    subject: str | None = None,
    effects: Any = None,
    reps: Any = 10_000,
    methods: Any = None,
    truth: Any = None,
    errors: Any = "normal",
    levels: Any = LEVELS,
    alternative: Any = "two-sided",
    draws: Any = 199,
    as_published: Any = False,
    keep_statistics: Any = False,
    seed: Any = 0,
    threads: Any = None,
    executor: Any = None,
    checkpoint: Any = None,
    progress: Any = None,
    options: Mapping[str, Any] | None = None,
) -> Study:
    """Check the options, which `StudyMethods.true_size` describes, and run the study.

    `subject` says in the printed result what is tested, where `hypothesis` is not text.
    """
    from .driver import simulate
    from .plan import Plan
    from .result import Setting, Study

    reps = checks.whole_number("reps", reps, 1, checks.MAX_REPLICATIONS)
    seed, threads = checks.seed(seed), checks.threads(threads)
    keep_statistics = checks.flag("keep_statistics", keep_statistics)
    progress = None if progress is None else checks.flag("progress", progress)
    levels, truths, law = _levels(levels), _truths(truth), error_law(errors)
    _check_places(executor, checkpoint)
    shared: dict[str, Any] = {
        "methods": _methods(methods),
        "errors": law,
        "alternative": checks.choice("alternative", alternative, ("two-sided", "greater", "less")),
        "draws": checks.whole_number("draws", draws, 1, checks.MAX_DRAWS),
        "as_published": checks.flag("as_published", as_published),
        "options": options or {},
    }
    experiments = tuple(experiment_for(Request(hypothesis, truth=t, **shared)) for t in truths)
    if alternative != "two-sided" and experiments[0].restrictions > 1:
        raise TruesizeError(
            f"A one-sided test takes one restriction, not {experiments[0].restrictions}. Study "
            "them one at a time, or leave out alternative=."
        )
    sizes = _effects(effects, experiments[0].restrictions)
    cells = len(experiments) * len(sizes)
    checks.within_limit("combinations of truth and effect", cells, MAX_CELLS)
    if keep_statistics:
        checks.within_limit("statistics to keep", cells * reps, MAX_KEPT_STATISTICS)

    plan = Plan(experiments, sizes, levels, reps, seed, keep_statistics)
    counts = simulate(plan, threads, executor, checkpoint, progress)
    if counts.failed.max() > _TOLERATED_FAILURES * reps:
        warn(
            f"Up to {counts.failed.max() / reps:.1%} of the samples failed, so the rates may be "
            "off by as much. The column `failed` counts them."
        )
    text = subject or (hypothesis if isinstance(hypothesis, str) else "H b = h")
    is_grid = not (truth is None or isinstance(truth, Mapping))
    setting = Setting(text, shared["alternative"], law, shared["as_published"], truths, is_grid)
    return Study(plan, counts, setting)


def _as_list(value: Any) -> list[Any]:
    is_single = isinstance(value, str | Mapping) or not isinstance(value, Iterable)
    return [value] if is_single or getattr(value, "ndim", 1) == 0 else list(value)


def _methods(methods: Any) -> tuple[str, ...] | None:
    if methods is None:
        return None
    names = _as_list(methods)
    if not names or not all(isinstance(name, str) for name in names):
        raise TruesizeError(f"methods must be a list of one or more names, not {methods!r:.80}.")
    return tuple(dict.fromkeys(names))


def _levels(levels: Any) -> tuple[float, ...]:
    checked = {checks.probability("Each of levels", level) for level in _as_list(levels)}
    if not checked:
        raise TruesizeError("levels is empty; give one or more, such as levels=[0.05].")
    return tuple(sorted(checked))


def _truths(truth: Any) -> tuple[dict[str, Any], ...]:
    points = _as_list({} if truth is None else truth)
    named = all(isinstance(p, Mapping) and all(isinstance(k, str) for k in p) for p in points)
    if not points or not named:
        raise TruesizeError(
            "truth must be a dict of parameter values, such as {'rho': 0.5}, or for a grid a list "
            f"of such dicts, not {truth!r:.80}."
        )
    checks.within_limit("entries in truth", len(points), MAX_CELLS)
    return tuple(dict(point) for point in points)


def _effects(effects: Any, restrictions: int) -> Floats:
    """A row per distinct effect. The first is zero."""
    rows = [(0.0,) * restrictions]
    if effects is not None:
        if restrictions == 0:
            raise TruesizeError("This test has no effect to set. Give the alternative in truth.")
        given = _as_list(effects)
        if not given:
            raise TruesizeError("effects is empty; give one or more, such as effects=[0.1, 0.2].")
        name = "Each of effects (one number, or one per restriction)"
        rows += [tuple(checks.numbers(name, effect, (restrictions,))) for effect in given]
    return np.array(list(dict.fromkeys(rows)))


def _check_places(executor: Any, checkpoint: Any) -> None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TruesizeError(
            f"executor must be a concurrent.futures executor, not {executor!r:.80}. To use several "
            "threads of this process, pass threads= instead."
        )
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise TruesizeError(f"checkpoint must be the path of a file, not {checkpoint!r:.80}.")
