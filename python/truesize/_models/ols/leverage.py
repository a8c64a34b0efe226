"""The rows that make a robust standard error unreliable."""

from typing import NamedTuple

import numpy as np

from ..._base.errors import listing
from ..._base.types import Array
from .model import NO_RESIDUAL, Model

_HIGH_LEVERAGE = 0.5
_HIGH_SHARE = 1 / 3
"""Of a coefficient's variance. It cannot exceed the row's leverage."""


class Diagnosis(NamedTuple):
    untestable: Array
    """For each coefficient, whether it depends on a row that has no residual."""
    notes: tuple[str, ...]


def diagnose(model: Model) -> Diagnosis:
    terms = np.array(model.equation.terms)
    leverage = model.design.leverage()
    rows = np.flatnonzero(leverage > _HIGH_SHARE)
    if model.cov == "classical" or not len(rows):
        return Diagnosis(np.zeros(len(terms), dtype=bool), ())
    rows = rows[np.argsort(-leverage[rows], kind="stable")]
    leverage, shares = leverage[rows], model.design.partial_leverage(rows.tolist())
    is_exact = 1 - leverage < NO_RESIDUAL
    untestable = shares[is_exact].max(0, initial=0) > NO_RESIDUAL
    decides = (shares > _HIGH_SHARE + 1e-9) & ~untestable
    flagged = ~is_exact & (decides.any(1) | (leverage > _HIGH_LEVERAGE + 1e-9))
    if not flagged.any():
        return Diagnosis(untestable, ())
    values, mean = listing(f"{h:.2f}" for h in leverage[flagged]), len(terms) / model.n
    note = f"High leverage at {model.rows(rows[flagged])} ({values}; the mean is {mean:.2g})."
    if decides.any():
        largest = zip(terms[decides.any(0)], shares.max(0)[decides.any(0)], strict=True)
        parts = listing(f"{share:.0%} of the variance of {term}" for term, share in largest)
        note += f" One row carries {parts}."
    note += " A robust standard error rests on the residuals of such rows, so it is unreliable."
    if model.cov in ("hc0", "hc1", "hc2"):
        note += " cov='hc3' is the safest choice."
    return Diagnosis(untestable, (note,))
