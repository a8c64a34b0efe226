"""The public `ols`."""

from typing import Literal, overload

from ..._base import checks
from ..._base.errors import TruesizeError, warn
from ..._base.types import ByName, Data, Labels, OlsCovariance, PanelRho, Regression
from ..._input.data import single_sample
from ..pcse import PcseFit, pcse_fit
from .fit import OlsFit
from .model import SERIAL, TITLES, Model


@overload
def ols(
    formula: Regression,
    data: Data = ...,
    *,
    cov: OlsCovariance = ...,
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
    cov: Literal["pcse"],
    unit: Labels = ...,
    time: Labels = ...,
    ar1: bool = ...,
    rho: PanelRho | ByName | None = ...,
    consecutive: bool = ...,
) -> PcseFit: ...
def ols(
    formula: Regression,
    data: Data = None,
    *,
    cov: OlsCovariance | Literal["pcse"] = "hc3",
    lags: int | None = None,
    unit: Labels = None,
    time: Labels = None,
    ar1: bool = False,
    rho: PanelRho | ByName | None = None,
    consecutive: bool = False,
) -> OlsFit | PcseFit:
    """Fit least squares, with tests that allow for heteroscedasticity or autocorrelation.

    Parameters
    ----------
    formula : str or (y, X)
        Such as ``"y ~ x1 + x2"``. Leave out the response, or give `(None, X)`, to plan a study.
    data : data frame, Arrow table or dict of arrays
        The columns that the formula names.
    cov : str
        For heteroscedasticity `hc3`, `hc2`, `hc1` or `hc0`. For autocorrelation `ewc` (the
        equal-weighted cosine estimator, which holds its level best), `newey-west` or `all-lags`.
        For a panel `pcse`. For neither, `classical`.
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
    OlsFit, or PcseFit for `cov="pcse"`

    Notes
    -----
    The default test of one restriction refers an HC t ratio to Student's law with Bell and
    McCaffrey's degrees of freedom, and an `ewc` or `newey-west` one to a bootstrap with random
    signs. Several restrictions get a bootstrap of the robust Wald statistic.
    """
    checks.choice("cov", cov, (*TITLES, "pcse"))
    if lags is not None and cov not in SERIAL:
        raise TruesizeError(
            f"lags= does not apply to cov={cov!r}. Leave it out, or allow for autocorrelation with "
            "cov='ewc' or cov='newey-west'."
        )
    if cov == "pcse":
        return pcse_fit(
            formula, data, unit=unit, time=time, ar1=ar1, rho=rho, consecutive=consecutive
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
    sample = single_sample(
        formula, data, unit=unit, time=time, serial=cov in SERIAL, consecutive=consecutive
    )
    fit = OlsFit(Model.of(sample, cov, lags))
    for message in fit._bound_notes():
        warn(message)
    return fit
