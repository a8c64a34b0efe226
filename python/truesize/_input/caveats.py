"""Cautions that hold for every model with fixed regressors."""

from .._base.errors import listing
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
