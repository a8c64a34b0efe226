"""The two stages of a sample with instruments, and the core's failures in the user's terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _storage
from ..._base import causes
from ..._base.errors import TruesizeError, listing
from ..._base.types import Floats
from ..._core import cluster, iv
from ..._input.data import Equation
from ..cluster import Model


@_storage.storable("iv model")
@dataclass(frozen=True, eq=False)
class IvModel(Model):
    """As a `Model` it is the second stage, with the structural residuals."""

    estimator: str = "2sls"

    @cached_property
    def controls(self) -> int:
        pairs = zip(self.equation.terms, self.sample.extras["instruments"].terms, strict=False)
        return next(j for j, (own, other) in enumerate(pairs) if own != other)

    @property
    def endogenous(self) -> tuple[str, ...]:
        return self.equation.terms[self.controls :]

    @property
    def excluded(self) -> tuple[str, ...]:
        return self.sample.extras["instruments"].terms[self.controls :]

    @property
    def X(self) -> Floats:
        """The endogenous regressors."""
        return self.equation.X[:, self.controls :]

    @cached_property
    def first(self) -> Model:
        """The regression on the controls and the instruments, without a response."""
        return self.regression(self.sample.extras["instruments"])

    def regression(self, equation: Equation) -> Model:
        """Another regression on the same rows."""
        named = replace(equation, name=self.equation.name)
        model = Model(replace(self.sample, equations=(named,), extras={}, lags=None), self.cov)
        vars(model)["effects"] = self.effects
        return model

    @cached_property
    def instruments(self) -> iv.Instruments:
        k, count = len(self.excluded), len(self.endogenous)
        if k < count:
            raise TruesizeError(
                f"There are {count} endogenous regressors ({listing(self.endogenous)}) and only "
                f"{k} excluded instrument{'s' * (k > 1)}. Give at least one for each."
            )
        if self.first.residual_df < 1:
            absorbed = f", {self.effects.rank():,} effects" * bool(self.sample.effects)
            raise TruesizeError(
                f"There are {self.n:,} rows for {self.controls:,} controls{absorbed} and {k:,} "
                "instruments, which leaves the first stage no residual. Add rows, or remove some."
            )
        if self.sample.clusters and self.count <= k:
            raise TruesizeError(
                f"There are {self.count} clusters for {k} excluded instruments, and the tests need "
                "more clusters than instruments. Use fewer instruments, or finer clusters."
            )
        with self.first.explaining():
            return iv.Instruments(self.first.sandwich, self.controls)

    @cached_property
    def reduced(self) -> iv.Reduced:
        assert self.equation.y is not None
        instruments = self.instruments
        with self.explaining():
            return instruments.reduce(self.equation.y, self.X)

    @cached_property
    def second(self) -> iv.Estimate:
        reduced = self.reduced
        with self.explaining():
            return reduced.estimate(self.estimator)

    @cached_property
    def sandwich(self) -> cluster.Sandwich:
        return self.second.sandwich

    @cached_property
    def solved(self) -> cluster.Fit:
        return self.second.fit

    @cached_property
    def supports(self) -> list[cluster.Support]:
        """Only their blindness matters, since no test takes the second stage's leverages."""
        with self.explaining():
            return self.sandwich.supports(list(np.eye(len(self.equation.terms))[:, None]), False)

    @cached_property
    def strengths(self) -> list[iv.Strength]:
        return self.reduced.strengths()

    @cached_property
    def parts(self) -> tuple[Floats, Floats]:
        """Of each weighted endogenous regressor: what the instruments add, and the residuals."""
        return self.instruments.split(self.X)

    @cached_property
    def auxiliary(self) -> Model:
        """The second stage's fit plus the structural residuals, on all exogenous variables."""
        assert self.equation.y is not None
        noise = self.estimates.coefficients[self.controls :] @ self.parts[1]
        y = self.equation.y - self.sample.unweighted(noise)
        return self.regression(replace(self.first.equation, response=self.equation.response, y=y))

    def _own_cause(self, error: causes.CoreError) -> TruesizeError | str | None:
        given = "the controls" + ", the effects" * bool(self.sample.effects)
        match error:
            case causes.DependentVariables(variables=[0]):
                return (
                    f"The response is an exact function of {given} and the instruments, so there "
                    "is no error to test with. Check for a constant response, or for the response "
                    "among them."
                )
            case causes.DependentVariables(variables=[column]):
                self._refuse_collinear()
                return (
                    f"{self.endogenous[column - 1]!r} is an exact function of {given} and the "
                    "instruments, so it is not endogenous. Move it to the controls, in place of an "
                    "instrument."
                )
            case causes.RankCondition(coefficients=lost):
                self._refuse_collinear()
                cause = (
                    "they explain nothing of it" if len(lost) == 1 else "their fits are collinear"
                )
                return (
                    f"The instruments do not identify {listing(self.endogenous[j] for j in lost)}: "
                    f"given {given}, {cause}. Add an instrument that moves each regressor apart."
                )
            case causes.IllConditioned() if "effects" in vars(self):
                return "LIML has no finite estimate on this sample. Use estimator='fuller'."
        return super()._own_cause(error)

    def _refuse_collinear(self) -> None:
        self.regression(self.equation).sandwich  # noqa: B018 (names the columns)
