"""From a user's options to a plan, and from the plan to a result."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._base import checks
from .._base.errors import TruesizeError, warn
from .._base.types import Floats
from .experiment import Experiment
from .request import OwnTest, Request, error_law

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .result import Study

LEVELS = (0.01, 0.05, 0.1)
MAX_CELLS = 10_000
_TOLERATED_FAILURES = 0.01
MAX_KEPT_STATISTICS = 500_000_000
_RESUMED = (
    "The checkpoint was begun by an earlier release, so the study is finished as it was begun: its "
    "bootstrap draws normal errors unless resample='signs' was given, and auto follows that "
    "release's rule. To study today's default test, give another path."
)


def run_study(
    experiment_for: Callable[[Request], Experiment],
    given: Mapping[str, object],
    options: Mapping[str, str | bool],
    subject: str | None = None,
    notes: Callable[[Request], tuple[str, ...]] = lambda _: (),
    scenarios: Mapping[str, Callable[[Request], Request]] | None = None,
) -> Study:
    """Check the arguments of `true_size` or `power`, and run the study.

    `subject` says in the printed result what is tested, where there is no hypothesis. With
    `scenarios`, the study is run as each of them changes it.
    """
    from .checkpoint import Checkpoint
    from .driver import simulate
    from .plan import Plan
    from .result import Setting, Study
    from .stress import Stress

    reps = checks.whole_number("reps", given["reps"], 1, checks.MAX_REPLICATIONS)
    seed, threads = checks.seed(given["seed"]), checks.threads(given["threads"])
    keep_statistics = checks.flag("keep_statistics", given["keep_statistics"])
    progress = None if given["progress"] is None else checks.flag("progress", given["progress"])
    levels, truths, executor = _levels(given["levels"]), _truths(given["truth"]), given["executor"]
    path = _checked_places(executor, given["checkpoint"])
    checkpoint = None if path is None else Checkpoint(path)
    methods = _methods(given["methods"])
    own_tests = {name: test for name, test in (methods or {}).items() if test}
    built_in = tuple(name for name in methods or () if name not in own_tests)
    own_errors = given["errors"] if callable(given["errors"]) else None
    _require_pickled(executor, [*own_tests.values(), own_errors])
    request = Request(
        given.get("hypothesis"),
        None if methods is None else built_in or ("uncorrected",),
        {},
        error_law(given["errors"], has_residuals=subject is None),
        checks.choice("alternative", given.get("alternative", "two-sided"), checks.ALTERNATIVES),
        checks.whole_number("draws", given["draws"], 1, checks.MAX_DRAWS),
        checks.flag("as_published", given["as_published"]),
        options,
        checks.choice("resample", given.get("resample", "auto"), checks.SCHEMES),
        is_released=checkpoint is not None and checkpoint.format == 1,
        own_tests=own_tests,
        own_errors=own_errors,
        listed=tuple(methods or ()),
    )
    requests = [replace(request, truth=truth) for truth in truths]
    remarks = dict.fromkeys(note for own in requests for note in notes(own))
    if scenarios:
        if len(truths) > 1:
            raise TruesizeError("stress() takes one truth. Call it once for each.")
        requests = [change(requests[0]) for change in scenarios.values()]
        truths = tuple({"scenario": name} for name in scenarios)
    experiments = tuple(map(experiment_for, requests))
    if own_tests.keys() - set(experiments[0].methods):
        raise TruesizeError("This study takes only the names of built-in tests in methods.")
    if request.alternative != "two-sided" and experiments[0].restrictions > 1:
        raise TruesizeError(
            f"A one-sided test takes one restriction, not {experiments[0].restrictions}. Study "
            "them one at a time, or leave out alternative=."
        )
    sizes = _effects(given.get("effects"), experiments[0].restrictions)
    cells = len(experiments) * len(sizes)
    checks.within_limit("combinations of truth and effect", cells, MAX_CELLS)
    if keep_statistics:
        checks.within_limit("statistics to keep", cells * reps, MAX_KEPT_STATISTICS)

    plan = Plan(experiments, sizes, levels, reps, seed, keep_statistics)
    counts = simulate(plan, threads, cast("Executor | None", executor), checkpoint, progress)
    if any(
        getattr(experiment, "released_digest", "") and {"auto", "bootstrap"} & {*experiment.methods}
        for experiment in experiments
    ):
        warn(_RESUMED)
        remarks[_RESUMED] = None
    if counts.failed.max() > _TOLERATED_FAILURES * reps:
        warn(
            f"Up to {counts.failed.max() / reps:.1%} of the samples failed, so the rates may be "
            "off by as much. The column `failed` counts them."
        )
    text = subject or (request.hypothesis if isinstance(request.hypothesis, str) else "H b = h")
    is_grid = bool(scenarios) or not (given["truth"] is None or isinstance(given["truth"], Mapping))
    facts = (request.alternative, request.errors, request.as_published, truths, is_grid)
    return (Stress if scenarios else Study)(plan, counts, Setting(text, *facts, tuple(remarks)))


def _as_list(value: object) -> list[Any]:
    is_single = isinstance(value, str | Mapping) or getattr(value, "ndim", 1) == 0
    return list(value) if isinstance(value, Iterable) and not is_single else [value]


def _methods(methods: object) -> dict[str, OwnTest | None] | None:
    """By name, with the function of each test of the user's own."""
    if methods is None:
        return None
    found: dict[str, OwnTest | None] = {}
    for item in _as_list(methods) or [methods]:
        if isinstance(item, str) and not found.get(item):
            found[item] = None
            continue
        if callable(item):
            item = {getattr(item, "__name__", "own").replace("<lambda>", "own"): item}
        if not (isinstance(item, Mapping) and item and all(map(callable, item.values()))):
            raise TruesizeError(
                "methods must be a list of one or more names, functions, or dicts that name "
                f"functions, all distinct, not {methods!r:.80}."
            )
        for name, test in item.items():
            if str(name) in found:
                raise TruesizeError(
                    f"Two of methods are named {name!r}. Name your own, as in {{'mine': test}}."
                )
            found[str(name)] = test
    return found


def _require_pickled(executor: object, functions: list[object]) -> None:
    if type(executor).__module__ == "concurrent.futures.process":
        try:
            pickle.dumps(functions)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TruesizeError(
                f"A process pool cannot be sent your function ({error!s:.200}). Define it with def "
                "at the top of a module, or use a thread pool or Dask."
            ) from None


def _levels(levels: object) -> tuple[float, ...]:
    checked = {checks.probability("Each of levels", level) for level in _as_list(levels)}
    if not checked:
        raise TruesizeError("levels is empty; give one or more, such as levels=[0.05].")
    return tuple(sorted(checked))


def _truths(truth: object) -> tuple[dict[str, object], ...]:
    points = _as_list({} if truth is None else truth)
    named = all(isinstance(p, Mapping) and all(isinstance(k, str) for k in p) for p in points)
    if not points or not named:
        raise TruesizeError(
            "truth must be a dict of parameter values, such as {'rho': 0.5}, or for a grid a list "
            f"of such dicts, not {truth!r:.80}."
        )
    checks.within_limit("entries in truth", len(points), MAX_CELLS)
    return tuple(dict(point) for point in points)


def _effects(effects: object, restrictions: int) -> Floats:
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


def _checked_places(executor: object, checkpoint: object) -> str | os.PathLike[str] | None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TruesizeError(
            f"executor must be a concurrent.futures executor, not {executor!r:.80}. To use several "
            "threads of this process, pass threads= instead."
        )
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise TruesizeError(f"checkpoint must be the path of a file, not {checkpoint!r:.80}.")
    return checkpoint
