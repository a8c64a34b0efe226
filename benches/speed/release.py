"""The same public calls here and in an earlier release, which `TRUESIZE_RELEASE` names.

That is a folder with the release's package in it, as `pip install --target` leaves one.
"""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import truesize as ts
from truesize._replicate.fiml import model as klein
from truesize._replicate.gls import designs

from ..harness import Row, cpu_seconds, in_turns

Work = Callable[[], object]
_LAYOUT = {"unit": "unit", "time": "year", "ar1": True}


def panel(units: int, periods: int) -> pd.DataFrame:
    """Unit effects, and persistent regressors and errors with a shock common to each period."""
    rng = np.random.default_rng(0)

    def series(rho: float) -> np.ndarray:
        values = rng.normal(size=(units, periods)) + 0.5 * rng.normal(size=periods)
        for t in range(1, periods):
            values[:, t] += rho * values[:, t - 1]
        return values.ravel()

    (unit, period), x, z = np.divmod(np.arange(units * periods), periods), series(0.7), series(0.7)
    y = rng.normal(size=units)[unit] + x + 0.1 * z + series(0.5)
    return pd.DataFrame({"unit": unit, "year": 1990 + period, "x": x, "z": z, "y": y})


def groups() -> pd.DataFrame:
    x, y = np.random.default_rng(0).normal(size=(2, 2000))
    return pd.DataFrame({"group": np.arange(2000) % 400, "x": x, "y": y})


def table(fit_of: Callable[..., ts.Fit], *arguments: object, **options: object) -> Work:
    def work() -> ts.Fit:
        str((fit := fit_of(*arguments, **options)).summary(threads=1))
        return fit

    return work


def system(M: int, T: int, k: int) -> list[tuple[np.ndarray, np.ndarray]]:
    values = np.random.default_rng(0).normal(size=(M, T, k + 1))
    return [(own[:, 0].copy(), np.c_[np.ones(T), own[:, 2:]]) for own in values]


def study(fit: ts.Fit, reps: int, method: str = "uncorrected") -> Work:
    slope = (np.eye(1, len(fit.coef), 1), [0.0])
    return partial(fit.true_size, slope, reps=reps, methods=method, threads=1, progress=False)


def sur_test(M: int, T: int, k: int, ar1: bool = False) -> Work:
    pairs, slope = system(M, T, k), (np.eye(1, M * k, 1), 0)
    return lambda: ts.sur(pairs, ar1=ar1).test(slope, method="analytic")


def heteroscedastic(estimator: str) -> ts.Fit:
    cell = list(designs(0))[-2]
    return ts.gls((system(1, 20, 2)[0][0], cell.X), variance=cell.Z, estimator=estimator)


def gls_test(rows: int) -> Work:
    y, X = system(1, rows, 4)[0]
    return lambda: ts.gls((y, X), variance=X * X).test("x1 = 0")


def three_firms() -> Work:
    firms = ts.datasets.grunfeld().query("firm in ['Chrysler', 'IBM', 'Westinghouse']")
    return table(ts.sur, "invest ~ value + capital", firms, unit="firm", time="year", ar1=True)


def klein_test(loglinear: bool) -> Work:
    return partial(klein(ts.datasets.klein(), loglinear=loglinear).test, "[i]p = 0", threads=1)


