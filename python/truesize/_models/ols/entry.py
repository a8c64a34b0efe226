"""The public `ols`."""

from typing import Literal, get_args, overload

from ..._base import checks
from ..._base.errors import TruesizeError, warn
from ..._base.types import (
    ByName,
    ClusterCovariance,
    Clusters,
    Data,
    Labels,
    OlsCovariance,
    PanelRho,
    Regression,
    Weights,
    WildBootstrap,
)
from ..._base.waiting import with_clock
from ..._input.data import grouped_sample, split_effects
from ..cluster import CLUSTERED, ClusterFit, check_clustering, cluster_fit
from ..pcse import PcseFit, pcse_fit
from .fit import OlsFit
from .lagged import regenerating
from .model import SERIAL, TITLES, Model


@overload
def ols(
    formula: Regression,
    data: Data = ...,
    *,
    cov: OlsCovariance | None = ...,
    weights: Weights = ...,
    lags: int | None = ...,
    unit: Labels = ...,
    time: Labels = ...,
    consecutive: bool = ...,
) -> OlsFit: ...
@overload
def ols(
    formula: Regression,
    data: Data = ...,
    *,
    cluster: Clusters,
    cov: ClusterCovariance | None = ...,
    weights: Weights = ...,
    bootstrap: WildBootstrap | None = ...,
    unit: Labels = ...,
    time: Labels = ...,
    consecutive: bool = ...,
) -> ClusterFit: ...
@overload
def ols(
    formula: Regression,
    data: Data = ...,
    *,
    cov: Literal["pcse"],
    weights: Weights = ...,
    unit: Labels = ...,
    time: Labels = ...,
    ar1: bool = ...,
    rho: PanelRho | ByName | None = ...,
    consecutive: bool = ...,
) -> PcseFit: ...
@with_clock
def ols(
    formula: Regression,
    data: Data = None,
    *,
    cov: OlsCovariance | ClusterCovariance | Literal["pcse"] | None = None,
    cluster: Clusters | None = None,
    weights: Weights = None,
    bootstrap: WildBootstrap | None = None,
    lags: int | None = None,
    unit: Labels = None,
    time: Labels = None,
    ar1: bool = False,
    rho: PanelRho | ByName | None = None,
    consecutive: bool = False,
) -> OlsFit | ClusterFit | PcseFit:
    """Fit least squares, with tests that allow for heteroscedastic or correlated errors.

    Parameters
    ----------
    formula : str or (y, X)
        Such as ``"y ~ x1 + x2"``, or ``"y ~ x | state + year"`` to absorb effects.
        Leave out the response, or give `(None, X)`, to plan a study.
    data : data frame, Arrow table or dict of arrays
        The columns that the formula names.
    cov : str
        For heteroscedasticity `hc3` (the default), `hc2`, `hc1` or `hc0`. For autocorrelation `ewc`
        (the equal-weighted cosine estimator, which holds its level best), `newey-west` or
        `all-lags`. With `cluster`, `cr3` (the default), `cr2`, `cr1`, `cr1-areg` or `cr0`.
        For a panel `pcse`. For neither, `classical`.
    cluster : str, array or list of two, optional
        Errors may be correlated in any way within a cluster, and not between clusters.
    weights : str or array, optional
        Analytic weights: a column, arithmetic such as ``"1 / size"``, or a number for each row.
    bootstrap : str, optional
        With `cluster`, what `method="bootstrap"` runs: `wcr-b` (the default), `wcr-s` or `wcr-c`.
    lags : int, optional
        For `newey-west` the last lag, by default floor(4 (n/100)^(2/9)). For `ewc` the number of
        cosines, by default floor(0.4 n^(2/3)). For `all-lags` the last lag of a Bartlett window,
        by default none.
    unit, time : str or array, optional
        Each row's unit and period. Without `time`, the rows are taken to be in time order.
    ar1 : bool
        With `pcse`, apply a Prais-Winsten transform first.
    rho : str, float or array, optional
        With `pcse`, that transform's coefficient: `common`, `unit`, or known values.
    consecutive : bool
        Treat the rows as consecutive periods even where `time` has gaps.

    Returns
    -------
    OlsFit; PcseFit for `cov="pcse"`; otherwise ClusterFit with clusters or absorbed effects

    Notes
    -----
    The default test of one restriction refers an HC t ratio to Student's law with Bell and
    McCaffrey's degrees of freedom, and an `ewc` or `newey-west` one to a bootstrap with random
    signs. Several restrictions get a bootstrap of the robust Wald statistic. With `lag()` of the
    response among the regressors, every default test regenerates the lags in each draw.
    """
    cov = ("hc3" if cluster is None else "cr3") if cov is None else cov
    checks.choice("cov", cov, (*TITLES, *CLUSTERED, "pcse"))
    has_effects = split_effects(formula)[1] is not None
    _check_clustering(cov, cluster, bootstrap, has_effects)
    if lags is not None and cov not in SERIAL:
        raise TruesizeError(
            f"lags= does not apply to cov={cov!r}. Leave it out, or allow for autocorrelation with "
            "cov='ewc' or cov='newey-west'."
        )
    if cov == "pcse":
        panel = {"unit": unit, "time": time, "weights": weights}
        return regenerating(
            pcse_fit(formula, data, **panel, ar1=ar1, rho=rho, consecutive=consecutive)
        )
    if checks.flag("ar1", ar1) or rho is not None:
        raise TruesizeError(
            "ar1= and rho= apply only to cov='pcse'. For one series with autocorrelated errors use "
            "cov='ewc', or gls(..., ar1=True)."
        )
    if unit is not None and cov in SERIAL:
        raise TruesizeError(
            f"cov={cov!r} is for a single time series. For a panel use cov='pcse' with ar1=True."
        )
    keys = {"unit": unit, "time": time, "cluster": cluster, "weights": weights}
    sample = grouped_sample(formula, data, **keys, serial=cov in SERIAL, consecutive=consecutive)
    if sample.clusters or sample.effects:
        return regenerating(cluster_fit(sample, cov, bootstrap or "wcr-b"))
    fit = OlsFit(Model.of(sample, cov, lags))
    for message in fit._bound_notes() + fit._persistence():
        warn(message)
    return regenerating(fit)


def _check_clustering(cov: str, cluster: object, bootstrap: object, has_effects: bool) -> None:
    check_clustering(cov, cluster)
    if cluster is None and bootstrap is not None:
        raise TruesizeError("bootstrap= is for clustered errors. Name their column with cluster=.")
    if bootstrap is not None:
        checks.choice("bootstrap", bootstrap, get_args(WildBootstrap))
    if has_effects and cov in SERIAL:
        raise TruesizeError(
            f"cov={cov!r} is for a single time series, and absorbs no effects. Write seasons as "
            "C(month); for a panel use cluster=."
        )
