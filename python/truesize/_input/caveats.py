"""Cautions that hold for every model with fixed regressors."""

import numpy as np

from .._base.errors import listing
from .._base.types import Floats
from .data import Sample
from .data.groupings import is_function_of

_ROUNDING = 1e-6
_ONE_PERIOD = "Fit the model of one period, and get longer horizons from estimate() or forecast()."


def lagged_response(sample: Sample, is_serial: bool = False) -> list[str]:
    """The cautions of a model that takes a response's lags as fixed, with the remedy."""
    lags = sample.lags
    if lags is None:
        return shifted_columns(sample)
    harm = "as fixed, so they can reject far too often"
    if is_serial and overlapping_horizons(sample):
        message = f"These tests take the lags, {listing(lags.terms)}, {harm}. {_ONE_PERIOD}"
    elif is_serial:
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
            f"take it and every lag {harm}. For equations that determine each other "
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


def overlapping_horizons(sample: Sample) -> list[str]:
    """A sentence if a response such as `lead(y, 4)` is explained from several periods earlier."""
    lags = sample.lags
    for i, equation in enumerate(sample.equations if lags else ()):
        assert lags is not None
        own = [link for link in lags.links if link[0] == link[2] == i]
        horizon = min((link[3] for link in own if link[1] >= 0), default=0)
        is_change = any(link[1] < 0 and link[3] > 1 for link in own)
        if horizon > 1 and (
            is_change or "lead" in _operations(lags.responses[i % len(lags.responses)])
        ):
            return [
                f"{equation.response} lies {horizon} periods after its nearest lag, so the errors "
                "of neighbouring rows probably overlap. The tests take them as uncorrelated, and "
                f"can reject far too often. {_ONE_PERIOD}"
            ]
    return []


def _operations(tree: object) -> list[object]:
    if not (isinstance(tree, tuple) and tree):
        return []
    return [tree[0], *(part for branch in tree[1:] for part in _operations(branch))]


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
            last = y.item(t - 1)
            margin = _ROUNDING * abs(last)
            low, high = last - margin, last + margin
            for j, value in enumerate(X[t].tolist()):
                if low <= value <= high and (i, j) not in known:
                    is_same = abs(X[1:, j] - y[:-1]) <= _ROUNDING * abs(y[:-1])
                    # Where the response stands still, a match says nothing.
                    tells = abs(np.diff(y)) > 2 * _ROUNDING * abs(y[:-1])
                    if sample.units is not None:
                        tells &= sample.units[1:] == sample.units[:-1]
                    if is_same[tells].sum() >= max(5, 0.9 * tells.sum()):
                        found[equation.terms[j]] = None
    if not found:
        return []
    return [
        f"{listing(found)} is the response shifted by one period. The tests take it as fixed, so "
        "they can reject far too often. Fit again with the lag in the formula: 'y ~ lag(y)'."
    ]


def unit_autocorrelation(sample: Sample, residuals: Floats) -> tuple[float, float]:
    """Of weighted residuals from one row of a unit to the next, and its robust z ratio."""
    if sample.units is None or not (is_pair := sample.units[1:] == sample.units[:-1]).any():
        return np.nan, np.nan
    units, scaled = np.append(0, np.cumsum(~is_pair)), residuals / np.abs(residuals).max()
    weights = np.ones(len(units)) if sample.weights is None else sample.weights
    products = scaled[1:] * scaled[:-1]
    slack = 0.0
    if np.abs(np.bincount(units, scaled * np.sqrt(weights))).max() < 1e-8:
        # They bias a lag's coefficient by the order of 1 / T (Nickell, 1981), which leaves a
        # sound model's residuals an autocorrelation of up to about 2 / T.
        slack = 2 * (units[-1] + 1) / len(units) if sample.lags else 0.0
        # Unit effects make the residuals of independent errors alternate, by about 1 / (T - 1).
        variances = np.bincount(units, scaled**2) / (np.bincount(units) - 1).clip(1)
        shares = np.sqrt(weights[1:] * weights[:-1]) / np.bincount(units, weights)[units[1:]]
        products += variances[units[1:]] * shares
    products = products[is_pair]
    spread = max(float(np.linalg.norm(products)), 1e-8)
    total, variance = float(products.sum()), float(np.mean(scaled**2))
    excess = total - min(max(total, 0.0), slack * variance * len(products))
    return total / len(products) / variance, float(excess / spread)


def has_independent_units(sample: Sample) -> bool:
    """Whether a fit to a panel takes them to be so: any clusters are the units."""
    if sample.units is None or len(sample.clusters) > 1:
        return False
    units = sample.unit_codes()
    return all(is_function_of(units, way.codes) for way in sample.clusters)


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
