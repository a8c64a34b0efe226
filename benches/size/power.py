"""Rothenberg's power function against simulation, at n = 50: `python -m benches.size.power`.

Effects are 1, 2 and 3 standard errors. The simulated test is the one with his critical value.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import truesize as ts
from truesize._core import ols as core
from truesize._power import GlsExpansion
from truesize._power.closed_forms import groupwise_expansion

N, REPS = 50, 20_000
DELTAS = np.array([1.0, 2.0, 3.0])
GROUPS = np.repeat([0, 1, 2], [12, 13, 25])
GROUP_X, GROUP_VARIANCES = 1 + np.sin(np.arange(N)), np.array([1.0, 4.0, 9.0])
AR1_CASES = ((0.0, 0.5), (0.5, 0.9), (0.7, 0.0), (0.8, 0.8))
Comparison = tuple[str, np.ndarray, np.ndarray]


def autoregression(r: float, seed: int) -> np.ndarray:
    shocks = np.random.default_rng(seed).normal(size=N)
    shocks[0] /= np.sqrt(1 - r * r)
    return lfilter([1], [1, -r], shocks)


def of_fit(name: str, fit: Any, hypothesis: str, truth: dict[str, Any]) -> Comparison:
    function = fit.approximate_power(hypothesis, truth=truth)
    effects = DELTAS * function.std_error
    method = "edgeworth" if isinstance(fit, ts.OlsFit) else "edgeworth-asymptotic"
    study = fit.power(hypothesis, effects, truth=truth, methods=method, levels=0.05, reps=REPS)
    return name, function.power(effects), study.rejections.rate.to_numpy()[1:]


def of_example(name: str, function: Any, fit: Any, x: np.ndarray, sigma: np.ndarray) -> Comparison:
    """The examples' terms do not depend on the slope, so one fit a sample serves every effect."""
    errors = np.random.default_rng(0).normal(size=(REPS, N)) @ np.linalg.cholesky(sigma).T
    estimate, std_error, *terms = np.array([fit(u, x) for u in errors]).T
    reach, effects = (
        GlsExpansion(N, *terms).law().critical(0.05) * std_error,
        DELTAS * function.std_error,
    )
    return name, function.power(effects), (abs(estimate + effects[:, None]) > reach).mean(1)


def examples() -> Iterator[Comparison]:
    sizes = np.bincount(GROUPS)

    def groupwise(y: np.ndarray, x: np.ndarray) -> list[float]:
        estimate, std_error, _, shares = vars(
            core.groupwise_example(y, x, GROUPS.astype(np.uintp))
        ).values()
        terms = groupwise_expansion(np.array(shares), sizes)
        return [estimate, std_error, terms.V_S, terms.V_Z, terms.m]

    def autoregressive(y: np.ndarray, x: np.ndarray) -> list[float]:
        estimate, std_error, _, _, *terms = vars(core.autoregressive_example(y, x)).values()
        return [estimate, std_error, *terms]

    def ar1(theta: Any) -> np.ndarray:
        return theta[0] * toeplitz(theta[1] ** np.arange(N))

    information = np.bincount(GROUPS, GROUP_X**2) / GROUP_VARIANCES
    function = ts.rothenberg.groupwise_power(information, sizes)
    sigma = np.diag(GROUP_VARIANCES[GROUPS])
    yield of_example("`groupwise_test`", function, groupwise, GROUP_X, sigma)
    for seed, (rho, r) in enumerate(AR1_CASES):
        x, model = autoregression(r, seed), {"covariance": ar1, "theta": [1.0, rho]}
        test = ts.rothenberg.covariance_test((None, x), hypothesis="x0 = 0", **model)
        name = f"`ar1_test`, rho = {rho}, r = {r}"
        yield of_example(name, test.approximate_power(), autoregressive, x, ar1([1.0, rho]))


def fits() -> Iterator[Comparison]:
    for estimator in ("preml", "amemiya"):
        fit = ts.gls((None, GROUP_X), groups=GROUPS, estimator=estimator)
        yield of_fit(f"`gls`, groups, `{estimator}`", fit, "x0 = 0", {"gamma": GROUP_VARIANCES})
    w, ones = np.linspace(-1, 1, N), np.ones(N)
    X, Z = np.column_stack([ones, w + np.cos(9 * w)]), np.column_stack([ones, w])
    for estimator in ("preml", "ml"):
        fit = ts.gls((None, X), variance=Z, link="exp", estimator=estimator)
        yield of_fit(f"`gls`, exponential, `{estimator}`", fit, "x1 = 0", {"gamma": [0, 1.5]})
    for seed, (rho, r) in enumerate(AR1_CASES):
        fit, truth = ts.gls((None, autoregression(r, seed)), ar1=True), {"rho": rho, "sigma": 1.0}
        yield of_fit(f"`gls`, AR(1), rho = {rho}, r = {r}", fit, "x0 = 0", truth)
    system = [(None, np.column_stack([ones, autoregression(0.5, 10 + i)])) for i in range(3)]
    sigma, hypothesis = 0.7 + 0.3 * np.eye(3), "[eq0]x1 = [eq1]x1"
    yield of_fit("`sur`, 3 equations", ts.sur(system), hypothesis, {"sigma": sigma})
    truth = {"sigma": sigma, "rho": [0.3, 0.5, 0.7]}
    yield of_fit("`sur`, 3 equations, AR(1)", ts.sur(system, ar1=True), hypothesis, truth)
    for cov in ("hc0", "hc3"):
        truth = {"variances": np.exp(1.5 * w)}
        yield of_fit(f"`ols`, `{cov}`", ts.ols((None, X), cov=cov), "x1 = 0", truth)
    for cov in ("ewc", "newey-west", "all-lags"):
        yield of_fit(f"`ols`, `{cov}`", ts.ols(system[0], cov=cov), "x1 = 0", {"rho": 0.5})


def main() -> None:
    print("| Design | Formula | Simulated | Largest gap |\n|---|---|---|---|")
    for name, formula, simulated in (*examples(), *fits()):
        figures = (", ".join(f"{100 * p:.1f}" for p in rates) for rates in (formula, simulated))
        print(f"| {name}", *figures, f"{100 * abs(formula - simulated).max():.1f} |", sep=" | ")


if __name__ == "__main__":
    main()
