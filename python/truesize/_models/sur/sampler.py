"""Samples on a system's own regressors, for studies of size and power."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._base import checks
from ..._base.engine import ErrorProcess, Errors, Resampling, Run
from ..._base.errors import TruesizeError
from ..._base.labelled import in_order
from ..._base.types import Floats
from ..._inference import CORRECTIONS, METHODS, Auto, Law, corrected_law, without_variance
from ..._input.rho import rho_values
from ..._storage import storable
from ..._study import Drawing, NamedLaw, Request, Sampler, Samples, released, t_or_f
from .system import System

if TYPE_CHECKING:
    from ..._core import sur as core
    from ..._core.engine import Nested


@storable("sur sampler")
@dataclass(frozen=True, eq=False)
class SurSampler(Sampler):
    system: System
    H: Floats
    rho: Floats
    sigma: Floats
    as_published: bool

    terms_cost = 100.0
    usual_methods = (*(method for method in METHODS if method != "sandwich"), "auto")

    @property
    def auto(self) -> Auto:
        return self.system.auto

    def cost(self) -> float:
        return self.system.model.cost

    def reference(self, alternative: str) -> NamedLaw:
        return t_or_f(len(self.H), self.system.uncorrected_df(self.H))

    def fixed_law(self, method: str) -> Law | None:
        return self.system.fixed_law(method, self.H)

    def drawing(self, errors: Errors) -> Drawing:
        process = ErrorProcess(errors, self.sigma, rho=self.rho.tolist())
        return Drawing(process, len(self.rho), len(self.system.sample.rows))

    def simulate(
        self, effect: Floats, errors: Errors, terms: bool, nested: Resampling | None, run: Run
    ) -> core.Samples:
        truth = self.drawing(errors).process
        form = self.as_published if terms else None
        with self.system.explaining():
            return self.system.model.study((self.H, effect), truth, form, nested, run)

    def samples(
        self, effect: Floats, errors: Errors, methods: Collection[str], run: Run
    ) -> Samples:
        system, m = self.system, len(self.H)
        found = self.simulate(effect, errors, not {*methods}.isdisjoint(CORRECTIONS), None, run)
        shown = found.statistic
        if system.estimator.dof != "scaled":
            shown = np.asarray(without_variance(shown, found.s2, m))
        return Samples(
            shown,
            lambda method: found.statistic if method in (*CORRECTIONS, "exact") else shown,
            lambda name: corrected_law(
                name, system.terms(m, found.xi1, found.xi2, self.as_published)
            ),
        )

    def nested(self, effect: Floats, errors: Errors, nested: Resampling, run: Run) -> Nested:
        return self.simulate(effect, errors, False, nested, run)

    def released(self, request: Request, methods: tuple[str, ...]) -> released.Released:
        system, model = self.system, self.system.model
        is_table = len(self.H) == 1 and system.estimator.estimates_rho
        simulations = 4 * (len(self.rho) * len(system.sample.rows) - model.df) if is_table else 1
        is_cheap = model.cost * 1999 * simulations <= released.WORK_LIMIT
        if request.methods is None and not is_cheap:
            methods = tuple(method for method in methods if method != "bootstrap")
        draws = request.draws * ("bootstrap" in methods or ("auto" in methods and is_cheap))
        fields = {**vars(self), "draws": draws, "auto_may_bootstrap": is_cheap}
        return released.Released(
            "sur experiment", fields, "analytic", "analytic" * is_cheap, methods
        )


def true_parameters(
    system: System, found: core.Estimates | None, request: Request
) -> tuple[Floats, Floats]:
    """The rho and Sigma to draw from."""
    estimator = system.estimator
    fitted: dict[str, object] = {"rho": None, "sigma": None}
    if found is not None:
        fitted = {"rho": found.rho, "sigma": found.sigma}
    elif not estimator.estimates_rho:
        fitted["rho"] = estimator.known_rho or 0.0
    truth = request.true_values(fitted)
    return rho_values(truth["rho"], system.names), _covariance(truth["sigma"], system.names)


def _covariance(given: object, names: list[str]) -> Floats:
    """From a matrix, a variance per equation, or one variance."""
    sigma = checks.numbers("sigma", in_order("sigma", given, names))
    if sigma.ndim < 2:
        sigma = np.diag(checks.numbers("sigma", sigma, (len(names),)))
    sigma = checks.covariance("sigma", sigma, len(names), asymmetry=0)
    if not ((sigma.diagonal() > 1e-200) & (sigma.diagonal() < 1e200)).all():
        raise TruesizeError("The true variances must lie between 1e-200 and 1e200. Rescale them.")
    return sigma
