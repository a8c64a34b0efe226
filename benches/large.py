"""Every model on inputs that are large in each way that it can be."""

from collections.abc import Callable
from contextlib import suppress
from itertools import product

import numpy as np

import truesize as ts
from truesize._base.errors import UntestableError

Work = Callable[[], object]


def regression(rows: int, columns: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, columns))
    X[:, 0] = 1
    return rng.standard_normal(rows), X


def system(equations: int, rows: int, columns: int) -> list[tuple[np.ndarray, np.ndarray]]:
    return [regression(rows, columns, seed) for seed in range(equations)]


def exercise(fit: ts.Fit) -> None:
    """One test and a joint one by each method, and a short study."""
    width = len(fit.coef)
    methods = [m for m in ("uncorrected", "analytic", "sandwich", "auto") if m in fit._methods]
    for count, method in product((1, max(width // 4, 2)), methods):
        with suppress(UntestableError):
            fit.test((np.eye(width)[-count:], np.zeros(count)), method=method, draws=19)
    fit.check(draws=19)
    fit.true_size((np.eye(width)[-1:], [0.0]), reps=4, methods=["uncorrected", "auto"], draws=19)


def single(model: str, rows: int, columns: int, **options: object) -> Work:
    sample = regression(rows, columns)
    return lambda: exercise(getattr(ts, model)(sample, **options))


def dummies(levels: int) -> Work:
    y, X = regression(3 * levels, 2)
    data = {"y": y, "x": X[:, 1], "id": np.arange(len(y)) % levels}
    return lambda: ts.ols("y ~ x + C(id)", data).test("x = 0")


def panel(units: int, periods: int, columns: int, **options: object) -> Work:
    rows = np.arange(units * periods - 1)
    return single(
        "ols", len(rows), columns, cov="pcse", unit=rows // periods, time=rows % periods, **options
    )


def sur(equations: int, rows: int, columns: int, **options: object) -> Work:
    samples = system(equations, rows, columns)
    return lambda: exercise(ts.sur(samples, **options))


def independence(equations: int, rows: int, columns: int, **options: object) -> Work:
    samples = system(equations, rows, columns)
    return lambda: ts.independence(samples, draws=19, **options)


def simultaneous(equations: int, rows: int, left: str = "y{}", **options: object) -> Work:
    rng = np.random.default_rng(0)
    data = {f"x{i}": rng.standard_normal(rows) for i in range(equations)}
    data |= {f"y{i}": 20 + data[f"x{i}"] + rng.standard_normal(rows) for i in range(equations)}
    formulas = [f"{left.format(i)} ~ y{(i + 1) % equations} + x{i}" for i in range(equations)]
    return lambda: exercise(ts.simultaneous(formulas, data, **options))


CASES: dict[str, Callable[[], Work]] = {
    "ols, 1,000,000 by 100": lambda: single("ols", 1_000_000, 100),
    "ols, 2,000 dummies": lambda: dummies(2_000),
    "ols, 5,000 by 1,000": lambda: single("ols", 5_000, 1_000),
    "ols, ewc": lambda: single("ols", 300_000, 12, cov="ewc"),
    "ols, ewc, 2,000 rows": lambda: single("ols", 2_000, 200, cov="ewc"),
    "ols, Newey-West": lambda: single("ols", 300_000, 12, cov="newey-west"),
    "ols, all lags": lambda: single("ols", 200_000, 12, cov="all-lags"),
    "ols, Newey-West, 2,000 rows": lambda: single("ols", 2_000, 100, cov="newey-west"),
    "pcse, long": lambda: panel(40, 10_000, 20, ar1=True),
    "pcse, many units": lambda: panel(2_000, 20, 8),
    "pcse, many regressors": lambda: panel(100, 50, 300, ar1=True, rho="unit"),
    "gls, long": lambda: single("gls", 500_000, 20, variance=regression(500_000, 3, 1)[1]),
    "gls, wide": lambda: single("gls", 4_000, 600, variance=regression(4_000, 8, 1)[1], link="exp"),
    "gls, groups": lambda: single("gls", 60_000, 20, groups=np.arange(60_000) % 300),
    "sur, long": lambda: sur(5, 200_000, 8, ar1=True),
    "sur, many equations": lambda: sur(200, 1_000, 8),
    "sur, many equations, AR(1)": lambda: sur(100, 500, 10, ar1=True, sigma="ml"),
    "sur, common slopes": lambda: sur(100, 500, 10, common="all", ar1=True),
    "independence, long": lambda: independence(8, 100_000, 8, errors="t"),
    "independence, many equations": lambda: independence(200, 1_200, 4),
    "independence, AR(1)": lambda: independence(30, 5_000, 6, ar1=True),
    "FIML, long": lambda: simultaneous(4, 300_000),
    "FIML, 200 equations": lambda: simultaneous(200, 1_000),
    "FIML, sandwich": lambda: simultaneous(60, 3_000, cov="hc3"),
    "FIML, nonlinear": lambda: simultaneous(12, 20_000, "log(y{})"),
    "3SLS, 200 equations": lambda: simultaneous(200, 1_000, estimator="3sls"),
}
