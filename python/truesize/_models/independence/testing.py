"""From the user's options to the tests' results."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._base import checks
from ..._base.engine import Errors, Run
from ..._base.errors import TruesizeError, warn
from ..._base.types import ByName, Data, Equations, ErrorsLike, Floats, Labels
from ..._base.waiting import with_clock
from ..._core import independence as core
from ..._input.causes import explaining
from ..._input.data import Equation, Sample, system_sample
from ..._input.data.columns import label_text
from ..._input.rho import rho_values
from ..._study import error_law
from .design import (
    CHI_SQUARE,
    DEFAULT_DRAWS,
    FIRST_RATIO,
    HEADLINE,
    INDIVIDUAL,
    SEQUENTIAL,
    STATISTICS,
    WORK_LIMIT,
    Setting,
    Wanted,
    affordable,
    obstacles,
    prepared,
    require_testable,
)
from .pvalues import Sampler, Simulation, sequential_pvalue
from .result import FTest, Independence


@with_clock
def independence(
    equations: Equations,
    data: Data = None,
    *,
    unit: Labels = None,
    time: Labels = None,
    ar1: bool = False,
    rho: ByName | None = None,
    consecutive: bool = False,
    draws: int = DEFAULT_DRAWS,
    errors: ErrorsLike | Sampler = "normal",
    statistics: str | Sequence[str] | None = None,
    steps: int = 1,
    against: Mapping[str, str | Sequence[str]] | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Independence:
    """Test whether the errors of several regressions are correlated with each other.

    The p-values are exact in samples of any size, given strictly exogenous regressors and the law
    of the errors. No GLS fit is needed, so the equations may outnumber the periods.

    Parameters
    ----------
    equations, data, unit, time, consecutive
        As for `sur`. Equations without a response serve for `true_size` and `power`.
    ar1 : bool
        Each equation's errors are AR(1). Unless `rho` is given, the tests are then approximate.
    rho : float, list or dict, optional
        Known AR(1) coefficients: one for all equations, or one each, in order or by name.
    draws : int
        The Monte Carlo replications. The level a is met exactly if a (draws + 1) is whole.
    errors : str, (str, float) or callable
        The errors' law under independence: ``"normal"``, ``"t"``, ``"multivariate-t"`` or
        ``"skewed"``, with degrees of freedom as in ``("t", 3)``. Or a function ``(rng, shape)``
        that returns an array of the shape (replications, periods, equations).
    statistics : list of str, optional
        Those to compute besides ``LM``, from ``QLR_OLS``, ``QLR_GLS``, ``LR``, ``F_min``, ``F_x``,
        ``FS_min`` and ``FS_x``. By default all, less the costliest in a very large system.
    steps : int
        The GLS steps behind ``QLR_GLS``; 1 is two-step SUR.
    against : dict, optional
        Further F tests, each of an equation against chosen others: ``{"a": ["b", "c"]}``.
    seed, threads : int
        Fixes the draws; the most threads to use, which never changes a result.

    Returns
    -------
    Independence
    """
    ar1 = checks.flag("ar1", ar1)
    if isinstance(rho, str):
        raise TruesizeError(
            f"rho takes known values here, not {rho!r}. With ar1=True alone the tests estimate it."
        )
    ar1 = ar1 or rho is not None
    return independence_tests(
        system_sample(equations, data, unit=unit, time=time, serial=ar1, consecutive=consecutive),
        ar1=ar1,
        rho=rho,
        draws=draws,
        errors=errors,
        statistics=statistics,
        steps=steps,
        against=against,
        seed=seed,
        threads=threads,
    )


def independence_tests(
    sample: Sample,
    *,
    ar1: bool = False,
    rho: ByName | None = None,
    draws: int = DEFAULT_DRAWS,
    errors: ErrorsLike | Sampler = "normal",
    statistics: str | Sequence[str] | None = None,
    steps: int = 1,
    against: Mapping[str, str | Sequence[str]] | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Independence:
    """`independence` on a sample. `rho` is None unless the AR(1) coefficients are known."""
    equations = sample.equations
    require_testable(equations)
    names = [equation.name for equation in equations]
    known = tuple(rho_values(0.0 if rho is None else rho, names).tolist())
    sampler = errors if callable(errors) else None
    setting = Setting(
        ar1,
        None if ar1 and rho is None else known,
        Errors("sampler") if sampler else error_law(errors),
        checks.whole_number("steps", steps, 1, core.MAX_STEPS),
        checks.whole_number("draws", draws, 1, checks.MAX_DRAWS),
        checks.seed(seed),
    )
    chosen, sets = _chosen(statistics), _chosen_sets(against, names)
    run = Run(setting.seed, setting.draws, threads=checks.threads(threads))
    design = prepared(equations, setting.rho, run)
    observed, simulated, missing = _plan(design, equations, setting, chosen)
    if any(equation.y is None for equation in equations):
        return Independence(sample, setting, missing)

    simulation = Simulation(setting.errors, sampler, run, len(sample.rows), len(names))
    whole = _Figures.of(
        design, equations, range(len(names)), setting, simulation, observed, simulated
    )
    values, pvalues = {}, {}
    for place, name in enumerate(STATISTICS):
        if name not in missing and math.isnan(whole.statistics[place]):
            missing[name] = (
                "some equations' residuals lie in the span of another's regressors. Check for a "
                "response that is also a regressor."
            )
        if name not in missing:
            values[name] = max(whole.statistics[place], 0.0)
            is_closed = setting.has_closed_forms and name in SEQUENTIAL
            closed = sequential_pvalue(name, values[name], len(names)) if is_closed else None
            pvalues[name] = float(whole.pvalues[place] if closed is None else closed)
    f_tests = [whole.f_test("individual", i, len(names) - 1, i) for i in range(len(names))]
    for i in range(len(names) - 1):
        f_tests.append(whole.f_test("sequential", i, len(names) - 1 - i, len(names) + i))
    f_tests += [_chosen_test(equations, columns, setting, simulation) for columns in sets]
    result = Independence(
        sample,
        setting,
        missing,
        values,
        pvalues,
        tuple(f_tests),
        tuple(whole.rho),
        whole.correlation,
        whole.failed,
        len(set(whole.rho)) == 1 and design.joint_rank() == design.common_rank(),
    )
    for message in result._warnings():
        warn(message)
    return result


def _plan(
    design: core.Design, equations: Sequence[Equation], setting: Setting, chosen: set[str] | None
) -> tuple[Wanted, Wanted, dict[str, str]]:
    """What to compute on the data and in each replication, and why the rest is missing."""
    missing, steps = obstacles(design, equations), setting.steps
    # An F test is reported even where others, and so their combinations, are undefined.
    names = {name for name in STATISTICS if name not in missing or name not in CHI_SQUARE}
    closed = {*INDIVIDUAL, *SEQUENTIAL} if setting.has_closed_forms else set()
    if chosen is None:
        free = affordable(design, closed, steps, setting.law, 1)
        costly = names - (closed & {*SEQUENTIAL, *missing})
        simulated = affordable(design, costly, steps, setting.law, setting.draws)
        reported = simulated | (free & set(SEQUENTIAL))
        observed = simulated | free
        reason = (
            f"simulating would take over {WORK_LIMIT:.0e} operations. Name what you need in "
            "statistics= to have it anyway."
        )
    else:
        observed = reported = names & chosen
        simulated = observed - (closed & {*SEQUENTIAL, *missing})
        reason = "not named in statistics=."
    missing = {name: reason for name in STATISTICS if name not in reported} | missing
    return Wanted.of(observed, steps), Wanted.of(simulated, steps), missing


@dataclass(frozen=True)
class _Figures:
    """The core's outputs for a system or a part of it."""

    equations: Sequence[Equation]
    has_f_law: bool
    statistics: list[float]
    pvalues: Floats
    failed: int
    rho: list[float]
    correlation: Floats

    @classmethod
    def of(
        cls,
        design: core.Design,
        equations: Sequence[Equation],
        columns: Iterable[int],
        setting: Setting,
        simulation: Simulation | None,
        observed: Wanted,
        simulated: Wanted,
    ) -> _Figures:
        with explaining(equations):
            found = design.observe(np.array([e.y for e in equations]), observed)
        statistics, rho, correlation = found.statistics, found.rho, found.correlation
        pvalues, failed = np.empty(0), 0
        if simulation is not None:
            pvalues, failures = simulation.pvalues(
                design, statistics, rho, simulated, list(columns)
            )
            # An output that is not simulated fails every time.
            failed = int(failures[failures < setting.draws].max(initial=failures[0]))
            if failures[0] == setting.draws:
                raise TruesizeError(
                    "The regressors fit every set of simulated errors exactly. Give errors= a "
                    "sampler whose values vary from period to period."
                )
        return cls(
            equations, setting.has_closed_forms, statistics, pvalues, failed, rho, correlation
        )

    def f_test(self, kind: str, equation: int, added: int, place: int) -> FTest:
        from scipy import special

        own, ratio = self.equations[equation], self.statistics[FIRST_RATIO + place]
        df = len(own.X) - len(own.terms) - added
        others = tuple(e.name for e in self.equations[1:]) if kind == "chosen" else ()
        if math.isnan(ratio):
            return FTest(kind, own.name, others, added, df)
        exact = special.fdtrc(added, df, ratio) if self.has_f_law else None
        pvalue = self.pvalues[FIRST_RATIO + place] if exact is None else exact
        return FTest(kind, own.name, others, added, df, ratio, float(pvalue))


