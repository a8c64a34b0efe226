"""The samples of a study: both stages drawn afresh, with instruments of a chosen strength."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ... import _storage
from ..._base import checks
from ..._base.engine import Errors, Resampling, Run
from ..._base.errors import InternalError, TruesizeError
from ..._base.labelled import in_order
from ..._base.types import Floats
from ..._inference import Auto, Law, Reference
from ..._study import Drawing, KnownPvalues, Mean, NamedLaw, Request, Sampler, Samples, t_or_f
from ..cluster import ClusteredErrors, Truth
from .model import IvModel
from .robust import ROBUST

if TYPE_CHECKING:
    from ..._core.engine import Nested

OWN_TRUTH = ("strength", "endogeneity")
_ERRORS_TRUTH = ("variances", "correlation", "rho")
_BOUND = 0.99
"""On the estimates of the endogeneity."""
_STRONGEST = 1e12


@_storage.storable("iv sampler")
@dataclass(frozen=True, eq=False)
class IvSampler(Sampler):
    model: IvModel
    H: Floats
    shocks: Truth
    """The law of each of several independent shocks."""
    loadings: Floats
    """By column of [y, X], shock and row: the shocks' weights in the weighted errors."""
    means: Floats
    """A row for each weighted endogenous regressor."""
    slopes: Floats | None = None
    """For `responses`, by column: X's coefficients under the hypothesis, and for each effect."""

    usual_methods = ("uncorrected", "auto")
    terms_cost = 0.0

    def __reduce__(self) -> _storage.Reduced:
        return _storage.reduce(self)

    @classmethod
    def of(cls, model: IvModel, H: Floats, request: Request) -> IvSampler:
        request.true_values(dict.fromkeys((*OWN_TRUTH, *_ERRORS_TRUTH), 0.0))
        rest = {name: value for name, value in request.truth.items() if name not in OWN_TRUTH}
        shocks = Truth.of(model.auxiliary, replace(request, truth=rest))
        (added, residuals), own = model.parts, model.auxiliary.weighted_residuals
        sizes = np.abs(residuals).max(1)
        sd = sizes * np.sqrt(np.sum((residuals.T / sizes) ** 2, 0) / model.first.residual_df)
        if not shocks.is_flipped:
            spread = np.sqrt(np.mean((shocks.sd / shocks.unit) ** 2))
            mixing = _mixing(
                model, np.vstack([own / np.abs(own).max(), residuals / sd[:, None]]), request
            )
            loadings = (mixing.T * [shocks.unit, *sd / spread]).T[..., None] * np.ones(model.n)
        elif "endogeneity" in request.truth:
            raise TruesizeError(
                "With errors='residuals' the residuals give the endogeneity. Leave one of them out."
            )
        else:
            scale = 1.0 if request.errors.volatility is None else request.errors.volatility
            loadings = np.vstack([shocks.sd, residuals * scale])[:, None]
            shocks = replace(shocks, sd=np.ones(model.n))
        observed = np.sum((added.T / sd) ** 2, 0)
        # The observed concentration holds the first stage's noise too.
        fitted = observed * [max(1 - 1 / own.effective_f, 0.0) for own in model.strengths]
        strength = _by_regressor(model, "strength", request.truth.get("strength", fitted))
        if not ((strength >= 0) & (strength <= _STRONGEST)).all():
            raise TruesizeError(f"strength is a concentration, from 0 to {_STRONGEST:g}.")
        X = model.sample.weighted(model.equation).X[:, model.controls :].T
        means = X - residuals + added * (np.sqrt(strength / observed) - 1)[:, None]
        return cls(model, H, shocks, loadings, means)

    @property
    def auto(self) -> Auto:
        return Auto("analytic")

    def cost(self) -> float:
        return self.model.instruments.cost()

    def reference(self, alternative: str) -> NamedLaw:
        return t_or_f(len(self.H), self.model.usual_df)

    def fixed_law(self, method: str) -> Law | None:
        return Reference(len(self.H), self.model.usual_df) if method == "uncorrected" else None

    def _errors(self, given: Errors) -> ClusteredErrors:
        return self.shocks.errors(self.model, given, self.loadings.shape[1])

    def drawing(self, errors: Errors) -> Drawing:
        return self._errors(errors).drawing()

    def responses(self, mean: Mean, effect: Floats, errors: Errors, run: Run) -> Floats:
        """y and then X. `mean` is that of y at the real X."""
        assert self.slopes is not None
        own, shape = self._errors(errors), self.loadings.shape[1:]
        shocks = own.by_row(own.drawing().errors(run).reshape(run.count * shape[0], -1))
        drawn = np.einsum("asn,rsn->ran", self.loadings, shocks.reshape(-1, *shape))
        X = self.model.sample.unweighted(self.means + drawn[:, 1:])
        moved = self.slopes @ np.append(1.0, effect) @ (X - self.model.X.T)
        return np.concatenate([mean.plus(effect, drawn[:, 0]) + moved[:, None], X], axis=1)

    def samples(
        self, effect: Floats, errors: Errors, methods: Collection[str], run: Run
    ) -> Samples:
        model, robust = self.model, [method for method in ROBUST if method in methods]
        truth = (self._errors(errors), self.loadings, self.means)
        with model.explaining():
            found = model.instruments.study((self.H, effect), truth, model.estimator, robust, run)
        return Samples(found[0], law=lambda method: KnownPvalues(found[1 + robust.index(method)]))

    def nested(self, effect: Floats, errors: Errors, nested: Resampling, run: Run) -> Nested:
        raise InternalError("iv draws nothing")


def _by_regressor(model: IvModel, name: str, given: object) -> Floats:
    return checks.numbers(name, in_order(name, given, model.endogenous), (len(model.endogenous),))


def _mixing(model: IvModel, residuals: Floats, request: Request) -> Floats:
    """A root of the errors' correlations. The first shock is the equation's own error."""
    units = residuals / np.linalg.norm(residuals, axis=1, keepdims=True)
    fitted = units[1:] @ units[0]
    given = request.truth.get("endogeneity", fitted.clip(-_BOUND, _BOUND))
    endogeneity = _by_regressor(model, "endogeneity", given)
    if np.abs(endogeneity).max() >= 1:
        raise TruesizeError("endogeneity is a correlation, strictly between -1 and 1.")
    rest = units[1:] - np.outer(fitted, units[0])
    rest /= np.linalg.norm(rest, axis=1, keepdims=True).clip(1e-300)
    values, axes = np.linalg.eigh(rest @ rest.T)
    mixing = np.eye(len(units))
    mixing[1:, 0] = endogeneity
    root = (axes * np.sqrt(values.clip(0))) @ axes.T
    mixing[1:, 1:] = root * np.sqrt(1 - endogeneity**2)[:, None]
    return mixing
