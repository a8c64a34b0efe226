"""Cautions that hold for every model with fixed regressors."""

import numpy as np

from .._base.errors import listing
from .._base.types import Floats
from .data import Sample

_ROUNDING = 1e-6


def lagged_response(sample: Sample, is_serial: bool = False) -> list[str]:
    """The cautions of a model that takes a response's lags as fixed, with the remedy."""
    lags = sample.lags
    if lags is None:
        return shifted_columns(sample)
    harm = "as fixed, so they can reject far too often"
    if is_serial:
        effects = " + ".join(effect.name for effect in sample.effects)
        wider = (f"'{text}{f' | {effects}' * bool(effects)}'" for text in lags.under_ar1 if text)
        message = (
            f"With a lagged response, {listing(lags.terms)}, autocorrelated errors make the "
            f"estimates inconsistent and no test is valid. Fit {listing(wider, 3)} instead, with "
            "errors that are taken as uncorrelated over time."
        )
    elif lags.current:
        message = (
            f"{listing(lags.current)} holds a response's current or future value, and the tests "
            f"take it and {listing(lags.terms)} {harm}. For equations that determine each other "
            "use simultaneous()."
        )
    elif lags.nonlinear:
        message = (
            f"{listing(lags.nonlinear)} holds a lagged response inside a transform or an "
            f"interaction. The tests take every lag {harm}. Write each as a plain lag of the "
            "response as it stands on the left."
        )
    else:
        message = (
            f"These tests take the lagged response, {listing(lags.terms)}, {harm}. The default "
            "tests of ols() and sur() regenerate it in every draw, and allow a changing variance."
        )
    return [message, *shifted_columns(sample)]


def shifted_columns(sample: Sample) -> list[str]:
    """A sentence if a column that the formula does not know as a lag is the last response."""
    known = {link[:2] for link in sample.lags.links} if sample.lags else set()
    found: dict[str, None] = {}
    for i, equation in enumerate(sample.equations):
        X, y = equation.X, equation.y
        if y is None or len(y) < 6:
            continue
        # Two rows rule out nearly every column. Stored lags are often rounded, and skip gaps.
        for t in (1, len(y) - 1):
            last = float(y[t - 1])
            for j, value in enumerate(X[t].tolist()):
                if abs(value - last) <= _ROUNDING * abs(last) and (i, j) not in known:
                    is_same = abs(X[1:, j] - y[:-1]) <= _ROUNDING * abs(y[:-1])
                    # Where the response stands still, a match says nothing.
                    tells = abs(np.diff(y)) > 2 * _ROUNDING * abs(y[:-1])
                    if sample.units is not None:
                        tells &= sample.units[1:] == sample.units[:-1]
                    if is_same[tells].sum() >= max(5, 0.9 * tells.sum()):
                        found[equation.terms[j]] = None
    message = (
        f"{listing(found)} is the response shifted by one period. The tests take it as fixed, so "
        "they can reject far too often. Write the lag in the formula, as in 'y ~ lag(y)'."
    )
    return [message] if found else []


def unit_autocorrelation(sample: Sample, residuals: Floats) -> tuple[float, float]:
    """Of weighted residuals from one row of a unit to the next, and its robust z ratio."""
    if sample.units is None or not (is_pair := sample.units[1:] == sample.units[:-1]).any():
        return np.nan, np.nan
    units, scaled = np.append(0, np.cumsum(~is_pair)), residuals / np.abs(residuals).max()
    weights = np.ones(len(units)) if sample.weights is None else sample.weights
    products = scaled[1:] * scaled[:-1]
    if np.abs(np.bincount(units, scaled * np.sqrt(weights))).max() < 1e-8:
        # Unit effects make the residuals of independent errors alternate, by about 1 / (T - 1).
        variances = np.bincount(units, scaled**2) / (np.bincount(units) - 1).clip(1)
        shares = np.sqrt(weights[1:] * weights[:-1]) / np.bincount(units, weights)[units[1:]]
        products += variances[units[1:]] * shares
    products = products[is_pair]
    spread = max(float(np.linalg.norm(products)), 1e-8)
    return float(products.mean() / np.mean(scaled**2)), float(products.sum() / spread)


def persistence(sample: Sample, residuals: Floats) -> list[str]:
    """A sentence if residuals persist within units, for tests that take them as independent."""
    correlation, ratio = unit_autocorrelation(sample, residuals)
    if not (correlation > 0.1 and ratio > 2.5):
        return []
    remedy = "Add further lags" if sample.lags else f"Add cluster={sample.unit!r}"
    return [
        f"The residuals persist within each {sample.unit} (autocorrelation about "
        f"{min(correlation, 1):.2f}), and these tests take them as independent, so they may reject "
        f"far too often. {remedy}."
    ]
