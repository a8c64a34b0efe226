"""Rothenberg's corrected t test after feasible GLS, and his two examples of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .._base import checks
from .._base.causes import CoreError, NoGroupVariance
from .._base.errors import TruesizeError, listing, warn
from .._base.types import Alternative, ByName, Data, Floats, Labels, Regression
from .._core import ols as core
from .._inference import Edgeworth, sided_pvalue
from .._input.causes import explaining
from .._input.data import Sample, single_sample
from .closed_forms import groupwise_expansion
from .expansion import GlsExpansion
from .function import ALTERNATIVES, PowerFunction


@dataclass(frozen=True, eq=False)
class GlsTest:
    """A t test after feasible GLS, with Rothenberg's corrected critical value (4.1).

    Attributes
    ----------
    hypothesis : str
        What is tested.
    estimate, std_error, statistic : float
        Of H b. The estimate and the statistic are None for a model without a response.
    parameters : dict
        What is known of the errors' covariance, such as `rho` or `variances`.
    """

    hypothesis: str
    estimate: float | None
    std_error: float
    statistic: float | None
    parameters: Mapping[str, ByName]
    _expansion: GlsExpansion = field(repr=False)

    @property
    def terms(self) -> dict[str, float]:
        """`V_S`, `V_Z` and `m`."""
        return self._expansion.terms()

    def pvalue(self, alternative: Alternative = "two-sided") -> float:
        """The level at which the corrected critical value equals the statistic."""
        checks.choice("alternative", alternative, ALTERNATIVES)
        law, t = self._law(), self.statistic or 0.0
        return float(sided_pvalue(law.pvalue(min(abs(t), 1e100)), t, alternative))

    def confint(self, level: float = 0.95) -> tuple[float, float]:
        """The values of H b that the test accepts."""
        law, estimate = self._law(), self.estimate or 0.0
        reach = float(law.critical(1 - checks.probability("level", level))) * self.std_error
        return estimate - reach, estimate + reach

    def approximate_power(
        self, *, alpha: float = 0.05, alternative: Alternative = "two-sided"
    ) -> PowerFunction:
        """The test's power function, detectable effect and deficiency."""
        return PowerFunction(self.hypothesis, alpha, alternative, self.std_error, self._expansion)

    def _law(self) -> Edgeworth:
        if self.statistic is None:
            raise TruesizeError("Without a response there is no test, only approximate_power().")
        law = self._expansion.law()
        if not law.c1 > 0:
            raise TruesizeError(
                "Rothenberg's correction is too large to give a critical value on this sample. "
                "Add data, or use gls() with its default test."
            )
        for message in self._expansion.doubts(self.hypothesis):
            warn(message)
        return law


def groupwise_test(
    formula: Regression, data: Data = None, *, groups: Labels, null: float = 0.0
) -> GlsTest:
    """The test (5.3) of one slope, with each group's variance from the group's own regression.

    Parameters
    ----------
    formula : str or (y, x)
        One regressor and no intercept, as in ``"y ~ x - 1"``. For more, use `gls`.
    data : data frame, Arrow table or dict of arrays
    groups : str or array
        Each row's group.
    null : float
        The slope under the hypothesis.
    """
    if groups is None:
        raise TruesizeError("groups must name a column, or give each row's group.")
    sample = single_sample(formula, data, groups=groups)
    labels, codes = sample.extras["groups"].terms, sample.extras["groups"].X[:, 0].astype(int)

    def own_cause(error: CoreError) -> str | None:
        if not isinstance(error, NoGroupVariance):
            return None
        return (
            f"No variance can be estimated in group {listing(labels[j] for j in error.groups)}: "
            "it has a single row, or its own regression fits exactly. Merge it with another."
        )

    with explaining(sample.equations, own_cause):
        found = core.groupwise_example(*_one_regressor(sample), codes.astype(np.uintp))
    expansion = groupwise_expansion(np.array(found.shares), np.bincount(codes).astype(float))
    parameters = {"variances": dict(zip(labels, found.variances, strict=True))}
    return _slope_test(sample, found.estimate, found.std_error, null, parameters, expansion)


def ar1_test(
    formula: Regression,
    data: Data = None,
    *,
    time: Labels = None,
    consecutive: bool = False,
    null: float = 0.0,
) -> GlsTest:
    """The test (6.3) of one slope under AR(1) errors, which leaves out the first row.

    Parameters
    ----------
    formula : str or (y, x)
        One regressor and no intercept, as in ``"y ~ x - 1"``. For more, use `gls`.
    data : data frame, Arrow table or dict of arrays
    time, consecutive
        As for `ols`.
    null : float
        The slope under the hypothesis.
    """
    sample = single_sample(formula, data, time=time, serial=True, consecutive=consecutive)
    y, x = _one_regressor(sample)
    if len(y) < 4:
        raise TruesizeError(f"AR(1) errors need at least 4 rows, and there are {len(y)}. Add rows.")
    with explaining(sample.equations):
        found = core.autoregressive_example(y, x)
    if abs(found.rho) >= core.RHO_BOUND:
        warn(
            f"The estimate of rho is held at its bound, {found.rho}. So near a unit root the size "
            "of the test has not been measured. Consider differencing the data."
        )
    parameters = {"rho": found.rho, "sigma2": found.variance}
    expansion = GlsExpansion(len(y), found.v_s, found.v_z, found.m)
    return _slope_test(sample, found.estimate, found.std_error, null, parameters, expansion)


def _one_regressor(sample: Sample) -> tuple[Floats, Floats]:
    equation = sample.equations[0]
    if equation.y is None or len(equation.terms) != 1:
        raise TruesizeError(
            "This test takes a response and one regressor with no intercept, as in 'y ~ x - 1'; "
            f"the regressors here are {listing(equation.terms)}. For more, use gls()."
        )
    return equation.y, equation.X[:, 0]


def _slope_test(
    sample: Sample,
    estimate: float,
    std_error: float,
    null: float,
    parameters: Mapping[str, ByName],
    expansion: GlsExpansion,
) -> GlsTest:
    null = float(checks.numbers("null", null, ()))
    if not (0 < std_error < np.inf and np.isfinite(estimate)):
        raise TruesizeError("The slope is too large or too small for floating point. Rescale y.")
    text, statistic = f"{sample.equations[0].terms[0]} = {null:g}", (estimate - null) / std_error
    return GlsTest(text, estimate, std_error, statistic, parameters, expansion)
