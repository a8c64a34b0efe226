"""The core's estimate of a system, and the cases in which a covariance does not exist."""

from __future__ import annotations

from dataclasses import dataclass
from typing import get_args

import numpy as np

from ..._base.engine import Run
from ..._base.errors import TruesizeError, UntestableError
from ..._base.types import FimlCovariance, Floats
from ..._storage import storable
from .model import Model

COVARIANCES = get_args(FimlCovariance)
ROBUST = ("sandwich", "hc2", "hc3")
FULL_LEVERAGE = 1 - 1e-8
_LARGEST_SHORTFALL = 0.02


@storable("simultaneous-estimate")
@dataclass(frozen=True, eq=False)
class Estimate:
    coef: Floats
    covariance: Floats
    """NaN when the fit has not converged."""
    residuals: Floats
    """A row per equation."""
    loglik: float
    """Of the variables as the core sees them, like `reduced_form`."""
    converged: bool
    iterations: int
    instruments: int | None
    reduced_form: float | None
    kappa: Floats
    leverage: tuple[float, int, float] | None
    """The largest leverage, its period, and the sandwich's expected shortfall."""
    jacobian_changes_sign: bool
    several_solutions: bool
    random_gain: float


def estimate(
    model: Model, rule: str, values: Floats | None, run: Run, strict: bool = True
) -> Estimate:
    with model.explaining():
        result = Estimate(**vars(model.system.fit(model.estimator, model.cov, rule, values, run)))
    if strict and result.converged:
        check_covariance(model, model.cov, result)
        if not (
            np.isfinite(result.covariance).all() and result.covariance.diagonal().min() > 1e-300
        ):
            raise TruesizeError(
                f"The covariance cov={model.cov!r} is singular here, or too large or small to "
                "represent. Choose another, or rescale the variables."
            )
    return result


def check_covariance(model: Model, cov: str, result: Estimate | None) -> None:
    count, equations = model.structure.coefficients, len(model.structure.errors)
    scores = {"opg": count + equations * (equations + 1) // 2, "opg_concentrated": count}
    if model.nobs <= scores.get(cov, 0):
        raise UntestableError(
            f"cov={cov!r} needs more than {scores[cov]} rows, and there are {model.nobs}. Use "
            "cov='hessian'."
        )
    if cov in ("hc2", "hc3") and not model.system.is_linear():
        raise UntestableError(f"cov={cov!r} is defined for linear systems. Use cov='sandwich'.")
    if cov in ("hc2", "hc3") and (row := saturated_row(model, result)):
        raise UntestableError(
            f"cov={cov!r} does not exist: {row}. Leave out that row and its dummy, or use "
            "cov='hessian'; the default test needs neither."
        )


def saturated_row(model: Model, result: Estimate | None) -> str | None:
    if result is None or result.leverage is None or result.leverage[0] < FULL_LEVERAGE:
        return None
    return (
        f"row {model.sample.rows[result.leverage[1]]} has leverage 1, as under a one-period dummy"
    )


def kurtosis(model: Model) -> float:
    """The largest kurtosis of a predetermined variable."""
    data = model.data
    columns = np.hstack([data.exogenous, data.path[:, len(model.structure.endogenous) :]])
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    squares = ((columns - columns.mean(0)) / np.ptp(columns, axis=0)) ** 2
    return float(((squares**2).mean(0) / squares.mean(0) ** 2).max(initial=1.0))


def sandwich_warnings(model: Model, cov: str, result: Estimate) -> tuple[str, ...]:
    """Calzolari and Panattoni's equations 31 and 35: leverage biases the sandwich downward."""
    leverage = result.leverage
    if cov != "sandwich" or leverage is None or leverage[2] <= _LARGEST_SHORTFALL:
        return ()
    largest, period, shortfall = leverage
    return (
        f"The sandwich is expected to miss up to {shortfall:.0%} of a variance here: leverage "
        f"reaches {largest:.2f}, in row {model.sample.rows[period]}, and the predetermined "
        f"variables' kurtosis reaches {kurtosis(model):.1f}. Its standard errors are too small; "
        "rely on the bootstrap's p-values and intervals.",
    )
