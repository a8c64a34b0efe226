"""Case I for a covariance function that the user supplies: (2.12), on dense matrices."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import TruesizeError
from .._base.types import Data, Floats, HypothesisLike, Regression
from .._core import ols as core
from .._inference import Names, read_hypothesis
from .._input.causes import explaining
from .._input.data import single_sample
from .examples import GlsTest
from .expansion import GlsExpansion

MAX_ROWS = 3_000
MAX_PARAMETERS = 50
_MAX_NUMBERS = 100_000_000
_STEP = 0.01
"""How far one step of a finite difference moves the covariance, relative to itself."""
# Central differences of eighth order, for steps 1 to 4.
_FIRST = (4 / 5, -1 / 5, 4 / 105, -1 / 280)
_SECOND = (8 / 5, -1 / 5, 8 / 315, -1 / 560)


def covariance_test(
    formula: Regression,
    data: Data = None,
    *,
    hypothesis: HypothesisLike,
    covariance: Callable[[Floats], ArrayLike],
    theta: ArrayLike,
    estimator: Literal["reml", "ml"] | tuple[ArrayLike, ArrayLike] = "reml",
) -> GlsTest:
    """The corrected t test and its power, for errors with any smooth covariance Sigma(theta).

    Parameters
    ----------
    formula : str or (y, X)
        Leave out the response, or give `(None, X)`, for the power alone.
    data : data frame, Arrow table or dict of arrays
    hypothesis : str or (H, h)
        One restriction.
    covariance : callable
        Takes an array theta, and returns the errors' n by n covariance or their n variances. It is
        differentiated numerically.
    theta : array
        Your estimate, or for planning the true value. It includes any overall scale.
    estimator : str or (covariance, bias)
        How theta is estimated: `reml` or `ml`. For another estimator, give its covariance matrix
        and its bias. It must be an even function of the errors, and free of the coefficients.
    """
    sample = single_sample(formula, data)
    y, X = sample.equations[0].y, sample.equations[0].X
    parsed = read_hypothesis(hypothesis, Names.of(sample.equations, False))
    theta = np.atleast_1d(checks.numbers("theta", theta))
    n, p = len(X), len(theta)
    if len(parsed.h) > 1 or theta.ndim > 1 or p == 0 or n <= X.shape[1]:
        raise TruesizeError(
            "Give one restriction, theta as a list of numbers, and more rows than coefficients."
        )
    checks.within_limit("rows", n, MAX_ROWS)
    checks.within_limit("parameters in theta", p, min(MAX_PARAMETERS, _MAX_NUMBERS // n**2))
    sigma = _Whitened(covariance, theta, n)

    # In whitened terms Sigma is I, D is the residual maker M, and d is the direction w.
    whitened = sigma.whitener @ X
    with explaining(sample.equations):
        core.Design(whitened, "classical", None)
    Q, R = np.linalg.qr(whitened)
    w, M = Q @ np.linalg.solve(R.T, parsed.H[0]), np.eye(n) - Q @ Q.T
    std_error = float(np.hypot.reduce(np.abs(w)))
    estimate = None if y is None else float(w @ sigma.whitener @ y)
    w = w / std_error

    slopes = np.array([sigma.derivative(axis, _FIRST) for axis in np.eye(p)])
    spread, bias = _given_moments(estimator, p) or (_inverse_information(slopes, M), None)
    curvature = sigma.curvature(spread)
    if bias is None:
        drift = np.tensordot(slopes, M @ curvature @ M, 2) / 4
        if estimator == "ml":
            drift += np.tensordot(slopes, Q @ Q.T, 2) / 2
        bias = -spread @ drift
    moved = slopes @ w
    g, V_Z = moved @ w, n * float(np.sum(spread * (moved @ M @ moved.T)))
    m = n * float(bias @ g + w @ curvature @ w / 2) - V_Z
    expansion = GlsExpansion(n, n * float(g @ spread @ g), V_Z, m)
    statistic = None if estimate is None else (estimate - float(parsed.h[0])) / std_error
    parameters = {"theta": theta, "theta_cov": spread, "theta_bias": bias}
    return GlsTest(parsed.text, estimate, std_error, statistic, parameters, expansion)


def _given_moments(estimator: object, p: int) -> tuple[Floats, Floats] | None:
    if not (isinstance(estimator, tuple | list) and len(estimator) == 2):
        checks.choice("estimator", estimator, ("reml", "ml"))
        return None
    spread = checks.numbers("The covariance in estimator", estimator[0], (p, p))
    scaled = spread / np.outer(*[np.sqrt(np.abs(spread.diagonal()) + 1e-300)] * 2)
    if np.abs(scaled - scaled.T).max() > 1e-8 or np.linalg.eigvalsh(scaled)[0] < -1e-8:
        raise TruesizeError("The covariance in estimator must be symmetric and not indefinite.")
    return spread, checks.numbers("The bias in estimator", estimator[1], (p,))


def _inverse_information(slopes: Floats, M: Floats) -> Floats:
    projected = np.array([(M @ slope @ M).ravel() for slope in slopes])
    sizes = np.array([np.linalg.norm(slope) for slope in slopes]) + 1e-150
    information = projected @ projected.T / (2 * np.outer(sizes, sizes))
    if not np.linalg.eigvalsh(information)[0] > 1e-12:
        raise TruesizeError(
            "The residuals do not identify theta: some change in it leaves their covariance as it "
            "is. Remove a parameter."
        )
    return np.linalg.inv(information) / np.outer(sizes, sizes)


class _Whitened:
    """The user's covariance near theta, in the basis in which Sigma(theta) is the identity."""

    def __init__(self, covariance: Callable[[Floats], ArrayLike], theta: Floats, n: int) -> None:
        from scipy.linalg import solve_triangular

        if not callable(covariance):
            raise TruesizeError("covariance must be a function that takes theta.")
        self._function, self._theta, self._n = covariance, theta, n
        self._centre = self._at(theta)
        try:
            factor = np.linalg.cholesky(self._centre)
        except np.linalg.LinAlgError:
            raise TruesizeError(
                "covariance(theta) is not positive definite. Check theta."
            ) from None
        self.whitener = solve_triangular(factor, np.eye(n), lower=True)
        if np.abs(self._whiten(self._centre) - np.eye(n)).max() > 1e-6:
            raise TruesizeError("covariance(theta) is not symmetric, or is nearly singular.")

    def derivative(self, direction: Floats, weights: tuple[float, ...]) -> Floats:
        """The first or the second derivative along a direction."""
        step, order = self._step(direction), 1 if weights is _FIRST else 2
        total = np.zeros_like(self._centre)
        for k, weight in enumerate(weights, 1):
            ahead, behind = (self._change(side * k * step * direction) for side in (1, -1))
            total += weight * (ahead + (-1) ** order * behind)
        return self._whiten(total) / step**order

    def curvature(self, spread: Floats) -> Floats:
        """The second derivatives, summed with these weights."""
        sizes = np.sqrt(spread.diagonal() + 1e-300)
        variances, axes = np.linalg.eigh(spread / np.outer(sizes, sizes))
        directions = (sizes[:, None] * axes * np.sqrt(np.maximum(variances, 0))).T
        parts = (self.derivative(d, _SECOND) for d in directions if np.abs(d).max() > 1e-140)
        return sum(parts, np.zeros_like(self._centre))

    def _step(self, direction: Floats) -> float:
        """Found from the covariance itself, so that it suits the units of theta."""
        used = direction != 0
        sizes = np.where(self._theta == 0, 1e-3, np.abs(self._theta))
        step = 1e-6 * float(np.min(sizes[used] / np.abs(direction[used])))
        for _ in range(12):
            moved = np.linalg.norm(self._whiten(self._change(step * direction)), 1)
            factor = min(_STEP / max(float(moved), 1e-300), 100.0)
            step *= factor
            if 0.25 < factor < 4:
                break
        return step

    def _whiten(self, matrix: Floats) -> Floats:
        return self.whitener @ matrix @ self.whitener.T

    def _change(self, move: Floats) -> Floats:
        return self._at(self._theta + move) - self._centre

    def _at(self, theta: Floats) -> Floats:
        name = f"covariance({theta.tolist()})"
        value = checks.numbers(name, self._function(theta.copy()))
        if value.shape not in ((self._n,), (self._n, self._n)):
            raise TruesizeError(
                f"{name} has shape {value.shape}. Return a variance for each of the {self._n} "
                "rows, or their covariance matrix."
            )
        return value if value.ndim == 2 else np.diag(value)
