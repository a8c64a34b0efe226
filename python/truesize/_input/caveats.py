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
        f"{listing(found)} is a lagged response. The tests take regressors as fixed, so they are "
        "only approximate, and with autocorrelated errors the estimates are inconsistent."
    )
    return [message] if found else []


def persistence(sample: Sample, residuals: Floats) -> list[str]:
    """A sentence if residuals resemble their unit's last one, where tests take them as independent."""
    if sample.units is None:
        return []
    is_pair = sample.units[1:] == sample.units[:-1]
    units, pairs = np.append(0, np.cumsum(~is_pair)), int(is_pair.sum())
    if not pairs:
        return []
    scaled = residuals / np.abs(residuals).max()
    # Unit effects make the residuals of independent errors alternate, by 1 / (T - 1).
    expected = np.zeros(pairs)
    roots = 1.0 if sample.weights is None else np.sqrt(sample.weights)
    if np.abs(np.bincount(units, scaled * roots)).max() < 1e-8:
        lengths = np.bincount(units)
        variances = np.bincount(units, scaled**2) / (lengths - 1).clip(1)
        expected = -(variances / lengths)[units[1:][is_pair]]
    products = (scaled[1:] * scaled[:-1])[is_pair] - expected
    correlation = products.mean() / np.mean(scaled**2)
    if correlation < 0.1 or products.sum() < 2.5 * np.linalg.norm(products):
        return []
    return [
        f"The residuals persist within each {sample.unit} (autocorrelation about "
        f"{min(correlation, 1):.2f}), and these tests take them as independent, so they may reject "
        f"far too often. Add cluster={sample.unit!r}."
    ]