def _chosen_test(
    equations: Sequence[Equation], columns: list[int], setting: Setting, simulation: Simulation
) -> FTest:
    """It is the first individual test in the system of these equations alone."""
    part, wanted = [equations[i] for i in columns], Wanted.of(INDIVIDUAL, 0)
    rho = None if setting.rho is None else [setting.rho[i] for i in columns]
    design = prepared(part, rho, simulation.run)
    if not design.defined()[FIRST_RATIO]:
        raise TruesizeError(
            f"{simulation.periods} periods are too few to test {part[0].name!r} against "
            f"{len(part) - 1} other equations. Name fewer in against=."
        )
    needed = None if setting.has_closed_forms else simulation
    figures = _Figures.of(design, part, columns, setting, needed, wanted, wanted)
    return figures.f_test("chosen", 0, len(part) - 1, 0)


def _listed(value: object) -> list[object]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _chosen(statistics: object) -> set[str] | None:
    if statistics is None:
        return None
    return {HEADLINE, *(checks.choice("statistics", s, STATISTICS) for s in _listed(statistics))}


def _chosen_sets(against: object, names: list[str]) -> list[list[int]]:
    """For each chosen F test, the position of its equation and then those of the others."""
    if against is None:
        return []
    if not isinstance(against, Mapping):
        raise TruesizeError(
            f"against must be a dict such as {{{names[0]!r}: [{names[1]!r}]}}, not {against!r:.80}."
        )
    sets = []
    for equation, others in against.items():
        given = (label_text(name) for name in (equation, *_listed(others)))
        columns = [names.index(checks.choice("against", name, names)) for name in given]
        if len(columns) < 2 or len(set(columns)) < len(columns):
            raise TruesizeError(
                f"against must list one or more other equations for {equation!r}, each once."
            )
        sets.append(columns)
    return sets
