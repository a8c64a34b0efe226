"""Samples on a system's own predetermined variables, for studies of size and power."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..._base import checks
from ..._base.engine import ErrorProcess, Errors, Resampling, Run
from ..._base.errors import TruesizeError
from ..._base.labelled import in_order
from ..._base.types import Floats
from ..._inference import Auto, Hypothesis, Law, Names
from ..._input.data import resolve_name
from ..._storage import storable
from ..._study import Drawing, Mean, NamedLaw, Request, Sampler, Samples, released
from .estimate import Estimate
from .model import Model, TestSpec, chi_square
from .pilot import pilot_sample
from .plan import chosen_statistic, require_method, shown_statistic
from .structure import Observations, Structure

if TYPE_CHECKING:
    from ..._core import fiml
    from ..._core.engine import Nested

_LARGEST = 1e300


@storable("simultaneous sampler")
@dataclass(frozen=True, eq=False)
class SimultaneousSampler(Sampler):
    structure: Structure
    data: Observations
    coef: Floats
    sigma: Floats
    H: Floats
    h: Floats
    estimator: str
    statistic: str
    alternative: str
    sample_cost: float
    is_identified: bool
    """Under the hypothesis."""
    if_long: str | None

    @property
    def auto(self) -> Auto:
        return Auto(if_long=self.if_long)

    @property
    def usual_methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("uncorrected", *["analytic"] * (self.statistic == "lr"), "auto")

    def cost(self) -> float:
        return self.sample_cost

    def reference(self, alternative: str) -> NamedLaw:
        is_signed = alternative != "two-sided"
        return NamedLaw("normal") if is_signed else NamedLaw("chi-square", (len(self.h),))

    def fixed_law(self, method: str) -> Law:
        return chi_square(method, len(self.h), self.structure, len(self.data.path))

    def drawing(self, errors: Errors) -> Drawing:
        return Drawing(ErrorProcess(errors, self.sigma), len(self.sigma), len(self.data.path))

    def responses(self, mean: Mean, effect: Floats, errors: Errors, run: Run) -> Floats:
        """Every endogenous variable, with NaN where the system has no solution."""
        coef, system = (
            _imposed(self.coef, self.H, self.h + effect),
            self.structure.system(self.data),
        )
        drawn = self.drawing(errors).errors(run).reshape(run.count, len(self.sigma), -1)
        return np.array([self.structure.levels(system.solve(coef, u, True)).T for u in drawn])

    def simulate(
        self, effect: Floats, errors: Errors, nested: Resampling | None, run: Run
    ) -> fiml.Samples:
        coef, truth = _imposed(self.coef, self.H, self.h + effect), self.drawing(errors).process
        spec = TestSpec(self.coef, (self.H, self.h), self.estimator, self.statistic)
        return self.structure.system(self.data).study(spec, coef, truth, nested, run)

    def samples(
        self, effect: Floats, errors: Errors, methods: Collection[str], run: Run
    ) -> Samples:
        found, m = self.simulate(effect, errors, None, run), len(self.h)
        # An undefined statistic counts as infinite; a sample that has no solution is only counted.
        undefined = np.isnan(found.statistic) & (found.unsolved == 0)
        extreme = -_LARGEST if self.alternative == "less" else _LARGEST
        tested = np.where(undefined, extreme, found.statistic / m)
        shown = np.asarray(shown_statistic(found.statistic, m, self.alternative))
        return Samples(shown, lambda _: tested, unconverged=found.unconverged > 0)

    def nested(self, effect: Floats, errors: Errors, nested: Resampling, run: Run) -> Nested:
        return self.simulate(effect, errors, nested, run)

    def released(self, request: Request, methods: tuple[str, ...]) -> released.Released:
        work, signs = (
            self.sample_cost * 999 * len(self.coef),
            request.resample == "signs",
        )
        auto = "bootstrap" if work <= released.WORK_LIMIT else "asymptotic"
        if signs or not self.is_identified:
            auto = "bootstrap"
        elif self.statistic == "lr":
            auto = released.auto_for(work, self.fixed_law("asymptotic"), self.fixed_law("analytic"))
        fields = {
            name: value
            for name, value in vars(self).items()
            if name not in ("is_identified", "if_long")
        }
        fields |= {"signs": signs, "resolved": released.resolved(methods, auto)}
        return released.Released("simultaneous-experiment", fields, auto)


def sampler(
    model: Model, found: Estimate | None, names: Names, hypothesis: Hypothesis, request: Request
) -> SimultaneousSampler:
    statistic = chosen_statistic(model, found, hypothesis, request.options)
    for method in request.methods or ():
        require_method(method, statistic)
    H, h, structure = hypothesis.H, hypothesis.h, model.structure
    with model.explaining():
        coef, sigma = _truth(model, found, names, hypothesis, request)
        data = model.data if found else pilot_sample(model, coef, sigma)
        trial = structure.system(data).observe(TestSpec(coef, (H, h), model.estimator, statistic))
    test = (model.estimator, statistic, request.alternative, trial.cost, not trial.unidentified)
    return SimultaneousSampler(
        structure, data, coef, sigma, H, h, *test, replace(model, data=data).auto(test[-1]).if_long
    )


def _imposed(coef: Floats, H: Floats, h: Floats) -> Floats:
    """The least change, to the coefficients that the hypothesis names, that makes H b = h."""
    return coef + np.linalg.lstsq(H, h - H @ coef, rcond=None)[0]


def _truth(
    model: Model, found: Estimate | None, names: Names, hypothesis: Hypothesis, request: Request
) -> tuple[Floats, Floats]:
    """The coefficients and error covariance: the user's, or those fitted under the null."""
    labels, equations = names.labels, [equation.name for equation in model.sample.equations]
    fitted: dict[str, object] = {"coef": None, "sigma": None}
    known: dict[str, object] = {}
    if found:
        spec = TestSpec(found.coef, (hypothesis.H, hypothesis.h), model.estimator, "hessian")
        null = model.system.observe(spec).null_coef
        residuals, known = model.system.residuals(null), dict(zip(labels, null, strict=True))
        fitted = {"coef": null, "sigma": residuals @ residuals.T / model.nobs}
    truth = request.true_values(fitted)
    given = truth["coef"]
    if hasattr(given, "items"):
        known |= {resolve_name(str(name), labels, "coefficient"): v for name, v in given.items()}
        if absent := [label for label in labels if label not in known]:
            raise TruesizeError(f"truth['coef'] lacks {absent[0]}. Give every coefficient.")
        given = [known[label] for label in labels]
    coef = checks.numbers("truth['coef']", given, (len(labels),))
    sigma = in_order("truth['sigma']", truth["sigma"], equations)
    sigma = checks.covariance("truth['sigma']", sigma, len(equations))
    return _imposed(coef, hypothesis.H, hypothesis.h), sigma
