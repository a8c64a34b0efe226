"""Studies of size and power on a system's own predetermined variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import checks
from ..._base.engine import Errors, Run
from ..._base.errors import TruesizeError
from ..._base.labelled import in_order
from ..._base.types import Floats
from ..._inference import Hypothesis, Reference
from ..._inference.nonlinear import NonlinearHypothesis
from ..._input.data import resolve_name
from ..._storage import storable
from ..._study import NamedLaw, Outcomes, Request, critical_scores
from .pilot import pilot_sample
from .structure import Observations, Structure
from .testing import SIDES, TestSpec, bartlett_law, chosen_method, chosen_statistic

if TYPE_CHECKING:
    from .fit import SimultaneousFit

_LARGEST = np.finfo(float).max


@storable("simultaneous-experiment")
@dataclass(frozen=True, eq=False)
class SimultaneousExperiment:
    structure: Structure
    data: Observations
    coef: Floats
    sigma: Floats
    H: Floats
    h: Floats
    estimator: str
    statistic: str
    methods: tuple[str, ...]
    resolved: tuple[str, ...]
    """`methods`, with `auto` replaced by what it stands for."""
    errors: Errors
    alternative: str
    signs: bool
    draws: int
    sample_cost: float

    @property
    def restrictions(self) -> int:
        return len(self.h)

    def cost(self) -> float:
        return self.sample_cost * (1 + self.draws * ("bootstrap" in self.resolved))

    def reference(self) -> NamedLaw:
        is_signed = self.alternative != "two-sided"
        return NamedLaw("normal") if is_signed else NamedLaw("chi-square", (self.restrictions,))

    def critical_values(self, levels: Floats) -> Mapping[str, Floats]:
        count, values = self.restrictions, {}
        scaled = bartlett_law(count, len(self.data.path), len(self.sigma), len(self.coef))
        for name, method in zip(self.methods, self.resolved, strict=True):
            if method != "bootstrap":
                law = scaled if method == "analytic" else Reference(count)
                critical = critical_scores(law, levels, self.alternative)
                is_signed = self.alternative != "two-sided"
                values[name] = critical if is_signed else count * critical**law.power
        return values

    def run(self, effect: Floats, run: Run) -> Outcomes:
        coef, side = _imposed(self.coef, self.H, self.h + effect), SIDES[self.alternative]
        spec = TestSpec(self.coef, (self.H, self.h), self.estimator, (self.statistic,), side)
        nested = (self.signs, self.draws) if "bootstrap" in self.resolved else None
        system = self.structure.system(self.data)
        rows = system.study(spec, (coef, self.sigma, self.errors), nested, run)
        statistic, unconverged, unsolved = rows.T[:3]
        # An undefined statistic counts as infinite; a sample that has no solution is only counted.
        undefined = np.isnan(statistic) & (unsolved == 0)
        plain = np.where(undefined, _LARGEST, statistic)
        scores = [-rows[:, 3] if method == "bootstrap" else plain for method in self.resolved]
        return Outcomes(statistic * (side or 1.0), scores, undefined | (unconverged > 0))


def experiment(fit: SimultaneousFit, request: Request) -> SimultaneousExperiment:
    hypothesis, own = fit._hypothesis(request.hypothesis), dict(request.options)
    if isinstance(hypothesis, NonlinearHypothesis):
        raise TruesizeError("A study takes a linear hypothesis. Write it without products.")
    statistic, signs = chosen_statistic(fit, hypothesis, own), own["resample"] == "signs"
    default = ("uncorrected", *["analytic"] * (statistic == "lr"), "auto")
    methods = request.chosen_methods(("auto", *fit._methods), default)
    H, h = hypothesis.H, hypothesis.h
    with fit._explaining():
        coef, sigma = _truth(fit, hypothesis, request)
        data = fit._data if fit._has_response else pilot_sample(fit, coef, sigma)
        system = fit._structure.system(data)
        trial = system.observe(TestSpec(coef, (H, h), fit._estimator, (statistic,)))
    cost, required = trial["cost"], signs or trial["unidentified"] > 0
    law, work = bartlett_law(len(h), fit.nobs, len(sigma), len(coef)), cost * fit._default_draws
    return SimultaneousExperiment(
        fit._structure,
        data,
        coef,
        sigma,
        H,
        h,
        fit._estimator,
        statistic,
        methods,
        tuple(chosen_method(fit, method, statistic, law, required, work)[0] for method in methods),
        request.errors,
        request.alternative,
        signs,
        request.draws,
        cost,
    )


def _imposed(coef: Floats, H: Floats, h: Floats) -> Floats:
    """The least change, to the coefficients that the hypothesis names, that makes H b = h."""
    return coef + np.linalg.lstsq(H, h - H @ coef, rcond=None)[0]


def _truth(fit: SimultaneousFit, hypothesis: Hypothesis, request: Request) -> tuple[Floats, Floats]:
    """The coefficients and error covariance: the user's, or those fitted under the null."""
    labels, count = fit._names.labels, len(fit._structure.errors)
    fitted: dict[str, Any] = {"coef": None, "sigma": None}
    if fit._has_response:
        spec = TestSpec(fit._estimate, (hypothesis.H, hypothesis.h), fit._estimator, ("hessian",))
        fitted["coef"] = fit._system.observe(spec)["null_coef"]
        residuals = fit._system.residuals(fitted["coef"])
        fitted["sigma"] = residuals @ residuals.T / fit.nobs
    truth = request.true_values(fitted)
    coef = truth["coef"]
    if hasattr(coef, "items"):
        given = {resolve_name(str(name), labels, "coefficient"): v for name, v in coef.items()}
        if fitted["coef"] is None and (absent := [label for label in labels if label not in given]):
            raise TruesizeError(f"truth['coef'] lacks {absent[0]}. Give every coefficient.")
        coef = [given[n] if n in given else fitted["coef"][k] for k, n in enumerate(labels)]
    coef = checks.numbers("truth['coef']", coef, (len(labels),))
    sigma = in_order("truth['sigma']", truth["sigma"], fit._equations)
    sigma = checks.covariance("truth['sigma']", sigma, count)
    return _imposed(coef, hypothesis.H, hypothesis.h), sigma
