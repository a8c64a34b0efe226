"""How strongly the predetermined variables identify each equation of a linear system."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.errors import listing
from ..._base.types import Floats
from .estimate import Estimate
from .model import Model

WEAK = 10.0
"""Below this F the default tests were seen to reject up to a quarter of true hypotheses."""
_ROUNDING = 1e-8


class Strength(NamedTuple):
    """An equation's least conditional F (Sanderson and Windmeijer, 2016), under equal variances."""

    equation: str
    regressor: str | None
    """None if the equation has no endogenous regressor."""
    F: float


def strengths(model: Model, found: Estimate, predetermined: Floats) -> list[Strength]:
    """Of the equations that have enough instruments by themselves, and rows to spare."""
    if not model.system.is_linear():
        return []
    basis, result = _basis(predetermined), []
    spare = model.nobs - basis.shape[1]
    for name, terms, X in _regressors(model, found) if spare > 0 else ():
        fitted = basis.T @ X
        errors = X - basis @ fitted
        endogenous = np.flatnonzero(np.linalg.norm(errors, axis=0) > _ROUNDING)
        surplus = basis.shape[1] - len(terms) + 1
        if not len(endogenous):
            result.append(Strength(name, None, np.inf))
        elif surplus > 0:
            # Column j takes the other regressors' fits out of that of regressor j.
            inverse = np.linalg.pinv(fitted)
            rest = inverse @ inverse[endogenous].T
            explained, left = (np.sum((part @ rest) ** 2, 0) for part in (fitted, errors))
            F = explained / surplus / (left / spare).clip(1e-300)
            result.append(Strength(name, terms[endogenous[F.argmin()]], float(F.min())))
    return result


def weak_warnings(found: list[Strength]) -> tuple[str, ...]:
    weak = [f"{s.regressor} in equation {s.equation} (F = {s.F:.2f})" for s in found if s.F < WEAK]
    message = (
        f"The instruments are weak for {listing(weak)}. With a conditional F below {WEAK:g} these "
        "tests can reject far too often. iv() tests one equation however weak they are."
    )
    return (message,) * bool(weak)


def least_squares_notes(found: list[Strength], estimator: str) -> tuple[str, ...]:
    plain = [own.equation for own in found if own.regressor is None]
    message = (
        f"Equation {listing(plain)} has no endogenous regressor, so its {estimator.upper()} is "
        "least squares. To instrument a regressor of one equation, use "
        "iv('y ~ w + [x ~ z]', data)."
    )
    return (message,) * bool(plain)


def _basis(columns: Floats) -> Floats:
    """Orthonormal columns with the same span. The first column given is a constant."""
    varying = columns[:, np.ptp(columns, axis=0) > 0]
    centred = (varying - varying.mean(0)) / np.ptp(varying, axis=0)
    left, values, _ = np.linalg.svd(np.column_stack([columns[:, 0], centred]), full_matrices=False)
    return left[:, values > 1e-10 * values[0]]


def _regressors(model: Model, found: Estimate) -> Iterator[tuple[str, list[str], Floats]]:
    """Each equation's, at unit length, from how its residuals move with the coefficients."""
    equations, coef = model.sample.equations, found.coef
    terms = [term for equation in equations for term in equation.terms]
    steps = np.fmax(np.abs(coef), np.sqrt(np.abs(found.covariance.diagonal())))
    base, moves = model.system.residuals(coef), [dict[int, Floats]() for _ in equations]
    for j, step in enumerate(np.where(steps > 0, 1e3 * steps, 1.0)):
        change = model.system.residuals(coef + step * (np.arange(len(coef)) == j)) - base
        for i in np.flatnonzero(change.any(1)):
            own = change[i] / np.abs(change[i]).max()
            moves[i][j] = own / np.linalg.norm(own)
    for equation, columns in zip(equations, moves, strict=True):
        if columns:
            yield equation.name, [terms[j] for j in columns], np.column_stack([*columns.values()])
