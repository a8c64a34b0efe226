"""Rothenberg's closed forms for a regression on one variable, as power functions."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import TruesizeError
from .._base.types import Alternative, Floats
from .expansion import GlsExpansion, OlsExpansion
from .function import PowerFunction

_SLOPE = "the slope"


def groupwise_expansion(shares: Floats, sizes: Floats) -> GlsExpansion:
    """(5.5), from each group's share of the information and its size."""
    n = int(sizes.sum())
    V_Z = 2 * n * float(np.sum(shares * (1 - shares) / sizes))
    return GlsExpansion(n, 2 * n * float(np.sum(shares**2 / sizes)), V_Z, -V_Z)


def ar1_gls_expansion(rho: float, r: float, n: int) -> GlsExpansion:
    """(6.9)."""
    information, innovation = 1 + rho**2 - 2 * r * rho, 1 - rho**2
    V_S = 2 + 4 * innovation * ((r - rho) / information) ** 2
    V_Z = 2 - V_S + 2 * innovation * (1 - 2 * r * rho + r**2) / ((1 - r * rho) * information)
    return GlsExpansion(n, V_S, V_Z, (V_S - 2) / 2 - innovation / information)


def ar1_ols_expansion(rho: float, r: float, n: int, as_published: bool = False) -> OlsExpansion:
    """(6.10), whose b is printed with 8 r rho in place of 4 r rho."""
    p = r * rho
    cross = 4 * p / (1 - p**2)
    a = 2 * rho**2 * (1 - r**2) / ((1 - rho**2) * (1 - p**2))
    b = -(1 + r**2) / (1 - r**2) - cross * (2 if as_published else 1)
    V_W = 2 * (1 - p**2) / ((1 - r**2) * (1 - rho**2)) * (1 + ((r + rho) / (1 + p)) ** 2) + cross
    return OlsExpansion(n, a, b, V_W)


def ar1_power(
    rho: float,
    r: float,
    n: int,
    *,
    estimator: Literal["gls", "ols"] = "gls",
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
) -> PowerFunction:
    """The power for a slope under AR(1) errors, when x has sample autocorrelations r^k.

    The regressor has mean square 1 and the innovations have variance 1. A regressor that is itself
    a random AR(1) draw has noisier autocorrelations, and a much larger deficiency under `ols`.

    Parameters
    ----------
    rho, r : float
        The first autocorrelations of the errors and of the regressor.
    n : int
        The sample size.
    estimator : str
        `gls` for feasible GLS, (6.9), or `ols` for the all-lags test, (6.10).
    alpha, alternative
        As for `approximate_power`.
    """
    is_gls = checks.choice("estimator", estimator, ("gls", "ols")) == "gls"
    rho, r = float(checks.numbers("rho", rho, ())), float(checks.numbers("r", r, ()))
    n = checks.whole_number("n", n, 4, 10**15)
    if not (abs(rho) < 1 and (abs(r) < 1 or (is_gls and abs(r) == 1))):
        raise TruesizeError(f"rho and r must lie between -1 and 1, not be {rho} and {r}.")
    variance = (1 + r * rho) / ((1 - r * rho) * (1 - rho**2))
    if is_gls:
        variance = 1 / (1 + rho**2 - 2 * r * rho)
    expansion = (ar1_gls_expansion if is_gls else ar1_ols_expansion)(rho, r, n)
    return PowerFunction(_SLOPE, alpha, alternative, math.sqrt(variance / n), expansion)


def groupwise_power(
    information: ArrayLike,
    sizes: ArrayLike,
    *,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
) -> PowerFunction:
    """The power for a slope when each group has its own variance: (5.5) and (5.7).

    Parameters
    ----------
    information : array
        For each group, the sum of x^2 over the group's variance.
    sizes : int or array
        The rows in each group.
    alpha, alternative
        As for `approximate_power`.
    """
    information = _weights("information", information)
    sizes = checks.numbers("sizes", sizes, information.shape)
    if (sizes < 2).any() or (sizes % 1).any() or sizes.max() > 1e15:
        raise TruesizeError("sizes must be whole numbers, each at least 2.")
    total = float(information.sum())
    expansion = groupwise_expansion(information / total, sizes)
    return PowerFunction(_SLOPE, alpha, alternative, total**-0.5, expansion)


def heteroscedastic_power(
    x: ArrayLike,
    variances: ArrayLike,
    *,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
) -> PowerFunction:
    """The power of White's test (HC0) of a slope with no intercept: (5.9).

    Parameters
    ----------
    x, variances : array
        The regressor and the errors' variances.
    alpha, alternative
        As for `approximate_power`.
    """
    squares = _weights("x", np.minimum(np.abs(checks.numbers("x", x)), 1e100) ** 2)
    weighted = squares * _weights(
        "variances", checks.numbers("variances", variances, squares.shape)
    )
    n, shares = len(squares), _weights("x times variances", weighted) / weighted.sum()
    a, V_W = n * np.sum((shares - squares / squares.sum()) ** 2), 2 * n * np.sum(shares**2)
    std_error = math.sqrt(weighted.sum()) / float(squares.sum())
    return PowerFunction(
        _SLOPE, alpha, alternative, std_error, OlsExpansion(n, a, a - V_W / 2, V_W)
    )


def _weights(name: str, given: ArrayLike) -> Floats:
    values = checks.numbers(name, given)
    if values.ndim != 1 or (values < 0).any() or not 1e-100 < values.max(initial=0) < 1e100:
        sign = "" if name == "x" else ", none negative"
        raise TruesizeError(
            f"{name} must be a list of numbers of moderate size{sign}, not all zero."
        )
    return values
