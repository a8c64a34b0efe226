"""A heteroscedastic model: its data, its estimator, and the core's failures in the user's names."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import _storage
from ..._base import causes, checks
from ..._base.errors import TruesizeError, listing, suggestion
from ..._base.types import Array, Data, Floats
from ..._core import gls as core
from ..._inference import Auto
from ..._input.causes import explaining
from ..._input.data import Equation, Sample
from ..._input.data.design import Factor, Recipe
from ..._input.data.prediction import plain_evaluator, recipe_matrix
from ..._storage import storable

MAX_VARIANCE_PARAMETERS = 1_000
MAX_BLOCK_ENTRIES = 200_000_000


class Kind(NamedTuple):
    title: str
    link: str | None
    """The link that it needs, if it does not suit both."""


ESTIMATORS = {
    "preml": Kind("penalised REML", None),
    "gq": Kind("Goldfeld and Quandt's regression", "linear"),
    "amemiya": Kind("Amemiya's regression", "linear"),
    "iterated": Kind("Amemiya's regression, iterated", "linear"),
    "ml": Kind("maximum likelihood", None),
    "twostep": Kind("Harvey's two-step regression", "exp"),
}


@storable("gls-estimator")
@dataclass(frozen=True)
class Estimator:
    name: str = "preml"
    iterations: int = 1
    floor: float | None = 0.2
    """None sets a negative variance to 1, which serves only to rerun the paper's tables."""


@storable("gls-estimates")
@dataclass(frozen=True, eq=False)
class Estimates:
    beta: Floats
    covariance: Floats
    gamma: Floats
    gamma_se: Floats
    variances: Floats
    residuals: Floats
    sigma2: float
    loglik: float
    passes: int
    lowest: float
    """The least variance before any repair, over the mean squared OLS residual."""


