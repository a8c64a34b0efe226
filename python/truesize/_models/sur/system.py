"""A system's sample, estimator and restrictions, and the core's model of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.errors import CoreError, TruesizeError, UntestableError, listing
from ..._base.types import Floats
from ..._core import sur as core
from ..._inference import Hypothesis, Names, Terms
from ..._input.causes import explained
from ..._input.data import Sample
from ..._storage import storable
from .estimator import Estimator

_ALTERNATIVES = (
    "Use fewer equations or diagonal=True. ols(cov='pcse') and the LM test of "
    "truesize.independence() also work with more equations than periods."
)


@storable("sur system")
@dataclass(frozen=True, eq=False)
class System:
    sample: Sample
    estimator: Estimator
    restrictions: Hypothesis | None = None

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "model"}

    @property
    def names(self) -> list[str]:
        return [equation.name for equation in self.sample.equations]

    @cached_property
    def model(self) -> core.Model:
        self._require_periods()
        imposed = (self.restrictions.H, self.restrictions.h) if self.restrictions else None
        try:
            return core.Model([e.X for e in self.sample.equations], imposed, self.estimator)
        except CoreError as error:
            raise self.explained(error) from None

    def fit(self) -> core.Fit:
        model = self.model
        try:
            return model.fit(np.array([equation.y for equation in self.sample.equations]))
        except CoreError as error:
            raise self.explained(error) from None

    def terms(
        self, restrictions: int, xi1: float | Floats, xi2: float | Floats, as_published: bool
    ) -> Terms:
        equations, df = len(self.sample.equations), self.model.df
        # The paper's (44), (46), (47) and (61) expand laws on MT - n degrees of freedom as if they
        # had T.
        counted = 1 if as_published else equations
        return Terms(restrictions, df, len(self.sample.rows), xi1, xi2, counted, df / equations)

    def work(self, restrictions: int, draws: int) -> float:
        """The multiply-adds of a bootstrap. One restriction is charged for a whole table of
        intervals, so that a test and the table always choose the same method."""
        simulations = 1
        if restrictions == 1 and self.estimator.estimates_rho:
            simulations = 4 * (len(self.sample.equations) * len(self.sample.rows) - self.model.df)
        return self.model.cost * draws * simulations

    def _require_periods(self) -> None:
        equations, periods = self.sample.equations, len(self.sample.rows)
        if len(equations) > periods and not self.estimator.diagonal:
            raise TruesizeError(
                f"There are {len(equations)} equations and only {periods} periods, so their "
                f"covariance cannot be inverted. {_ALTERNATIVES}"
            )
        for equation in equations:
            needed = len(equation.terms) + 1 + self.estimator.estimates_rho
            if periods < needed:
                raise TruesizeError(
                    f"Equation {equation.name!r} has {len(equation.terms)} regressors and needs at "
                    f"least {needed} periods, but there are {periods}. Use fewer regressors or "
                    "more periods."
                )

    def explained(self, error: CoreError) -> TruesizeError:
        equations, periods = self.sample.equations, len(self.sample.rows)
        if error.cause == "singular covariance":
            if len(error.indices) > periods - max(len(e.terms) for e in equations):
                return TruesizeError(
                    f"{periods} periods are too few to estimate the covariance of {len(equations)} "
                    f"equations with these regressors: it is singular. {_ALTERNATIVES}"
                )
            if self.estimator.sigma == "ul":
                return self._too_few_for_all_regressors(explained(error, equations))
        if error.cause == "exact fit" and self.estimator.sigma == "ul":
            return self._too_few_for_all_regressors(explained(error, equations))
        if error.cause == "collinear under restrictions":
            labels = Names.of(equations, system=True).labels
            return TruesizeError(
                f"The regressors of {listing((labels[i] for i in error.indices), 12)} are "
                "collinear, even under the restrictions. Remove one of them."
            )
        if error.cause == "extreme response":
            return TruesizeError(
                f"The response of {equations[error.indices[0]].name!r} is too large or too small "
                "for its squares to be represented. Rescale it."
            )
        if error.cause == "no convergence":
            return TruesizeError(
                f"sigma='ml' found no maximum in {error.indices[0]} rounds. With few periods for "
                "so many equations the likelihood is unbounded. Use sigma='rl' or sigma='ig'."
            )
        if error.cause == "ill-conditioned":
            return TruesizeError(
                "The GLS equations are singular to working precision. Look for nearly dependent "
                "equations, or restrictions that tie responses of very different size."
            )
        if error.cause == "too many restrictions":
            return TruesizeError(
                "The correction terms of so many restrictions would not fit in memory. Test fewer, "
                "or use method='uncorrected' or method='bootstrap'."
            )
        if error.cause == "dependent restrictions":
            return UntestableError(
                "What the imposed restrictions fix cannot be tested, and nor can restrictions that "
                "are dependent to working precision. Leave such ones out of a hypothesis."
            )
        return explained(error, equations)

    def _too_few_for_all_regressors(self, error: TruesizeError) -> TruesizeError:
        return TruesizeError(
            "sigma='ul' needs as many periods as equations and distinct regressors together; "
            f"sigma='rl' needs fewer. If the periods are enough, the cause is this: {error}"
        )
