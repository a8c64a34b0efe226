"""Studies of the size and power of the tests of independence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.engine import ErrorProcess, Errors, Run
from ..._base.errors import TruesizeError
from ..._base.labelled import in_order
from ..._base.types import Floats
from ..._core import independence as core
from ..._input.data import Equation
from ..._input.rho import rho_values
from ..._storage import storable
from ..._study import NamedLaw, Outcomes, Request, Study, run_study
from .design import CHI_SQUARE, SEQUENTIAL, STATISTICS, Setting, Wanted, obstacles, prepared
from .pvalues import chi_square_pvalue, sequential_pvalue

_INDUCED = {"F_bonferroni": "F_min", "FS_bonferroni": "FS_min", "FS_geometric": "FS_min"}
_STATISTIC_OF = (
    {name: name for name in STATISTICS} | {f"{n}_chi2": n for n in CHI_SQUARE} | _INDUCED
)


@storable("independence experiment")
@dataclass(frozen=True, eq=False)
class IndependenceExperiment:
    """The samples' correlations are the effect times those of `pattern`."""

    regressors: tuple[Floats, ...]
    known_rho: tuple[float, ...] | None
    assumed: Errors
    steps: int
    draws: int
    methods: tuple[str, ...]
    simulated: tuple[str, ...]
    """The methods whose p-values are simulated."""
    pattern: Floats
    rho: tuple[float, ...]
    errors: Errors
    work: float

    restrictions = 1

    def cost(self) -> float:
        return self.work

    def reference(self) -> NamedLaw | None:
        count = len(self.regressors)
        is_usual = _STATISTIC_OF[self.methods[0]] in CHI_SQUARE
        return NamedLaw("chi-square", (count * (count - 1) / 2,)) if is_usual else None

    def critical_values(self, levels: Floats) -> Mapping[str, Floats]:
        return {}

    def run(self, effect: Floats, run: Run) -> Outcomes:
        rows = core.Design(self.regressors, self.known_rho, run).study(
            ErrorProcess(self.errors, _correlation(self.pattern, effect[0]), rho=self.rho),
            Wanted.of([_STATISTIC_OF[method] for method in self.methods], self.steps),
            (
                Wanted.of(self.simulated, self.steps),
                self.assumed,
                self.draws * bool(self.simulated),
            ),
            run,
        )
        first = rows[:, core.NAMES.index(_STATISTIC_OF[self.methods[0]])]
        return Outcomes(first, [-self._pvalues(method, rows) for method in self.methods])

    def _pvalues(self, method: str, rows: Floats) -> Floats:
        count = len(self.regressors)
        place = core.NAMES.index(method if method in core.NAMES else _STATISTIC_OF[method])
        if method in self.simulated:
            return rows[:, len(core.NAMES) + place]
        if method in SEQUENTIAL:
            return sequential_pvalue(method, rows[:, place], count)
        if method in _INDUCED:
            factor = {"F_bonferroni": count, "FS_bonferroni": count - 1}.get(method, 1)
            return factor * np.exp(-rows[:, place])
        return chi_square_pvalue(rows[:, place], count)


def study(
    equations: Sequence[Equation],
    setting: Setting,
    missing: Mapping[str, str],
    rho: tuple[float, ...] | None,
    effects: ArrayLike | None,
    settings: dict[str, object],
) -> Study:
    """`missing` says why a statistic was not computed, and `rho` is the data's own."""
    if setting.errors.law == "sampler":
        raise TruesizeError(
            "A study cannot call your sampler inside each of its samples. Give the tests a named "
            "law, such as errors=('t', 5)."
        )
    design = prepared(equations, setting.rho, Run(0, 0))
    undefined, names = obstacles(design, equations), [equation.name for equation in equations]
    fitted = {"rho": rho or setting.rho}
    pattern = {} if effects is None else {"sigma": np.ones((len(names), len(names)))}

    def experiment(request: Request) -> IndependenceExperiment:
        truth = request.true_values(fitted | pattern)
        methods = _methods(request, setting, missing, undefined)
        closed = SEQUENTIAL if setting.has_closed_forms and not request.as_published else ()
        simulated = tuple(m for m in methods if m in STATISTICS and m not in closed)
        wanted = Wanted.of([_STATISTIC_OF[method] for method in methods], setting.steps)
        return IndependenceExperiment(
            tuple(equation.X for equation in equations),
            setting.rho,
            setting.errors,
            setting.steps,
            request.draws,
            methods,
            simulated,
            _pattern(in_order("sigma", truth.get("sigma"), names), len(names), effects),
            tuple(rho_values(truth["rho"], names).tolist()),
            request.errors,
            design.cost(wanted, setting.errors) * (1 + request.draws * bool(simulated)),
        )

    if settings.get("errors") is None:
        settings["errors"] = (setting.errors.law, setting.errors.df or None)
    return run_study(experiment, settings | {"effects": effects}, {}, "independence")


def _methods(
    request: Request, setting: Setting, missing: Mapping[str, str], undefined: Mapping[str, str]
) -> tuple[str, ...]:
    usual = [m for name in STATISTICS if name not in missing for m in (f"{name}_chi2", name)]
    methods = request.chosen_methods(_STATISTIC_OF, [m for m in usual if m in _STATISTIC_OF])
    for method in methods:
        if reason := undefined.get(_STATISTIC_OF[method]):
            raise TruesizeError(f"Leave {method!r} out of methods: {reason}")
        if method in _INDUCED and not setting.has_closed_forms:
            raise TruesizeError(
                f"A study of {method!r} needs tests that assume normal errors and no estimated "
                f"rho. Study {_INDUCED[method]!r} instead."
            )
    return methods


def _pattern(sigma: object, count: int, effects: object) -> Floats:
    if sigma is None:
        return np.eye(count)
    sigma = checks.numbers("sigma", sigma, (count, count))
    scales = np.sqrt(np.abs(sigma.diagonal()))
    if not (sigma.diagonal() > 0).all() or not np.allclose(
        pattern := sigma / scales / scales[:, None], pattern.T
    ):
        raise TruesizeError("sigma must be symmetric, with positive variances on its diagonal.")
    for effect in checks.numbers("effects", effects).ravel():
        if np.linalg.eigvalsh(_correlation(pattern, effect))[0] < 1e-10:
            raise TruesizeError(
                f"The effect {effect:g} gives no positive definite correlation matrix. A common "
                f"correlation of {count} equations lies between {-1 / (count - 1):.3g} and 1; with "
                "sigma in truth, the effect 1 is that matrix."
            )
    return pattern


def _correlation(pattern: Floats, effect: float) -> Floats:
    return np.where(np.eye(len(pattern), dtype=bool), 1.0, effect * pattern)
