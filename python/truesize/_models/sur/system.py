"""A system's sample, estimator and restrictions, and the core's model of them."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base import causes
from ..._base.errors import TruesizeError, UntestableError, listing
from ..._base.types import Floats, Values
from ..._core import sur as core
from ..._inference import Auto, Hypothesis, Names, Reference, Terms
from ..._input.causes import explained, explaining
from ..._input.data import Sample
from ..._storage import storable
from .estimator import Estimator

_ALTERNATIVES = (
    "Use fewer equations or diagonal=True. ols(cov='pcse') and the LM test of "
    "truesize.independence() also work with more equations than periods."
)
_PERIOD_EFFECTS = (
    "The formula has an effect for every period. An equation's own would fit it exactly, and "
    "common ones make each period's residuals sum to zero, so that GLS cannot invert their "
    "covariance. Least squares fits them: use ols('y ~ x + C(year)', cov='pcse', ar1=True, ...), "
    "or ols('y ~ x | unit + year', cluster='unit', ...). Here, Sigma already allows for shocks "
    "that all units share, and a trend can stand for their drift."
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

    @property
    def is_ordered(self) -> bool:
        """Whether the rows are known to follow time."""
        return (
            self.sample.time is not None
            or self.sample.unit is not None
            or self.estimator.rho != "zero"
        )

    @property
    def auto(self) -> Auto:
        equations = self.sample.equations
        return Auto.of(len(self.sample.rows), len(equations) + max(len(e.terms) for e in equations))

    @cached_property
    def model(self) -> core.Model:
        self._require_periods()
        imposed = (self.restrictions.H, self.restrictions.h) if self.restrictions else None
        with self.explaining():
            return core.Model(
                [e.X for e in self.sample.equations], imposed, self.estimator, self.is_ordered
            )

    @property
    def likelihood(self) -> core.Likelihood:
        return core.Likelihood(self.model, self.estimator.likelihood == "reml")

    def solve(self) -> Solved:
        model = self.likelihood if self.estimator.likelihood else self.model
        responses = np.array([equation.y for equation in self.sample.equations])
        with self.explaining():
            self._refuse_dependent_responses(responses)
            fit = model.fit(responses)
        del responses  # The residuals can take their memory.
        found = fit.estimates()
        variances = found.covariance.diagonal().tolist()
        if not all(1e-300 < v < 1e300 or (v == 0 and self.restrictions) for v in variances):
            raise TruesizeError(
                "A coefficient's variance is too large or too small to represent. Rescale the "
                "responses and regressors."
            )
        return Solved(self, found, fit)

    def uncorrected_df(self, H: Floats) -> int:
        if self.estimator.residual_df == "equation":
            widths = [len(equation.terms) for equation in self.sample.equations]
            tested = np.unique(np.repeat(range(len(widths)), widths)[H.any(axis=0)])
            if len(tested) == 1:
                return len(self.sample.rows) - widths[tested[0]]
        return self.model.df

    def fixed_law(self, method: str, H: Floats) -> Reference | None:
        if method == "exact":
            if law := self.exact_law(H):
                return law
            raise UntestableError(
                "method='exact' needs a fit without ar1, restrictions or diagonal, the same "
                "regressors in any equations, and one combination of terms or of equations, "
                "such as 'Intercept = 0'. Use the default method."
            )
        df = {"uncorrected": self.uncorrected_df(H), "asymptotic": np.inf}.get(method)
        return None if df is None else Reference(len(H), df)

    def exact_law(self, H: Floats) -> Reference | None:
        """Hotelling's, or the usual F. Gibbons, Ross and Shanken (1989) test the intercepts so."""
        shape = self.model.multivariate_shape(H)
        if shape is None or min(shape) > 1:
            return None
        df = len(self.sample.rows) - len(self.sample.equations[0].terms)
        return Reference(len(H), df - shape[1] + 1, df / (df - shape[1] + 1))

    def terms(self, restrictions: int, xi1: Values, xi2: Values, as_published: bool) -> Terms:
        equations, df = len(self.sample.equations), self.model.df
        # The paper's (44), (46), (47) and (61) expand laws on MT - n degrees of freedom as if they
        # had T.
        counted = 1 if as_published else equations
        return Terms(restrictions, df, len(self.sample.rows), xi1, xi2, counted, df / equations)

    def _refuse_dependent_responses(self, responses: Floats) -> None:
        """Restrictions that ignore an adding-up hide it from the first stage, but not from GLS."""
        if self.restrictions is None or self.estimator.diagonal:
            return
        try:
            core.Model([e.X for e in self.sample.equations], None, Estimator(), False).fit(
                responses
            )
        except causes.CoreError as error:
            # Anything else may well be what the restrictions are there to mend.
            df = len(self.sample.rows) - max(len(e.terms) for e in self.sample.equations)
            if isinstance(error, causes.SingularCovariance) and len(error.equations) <= df:
                raise

    def _require_periods(self) -> None:
        equations, periods = self.sample.equations, len(self.sample.rows)
        if len(equations) > periods and not self.estimator.diagonal:
            raise TruesizeError(
                f"There are {len(equations)} equations and only {periods} periods, so their "
                f"covariance cannot be inverted. {_ALTERNATIVES}"
            )
        for equation in equations:
            needed = len(equation.terms) + 1 + self.estimator.estimates_rho
            if periods < needed and len(equations) > 1 and _has_period_effects(equation.X):
                raise TruesizeError(_PERIOD_EFFECTS)
            if periods < needed:
                raise TruesizeError(
                    f"Equation {equation.name!r} has {len(equation.terms)} regressors and needs at "
                    f"least {needed} periods, but there are {periods}. Use fewer regressors or "
                    "more periods."
                )

    def explaining(self) -> AbstractContextManager[None]:
        return explaining(self.sample.equations, self._own_cause)

    def _own_cause(self, error: causes.CoreError) -> str | None:
        equations, periods = self.sample.equations, len(self.sample.rows)
        df = periods - max(len(e.terms) for e in equations)
        match error:
            case causes.SingularCovariance(equations=dependent) if len(dependent) > df:
                return (
                    f"{periods} periods are too few to estimate the covariance of {len(equations)} "
                    f"equations with these regressors: it is singular. {_ALTERNATIVES}"
                )
            case causes.SingularCovariance() | causes.ExactFit() if self.estimator.sigma == "ul":
                return (
                    "sigma='ul' needs as many periods as equations and distinct regressors "
                    "together; sigma='rl' needs fewer. If the periods are enough, the cause is "
                    f"this: {explained(error, equations)}"
                )
            case causes.CollinearUnderRestrictions(coefficients=columns):
                labels = Names.of(equations, system=True).labels
                return (
                    f"The regressors of {listing((labels[i] for i in columns), 12)} are collinear, "
                    "even under the restrictions. Remove one of them."
                )
            case causes.ExtremeResponse(equation=i):
                return (
                    f"The response of {equations[i].name!r} is too large or too small for its "
                    "squares to be represented. Rescale it."
                )
            case causes.NoConvergence() if self.estimator.likelihood == "ml":
                return (
                    "estimator='ml' found no maximum. With few periods for so many equations the "
                    "likelihood is unbounded. Use estimator='reml', whose penalty gives it one."
                )
            case causes.NoConvergence() if self.estimator.likelihood:
                return (
                    "estimator='reml' did not converge. Look for nearly dependent equations, or "
                    "use the two-step estimator."
                )
            case causes.NoConvergence(iterations=rounds):
                return (
                    f"sigma='ml' found no maximum in {rounds} rounds. With few periods for so many "
                    "equations the likelihood is unbounded. Use sigma='rl' or sigma='ig'."
                )
            case causes.IllConditioned():
                return (
                    "The GLS equations are singular to working precision. Look for nearly "
                    "dependent equations, or restrictions between responses of very different size."
                )
            case causes.TooManyRestrictions():
                return (
                    "The correction terms of so many restrictions would not fit in memory. Test "
                    "fewer, or use method='uncorrected' or method='bootstrap'."
                )
        return None


def _has_period_effects(X: Floats) -> bool:
    """Whether all periods, but for a base period, have a dummy of their own."""
    is_dummy = np.count_nonzero(X, axis=0) == 1
    return bool(X[:, is_dummy].any(axis=1).sum() >= max(len(X) - 1, 2))


class Solved(NamedTuple):
    system: System
    estimates: core.Estimates
    core: core.Fit
