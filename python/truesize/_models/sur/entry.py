"""The public `sur`, and its one-equation case."""

import dataclasses
from collections.abc import Sequence

from ..._base.errors import warn
from ..._base.types import (
    ByName,
    Data,
    Divisor,
    Equations,
    FirstStage,
    HypothesisLike,
    Labels,
    Regression,
    ResidualDf,
    RhoEstimator,
    SigmaEstimator,
    SurEstimator,
)
from ..._base.waiting import with_clock
from ..._inference import Names
from ..._input.data import Sample, single_sample, system_sample
from ..._input.rho import rho_values
from .estimator import Estimator, checked_estimator, with_likelihood
from .fit import AR1Fit, SurFit
from .lagged import LaggedSurFit
from .likelihood import AR1LikelihoodFit, LikelihoodFit
from .restrictions import imposed_restrictions
from .system import System


@with_clock
def sur(
    equations: Equations,
    data: Data = None,
    *,
    unit: Labels = None,
    time: Labels = None,
    ar1: bool = False,
    estimator: SurEstimator = "twostep",
    rho: RhoEstimator | ByName = "ls",
    common_rho: bool = False,
    sigma: SigmaEstimator = "rl",
    steps: int | None = None,
    diagonal: bool = False,
    dof: Divisor = "scaled",
    residual_df: ResidualDf = "system",
    restrict: HypothesisLike | None = None,
    common: str | Sequence[str] | None = None,
    first_stage: FirstStage = "restricted",
    consecutive: bool = False,
) -> SurFit:
    """Fit seemingly unrelated regressions by GLS, with or without AR(1) errors.

    Parameters
    ----------
    equations
        A dict of name to formula, a list of formulas, or one formula with `unit`. A pair `(y, X)`
        of arrays may stand for a formula. Without responses (`"~ x"` or `(None, X)`) the fit serves
        only `true_size` and `power`.
    data
        A pandas or polars frame, an Arrow table or a dict of arrays.
    unit, time
        The columns that name the equation and the period of each row.
    ar1
        Whether each equation's errors follow an AR(1) process.
    estimator
        `twostep` estimates rho and then Sigma, and its tests are Wald tests. `reml` and `ml`
        estimate them jointly, and their default test, a likelihood ratio, has more power.
    rho
        Its two-step estimator: `ls`, `dw`, `gl`, `pw`, `ml`, `reml`, `regress`, `regress-iterated`
        or `parks`. Or known values, as one number, a list or a dict by equation, which imply `ar1`.
    common_rho
        Use one rho for all equations: in two steps, the mean of their estimates.
    sigma
        The residuals that estimate the errors' covariance: `rl` (each equation's own least
        squares), `ul` (on all regressors), or GLS after one round (`gl`), after `steps` rounds
        (`ig`, 2 by default) or at convergence (`ml`).
    diagonal
        Take the equations' errors as uncorrelated.
    dof
        `scaled` divides by T and rescales the standard errors by the GLS residual variance; `none`
        divides by T; `geomean` by sqrt((T - k_i)(T - k_j)).
    residual_df
        The degrees of freedom of an uncorrected test within one equation: those of the whole
        `system`, or the `equation`'s own T - k, as in systemfit, gretl and lm.
    restrict
        Restrictions to impose, written as a hypothesis or as a pair `(H, h)`.
    common
        Terms whose coefficient all equations share, or `"all"`.
    first_stage
        Whether the least-squares stages are `restricted` too, or `free`.
    consecutive
        Treat the rows as consecutive periods, whatever gaps `time` shows.

    Returns
    -------
    SurFit

    Examples
    --------
    >>> import truesize as ts
    >>> data = ts.datasets.grunfeld()
    >>> firms = data[data.firm.isin(["Chrysler", "IBM", "Westinghouse"])]
    >>> fit = ts.sur("invest ~ value + capital", firms, unit="firm", time="year", ar1=True)
    >>> fit.test("[IBM]value = [Chrysler]value").method
    'bootstrap'
    """
    two_step = checked_estimator(
        ar1, rho, common_rho, sigma, steps, dof, diagonal, first_stage, residual_df
    )
    chosen = with_likelihood(two_step, estimator)
    serial = chosen.rho != "zero"
    sample = system_sample(
        equations, data, unit=unit, time=time, serial=serial, consecutive=consecutive
    )
    imposed = None
    if restrict is not None or common is not None:
        imposed = imposed_restrictions(restrict, common, Names.of(sample.equations, system=True))
    system = System(sample, _with_known(chosen, rho, sample), imposed)
    if chosen.likelihood:
        return _cautioned(LikelihoodFit(system))
    return _cautioned(LaggedSurFit._replacing(SurFit(system)))


def ar1_regression(
    formula: Regression,
    data: Data = None,
    *,
    estimator: str = "twostep",
    rho: RhoEstimator | ByName = "ls",
    time: Labels = None,
    consecutive: bool = False,
) -> AR1Fit:
    chosen = with_likelihood(checked_estimator(True, rho), estimator)
    sample = single_sample(formula, data, time=time, serial=True, consecutive=consecutive)
    system = System(sample, _with_known(chosen, rho, sample))
    fit = (AR1LikelihoodFit if chosen.likelihood else AR1Fit)(system)
    _cautioned(fit)
    return fit


def _cautioned(fit: SurFit) -> SurFit:
    for message in fit._checked()._lag_cautions():
        warn(message)
    return fit


def _with_known(estimator: Estimator, rho: object, sample: Sample) -> Estimator:
    if estimator.rho != "known":
        return estimator
    values = rho_values(rho, [equation.name for equation in sample.equations])
    return dataclasses.replace(estimator, known_rho=tuple(values.tolist()))
