"""Default tables, from the data to the printed page, beside peers and an earlier release.

`TRUESIZE_RELEASE` names a folder that holds that release's package, as `pip install --target` does.
"""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import truesize as ts
from truesize._replicate.fiml import model as klein

from ..harness import Row, cpu_seconds, in_turns, installed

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


CASES: dict[str, tuple[Callable[[], ts.Fit], float]] = {
    "Parks, 18 units by 25 periods, two common slopes": (
        partial(ts.sur, "y ~ x + z", panel(18, 25), **_LAYOUT, common=["x", "z"]),
        5,
    ),
    "PCSE with AR(1), 50 units by 30 periods, `C(unit)`": (
        partial(ts.ols, "y ~ x + z + C(unit)", panel(50, 30), **_LAYOUT, cov="pcse"),
        5,
    ),
    "Klein's model by FIML": (partial(klein, ts.datasets.klein()), 4),
    "`ols` with 400 dummies on 2,000 rows": (partial(ts.ols, "y ~ x + C(group)", groups()), 10),
}


def measure(case: str) -> tuple[float, float]:
    """The time of one fit and its table, and a check on the estimates."""
    fit_of = CASES[case][0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warm = fit_of()
        warm.test((np.eye(1, len(warm.coef)), [0.0]), method="uncorrected")
        start = time.process_time()
        str((fit := fit_of()).summary(threads=1))
    return time.process_time() - start, float(np.abs(fit.coef).sum())


def beside_release(case: str) -> Row:
    (ours, check), theirs = min(measure(case) for _ in range(2)), None
    if folder := os.environ.get("TRUESIZE_RELEASE"):
        code = f"import {__name__} as tables; print(*tables.measure({case!r}))"
        environment = os.environ | {"PYTHONPATH": folder}
        printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
        theirs, their_check = map(float, printed.split())
        assert_allclose(check, their_check, rtol=1e-6)
    return Row(case, "release d2baec3", ours, theirs, CASES[case][1])


def beside_linearmodels(firms: pd.DataFrame, target: float) -> Row:
    fit_of = partial(ts.sur, "invest ~ value + capital", firms, unit="firm", time="year")
    ours = partial(cpu_seconds, lambda: str(fit_of(ar1=True).summary(threads=1)), 0)
    work = f"SUR with AR(1), {firms.firm.nunique()} Grunfeld firms"
    baseline = "linearmodels, uncorrected"
    if not installed("linearmodels"):
        return Row(work, baseline, ours(), None)
    from linearmodels.system import SUR

    wide = firms.assign(firm=pd.factorize(firms.firm)[0]).pivot(index="year", columns="firm")
    formulas = {f"firm{f}": f"invest{f} ~ 1 + value{f} + capital{f}" for f in wide.invest}
    wide.columns = [f"{name}{firm}" for name, firm in wide.columns]

    def theirs() -> object:
        return SUR.from_formula(formulas, wide).fit(method="gls", cov_type="unadjusted")

    assert_allclose(sorted(theirs().params), sorted(fit_of().coef), rtol=1e-7)
    seconds = in_turns(ours, partial(cpu_seconds, lambda: str(theirs().summary), 0), 3)
    return Row(work, baseline, *seconds, target, at_most=True)


def beside_statsmodels(case: str, ours: float) -> Row:
    theirs = None
    if installed("statsmodels"):
        from statsmodels.formula.api import ols

        model = partial(ols, "y ~ x + C(group)", groups())
        assert_allclose(model().fit(cov_type="HC3").bse["x"], CASES[case][0]().se["x"], rtol=1e-7)
        theirs = cpu_seconds(lambda: str(model().fit(cov_type="HC3").summary()), 0)
    return Row("The same", "statsmodels, plain HC3", ours, theirs, at_most=True)


def rows() -> Iterator[Row]:
    firms = ts.datasets.grunfeld()
    yield beside_linearmodels(firms[firms.firm.isin(["Chrysler", "IBM", "Westinghouse"])], 3)
    yield beside_linearmodels(firms, 2)
    for case in CASES:
        yield (row := beside_release(case))
    yield beside_statsmodels(row.work, row.ours)