# What prepares each piece of work, and how many times as fast it should have become.
CASES: dict[str, tuple[Callable[[], Work], float]] = {
    "Table: Parks, 18 units by 25 periods, two common slopes": (
        lambda: table(ts.sur, "y ~ x + z", panel(18, 25), **_LAYOUT, common=["x", "z"]),
        5,
    ),
    "Table: PCSE with AR(1), 50 units by 30 periods, `C(unit)`": (
        lambda: table(ts.ols, "y ~ x + z + C(unit)", panel(50, 30), **_LAYOUT, cov="pcse"),
        5,
    ),
    "Table: Klein's model by FIML": (lambda: table(klein, ts.datasets.klein()), 4),
    "Table: `ols` with 400 dummies on 2,000 rows": (
        lambda: table(ts.ols, "y ~ x + C(group)", groups()),
        10,
    ),
    "Table: SUR with AR(1), 3 Grunfeld firms": (three_firms, 1),
    "Table: HC3, 1,000,000 rows": (lambda: table(ts.ols, system(1, 10**6, 10)[0]), 1),
    "Table: EWC, 100,000 rows": (lambda: table(ts.ols, system(1, 10**5, 3)[0], cov="ewc"), 1),
    "SUR fit and corrected test (2, 20, 3)": (partial(sur_test, 2, 20, 3), 1),
    "SUR fit and corrected test (10, 200, 5)": (partial(sur_test, 10, 200, 5), 1),
    "SUR fit and corrected test (50, 2000, 5)": (partial(sur_test, 50, 2000, 5), 1),
    "SUR fit and corrected test (5, 200000, 5), AR(1)": (partial(sur_test, 5, 200_000, 5, True), 1),
    "Heteroscedastic fit and test, 1,000,000 rows": (partial(gls_test, 10**6), 1),
    "Klein-I: the default test": (partial(klein_test, False), 1),
    "Log-linear Klein-I: the default test": (partial(klein_test, True), 1),
    "Independence, (5, 25, 3)": (lambda: partial(ts.independence, system(5, 25, 3), threads=1), 1),
    "1,000,000 SUR samples (2, 20, 3)": (lambda: study(ts.sur(system(2, 20, 3)), 10**6), 1),
    "The same with AR(1)": (lambda: study(ts.sur(system(2, 20, 3), ar1=True), 10**6), 1),
    "20,000 of those, with the analytic test": (
        lambda: study(ts.sur(system(2, 20, 3), ar1=True), 20_000, "analytic"),
        1,
    ),
    "200,000 SUR samples (5, 25, 5)": (lambda: study(ts.sur(system(5, 25, 5)), 200_000), 1),
    "4,000 SUR samples (20, 200, 5)": (lambda: study(ts.sur(system(20, 200, 5)), 4_000), 1),
    "1,000,000 heteroscedastic samples, amemiya": (
        lambda: study(heteroscedastic("amemiya"), 10**6),
        1,
    ),
    "100,000 by preml": (lambda: study(heteroscedastic("preml"), 100_000), 1),
}


@cache
def prepared(case: str) -> Work:
    return CASES[case][0]()


def fingerprint(result: object) -> float:
    """A figure that both releases should agree on."""
    if isinstance(result, ts.Fit):
        return float(np.abs(result.coef).sum())
    if isinstance(result, ts.Independence):
        return sum(value or 0.0 for value in result.statistics.values())
    return float(result.rejections.rate.sum() if isinstance(result, ts.Study) else result.statistic)


def serve() -> None:
    """Answers each case's name on standard input with its time and its fingerprint."""
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        work, start = prepared(line.strip()), time.process_time()
        result, once = work(), time.process_time() - start
        print(once if once > 0.5 else cpu_seconds(work, 0), fingerprint(result), flush=True)


def server(folder: str | None) -> subprocess.Popen[str]:
    command = [sys.executable, "-c", f"from {__name__} import serve; serve()"]
    environment = os.environ | ({"PYTHONPATH": folder} if folder else {})
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, text=True, **pipes)


def seconds(process: subprocess.Popen[str], case: str, fingerprints: list[float]) -> float:
    print(case, file=process.stdin, flush=True)
    taken, found = map(float, process.stdout.readline().split())
    fingerprints.append(found)
    assert_allclose(found, fingerprints[0], rtol=1e-6, err_msg=case)
    return taken


def rows() -> Iterator[Row]:
    folder = os.environ.get("TRUESIZE_RELEASE")
    with server(None) as now, server(folder) as before:
        for case, (_, target) in CASES.items():
            fingerprints: list[float] = []
            ours, theirs = (partial(seconds, own, case, fingerprints) for own in (now, before))
            pair = in_turns(ours, theirs, 5) if folder else (ours(), None)
            yield Row(case, "release d2baec3", *pair, target)