@storable("gls-model")
@dataclass(frozen=True, eq=False)
class Model:
    sample: Sample
    link: str
    estimator: Estimator

    def __reduce__(self) -> _storage.Reduced:
        return _storage.reduce(self)

    @property
    def mean(self) -> Equation:
        return self.sample.equations[0]

    @property
    def y(self) -> Floats:
        assert self.mean.y is not None
        return self.mean.y

    @property
    def by_group(self) -> bool:
        return "groups" in self.sample.extras

    @property
    def variance(self) -> Equation:
        return self.sample.extras["groups" if self.by_group else "variance"]

    @property
    def df(self) -> int:
        return self.mean.X.shape[0] - self.mean.X.shape[1]

    @property
    def is_classical(self) -> bool:
        """With one variance parameter, GLS is OLS and the t and F tests are exact."""
        return len(self.variance.terms) == 1

    @property
    def auto(self) -> Auto:
        return Auto.of(len(self.mean.X), len(self.variance.terms) + len(self.mean.terms))

    @cached_property
    def _z(self) -> Array:
        return self.variance.X[:, 0].astype(np.uintp) if self.by_group else self.variance.X

    @cached_property
    def design(self) -> core.Design:
        with self.explaining():
            return core.Design(self.mean.X, self._z, self.link == "exp")

    def check(self) -> None:
        """Refuse a model that is too large or cannot be identified, before any large work."""
        (rows, n), k = self.mean.X.shape, len(self.variance.terms)
        if n == 0 or k == 0:
            raise TruesizeError("The model and its variance each need a term, such as a constant.")
        what = "groups" if self.by_group else "variance parameters"
        checks.within_limit(what, k, MAX_VARIANCE_PARAMETERS)
        checks.within_limit(f"{what} times squared coefficients", k * n * n, MAX_BLOCK_ENTRIES)
        if rows < n + k:
            raise TruesizeError(
                f"There are {rows} rows for {n} coefficients and {k} {what}, which need at least "
                f"{n + k}. Add rows, or use a smaller model."
            )
        _ = self.design

    def variances_at(self, given: object, fitted: Floats | None) -> Floats:
        """Each row's variance at a gamma that the user gave, as a vector or by name."""
        terms = self.variance.terms
        if hasattr(given, "items"):
            given = _by_name(dict(given.items()), terms, fitted)
        gamma = checks.numbers("gamma", given, (len(terms),))
        with np.errstate(all="ignore"):
            index = gamma[self._z] if self.by_group else self._z @ gamma
            return self.positive(np.exp(index) if self.link == "exp" else index)

    def new_variance_terms(self, data: Data, rows: Array) -> Floats:
        """For groups, a dummy for each."""
        recipe, name = self.variance.recipe, self.sample.groups_name
        if self.by_group and self.sample.labelled:
            recipe = Recipe(
                (Factor(name, ("column", name), self.variance.terms),), (((0, False),),)
            )
        if recipe is None:
            raise TruesizeError(
                "The variance was given as an array, so that of new rows is unknown. Fit it from "
                "formulas, or use predict()."
            )
        evaluator = plain_evaluator(data)
        return recipe_matrix(recipe, evaluator, np.isin(np.arange(evaluator.table.count), rows))

    def positive(self, variances: Floats) -> Floats:
        bad = np.flatnonzero(~((variances > 0) & np.isfinite(variances)))
        if len(bad):
            raise TruesizeError(
                f"The true variance is not a positive finite number at {self.rows(bad)}. "
                "Change the value in truth."
            )
        return variances

    def rows(self, positions: Sequence[int] | Array) -> str:
        """Such as `rows 1950, 1951`."""
        labels, units = list(self.sample.rows[positions]), self.sample.units
        if units is not None:
            labels = [f"({u}, {t})" for u, t in zip(units[positions], labels, strict=True)]
        return f"row{'s' * (len(labels) > 1)} {listing(labels)}"

    def explaining(self) -> AbstractContextManager[None]:
        return explaining(self.sample.equations, self._own_cause)

    def _own_cause(self, error: causes.CoreError) -> str | None:
        match error:
            case causes.Collinear(equation=1, columns=columns):
                terms = listing((repr(self.variance.terms[i]) for i in columns), 12)
                if len(columns) == 1:
                    return f"The regressor {terms} of the variance is all zero. Remove it."
                return f"The regressors {terms} of the variance are collinear. Remove one of them."
            case causes.NoConstant():
                return (
                    "The regressors of the variance do not include a constant. Keep the intercept "
                    "in variance=, or add a column of ones to its array."
                )
            case causes.UnidentifiedVariance(rows=rows) if self.by_group:
                others = np.delete(self._z, rows)
                return (
                    f"Every residual of {self._groups(np.setdiff1d(self._z[rows], others))} is "
                    "zero, which leaves no variance to estimate. Merge it with another group, or "
                    "leave it out."
                )
            case causes.UnidentifiedVariance(rows=rows):
                return (
                    f"The residuals at {self.rows(rows)} are zero, and the other rows do not "
                    "determine gamma. Remove the term of the variance that singles them out."
                )
            case causes.ZeroResidual(rows=rows):
                return (
                    f"estimator='twostep' takes the logarithm of each squared residual, and the "
                    f"residual at {self.rows(rows)} is zero. Use estimator='preml'."
                )
            case causes.ZeroVariance(row=row):
                place = self._groups(self._z[[row]]) if self.by_group else self.rows([row])
                return self._collapse(place)
            case causes.NoConvergence(iterations=passes):
                return (
                    f"The estimate of gamma did not converge in {passes} passes. Use fewer "
                    "terms in the variance, the other link or another estimator."
                )
        return None

    def _groups(self, codes: Array) -> str:
        names = listing(repr(self.variance.terms[code]) for code in codes)
        return f"the group{'s' * (len(codes) > 1)} {names}"

    def _collapse(self, place: str) -> str:
        if self.estimator.name == "ml":
            return (
                "The likelihood has no maximum on this path: it grows without bound as the "
                f"variance at {place} goes to zero. Use estimator='preml'."
            )
        if self.estimator.floor == 0 and not self.by_group:
            return f"The fitted variance at {place} is not positive. Raise floor, or use 'preml'."
        return (
            f"The fitted variance at {place} is too near zero, beside the others, to compute "
            "with. Check for rows that the model fits exactly, try link='exp', or divide the "
            "equation through by a measure of size."
        )


def _by_name(
    given: Mapping[object, object], terms: Sequence[str], fitted: Floats | None
) -> list[object]:
    values: dict[str, object] = {} if fitted is None else dict(zip(terms, fitted, strict=True))
    for name, value in given.items():
        if str(name) not in terms:
            raise TruesizeError(f"gamma has no entry {name!r}. {suggestion(str(name), terms)}")
        values[str(name)] = value
    if missing := [repr(term) for term in terms if term not in values]:
        raise TruesizeError(f"gamma needs a value for {listing(missing)} too.")
    return [values[term] for term in terms]
