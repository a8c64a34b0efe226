"""The warning that a system of shares depends on which of them was left out."""

import numpy as np

from .system import System

_LEAST_COVERED = 0.25
"""Fractions that sum to less than this on average are more likely to be rates than shares."""


def left_out_share(system: System) -> list[str]:
    """Shares that add up can have only one rho among them (Berndt and Savin 1975)."""
    if system.estimator.rho == "zero" or _is_invariant(system) or not _look_like_shares(system):
        return []
    return [
        "The responses look like shares with one left out. With AR(1) errors these estimates then "
        "depend on which one that is. With estimator='ml' and common_rho=True they do not."
    ]


def _is_invariant(system: System) -> bool:
    estimator = system.estimator
    if estimator.estimates_rho:
        return estimator.likelihood == "ml" and estimator.common_rho and not estimator.diagonal
    # At one known rho, GLS without restrictions is least squares, whatever Sigma is.
    is_ml = "ml" in (estimator.likelihood, estimator.sigma) and not estimator.diagonal
    return len(set(estimator.known_rho)) == 1 and (is_ml or system.restrictions is None)


def _look_like_shares(system: System) -> bool:
    """Several fractions, on the same regressors, whose sum stays below one."""
    first, *others = system.sample.equations
    if not others or not all(e.y is not None and 0 <= e.y[0] < 1 for e in (first, *others)):
        return False
    if not all(np.array_equal(first.X, equation.X) for equation in others):
        return False
    responses = np.array([equation.y for equation in (first, *others)])
    totals = responses.sum(axis=0)
    return bool(responses.min() >= 0 and totals.max() < 1 and totals.mean() >= _LEAST_COVERED)
