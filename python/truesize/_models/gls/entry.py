"""The entry point `gls`."""

from numbers import Real
from typing import Literal, get_args, overload

from ..._base import checks
from ..._base.errors import TruesizeError, warn
from ..._base.types import (
    Data,
    GammaEstimator,
    Labels,
    Link,
    Regression,
    RhoEstimator,
    SurEstimator,
)
from ..._base.waiting import with_clock
from ..._input.data import single_sample
from ..sur import AR1Fit, ar1_regression
from .fit import GlsFit
from .model import ESTIMATORS, Estimator, Model

_MAX_ITERATIONS = 1_000
_FLOOR = 0.2


@overload
def gls(
    formula: Regression,
    data: Data = ...,
    *,
    ar1: Literal[True],
    estimator: SurEstimator = ...,
    rho: RhoEstimator | float = ...,
    time: Labels = ...,
    consecutive: bool = ...,
) -> AR1Fit: ...
@overload
def gls(
    formula: Regression,
    data: Data = ...,
    *,
    variance: Labels = ...,
    link: Link = ...,
    groups: Labels = ...,
    estimator: GammaEstimator = ...,
    iterations: int | None = ...,
    floor: float | None = ...,
    ar1: Literal[False] = ...,
    unit: Labels = ...,
    time: Labels = ...,
    consecutive: bool = ...,
) -> GlsFit: ...
@with_clock
def gls(
    formula: Regression,
    data: Data = None,
    *,
    variance: Labels = None,
    link: Link = "linear",
    groups: Labels = None,
    estimator: GammaEstimator | SurEstimator = "preml",
    iterations: int | None = None,
    floor: float | None = None,
    ar1: bool = False,
    rho: RhoEstimator | float = "ls",
    unit: Labels = None,
    time: Labels = None,
    consecutive: bool = False,
) -> GlsFit | AR1Fit:
    """Fit one regression by feasible GLS, with heteroscedastic or AR(1) errors.

    Give exactly one of `variance`, `groups` and `ar1=True`.

    Parameters
    ----------
    formula : str or (y, X)
        Such as ``"y ~ x1 + x2"``, or arrays. Without a response, as in ``"~ x1"`` or ``(None, X)``,
        the result serves to plan a study.
    data : frame, Arrow table or dict of arrays, optional
        The columns that the formulas name.
    variance : str or array, optional
        The regressors z of the variance, such as ``"z1 + z2"``. An array is used as it is, and must
        include a constant. For random coefficients, give the squares of their regressors.
    link : {"linear", "exp"}
        Whether the variance is z'gamma or exp(z'gamma).
    groups : str or array, optional
        A column, or a label per row. Each group has a variance of its own.
    estimator : str
        For gamma: `preml` (penalised REML) or `ml`; with the linear link also `gq`
        (Goldfeld-Quandt), `amemiya` or `iterated`; with the exponential link also `twostep`.
        With `ar1`: `twostep` (the default), or `reml` or `ml` and their likelihood-ratio test.
    iterations : int, optional
        The steps that `iterated` takes beyond `amemiya`; 1 by default.
    floor : float, optional
        `gq`, `amemiya` and `iterated` shrink gamma toward a constant variance until no variance is
        below this share of the mean squared OLS residual. It is 0.2 by default, and 0 for groups.
    ar1 : bool
        Fit AR(1) errors, as `sur` does for one equation.
    rho : str or float
        With `ar1`: a known value, or the two-step `ls`, `dw`, `gl`, `pw`, `ml` or `reml`.
    unit, time : str, optional
        Columns that put the rows in order, and that `lag()` follows. `unit` is for a stacked panel,
        and does not go with `ar1`.
    consecutive : bool
        Treat the rows as consecutive periods, whatever gaps `time` has.

    Returns
    -------
    GlsFit
        With `ar1`, a fit of one equation as `sur` makes it.

    Examples
    --------
    >>> import truesize as ts
    >>> fit = ts.gls("q ~ p + d", ts.datasets.kmenta(), variance="d", link="exp")
    >>> fit.test("p = 0").method
    'bootstrap'
    """
    ar1 = checks.flag("ar1", ar1)
    if (variance is not None) + (groups is not None) + ar1 != 1:
        raise TruesizeError(
            "Describe the errors with exactly one of variance='z1 + z2', groups='column' and "
            "ar1=True. For errors of unknown form, use ols()."
        )
    checks.choice("link", link, ("linear", "exp"))
    name = checks.choice("estimator", estimator, (*ESTIMATORS, *["reml"] * ar1))
    if ar1:
        name = "twostep" if name == "preml" else name
        is_own = link == "linear" and name in get_args(SurEstimator)
        if not is_own or iterations is not None or floor is not None:
            raise TruesizeError(
                "link, iterations, floor and most estimators belong to a model of the variance. "
                "With ar1=True, leave them out, or use estimator='reml' or 'ml'."
            )
        if unit is not None:
            raise TruesizeError(
                "gls(ar1=True) fits one series. For several units, use sur(..., unit=, ar1=True)."
            )
        return ar1_regression(
            formula, data, estimator=name, rho=rho, time=time, consecutive=consecutive
        )
    if not (isinstance(rho, str) and rho == "ls"):
        raise TruesizeError("rho belongs to AR(1) errors. Leave it out, or fit with ar1=True.")

    chosen = _estimator(name, link, iterations, floor, groups is not None)
    extras = None if variance is None else {"variance": variance}
    sample = single_sample(
        formula, data, unit=unit, time=time, consecutive=consecutive, extras=extras, groups=groups
    )
    model = Model(sample, link, chosen)
    model.check()
    fit = GlsFit._of(model)
    for message in (*fit._warnings(), *fit._lag_cautions()):
        warn(message)
    return fit


def _estimator(
    name: str, link: str, iterations: object, floor: object, by_group: bool
) -> Estimator:
    needed = ESTIMATORS[name].link
    if needed not in (None, link):
        raise TruesizeError(
            f"estimator={name!r} needs link={needed!r}. Change the link, or use 'preml' or 'ml', "
            "which suit both."
        )
    if iterations is not None and name != "iterated":
        raise TruesizeError("iterations belongs to estimator='iterated'. Leave it out.")
    if floor is not None and needed != "linear":
        raise TruesizeError(
            "floor belongs to the estimators 'gq', 'amemiya' and 'iterated'. Leave it out."
        )
    if floor is None:
        floor = 0.0 if by_group else _FLOOR
    if isinstance(floor, bool) or not isinstance(floor, Real) or not 0 <= float(floor) < 1:
        raise TruesizeError(f"floor must be at least 0 and below 1, not {floor!r:.40}.")
    steps = 1 if iterations is None else iterations
    steps = checks.whole_number("iterations", steps, 1, _MAX_ITERATIONS)
    return Estimator(name, steps, float(floor))
