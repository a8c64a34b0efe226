"""Cautions that hold for every model with fixed regressors."""

import numpy as np

from .._base.errors import listing
from .._base.types import Floats
from .data import Sample


def lagged_response(sample: Sample) -> list[str]:
    """A sentence if a response's own lag is among the regressors."""
    lags = tuple(f"lag({e.response}{end}" for e in sample.equations if e.response for end in ",)")
    found = {term: None for e in sample.equations for term in e.terms if term.startswith(lags)}
    message = (
        f"{listing(found)} is a lagged response. The tests take regressors as fixed, so they can "
        "reject far too often, and with autocorrelated errors the estimates are inconsistent."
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
    return [
        f"The residuals persist within each {sample.unit} (autocorrelation about "
        f"{min(correlation, 1):.2f}), and these tests take them as independent, so they may reject "
        f"far too often. Add cluster={sample.unit!r}."
    ]
