"""HC3 beside statsmodels on a million rows, and growth with the number of rows."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import truesize as ts

from ..harness import Row, cpu_seconds, installed, peak_bytes

SETUP = """
import numpy as np, scipy.signal, scipy.special, truesize as ts
rng = np.random.default_rng(0)
X = rng.normal(size=({rows}, {columns})); X[:, 0] = 1
y = scipy.signal.lfilter([1], [1, -0.5], rng.normal(size={rows}) * np.exp(X[:, 1] / 2))
"""
STATSMODELS = "sm.OLS(y, X).fit(cov_type='HC3').pvalues"


def data(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    names: dict[str, Any] = {}
    exec(SETUP.format(rows=rows, columns=columns), names)
    return names["y"], names["X"]


def table(sample: tuple[np.ndarray, np.ndarray], cov: str) -> ts.Summary:
    return ts.ols(sample, cov=cov).summary()


def table_bytes(rows: int, columns: int, cov: str) -> float:
    work = f"ts.ols((y, X), cov={cov!r}).summary()"
    return peak_bytes(SETUP.format(rows=rows, columns=columns), work)


def beside_statsmodels(ours: float, our_bytes: float) -> Iterator[Row]:
    sample, theirs, their_bytes = data(1_000_000, 10), None, None
    if installed("statsmodels"):
        import statsmodels.api as sm

        model = partial(sm.OLS, *sample)
        np.testing.assert_allclose(ts.ols(sample).se, model().fit(cov_type="HC3").bse, rtol=1e-9)
        theirs = cpu_seconds(lambda: model().fit(cov_type="HC3").pvalues)
        setup = SETUP.format(rows=1_000_000, columns=10) + "import statsmodels.api as sm"
        their_bytes = peak_bytes(setup, STATSMODELS)
    work, baseline = "OLS, 1,000,000 rows, 10 regressors: HC3 and", "statsmodels, plain HC3"
    one = cpu_seconds(lambda: ts.ols(sample).test("x1 = 0"))
    yield Row(f"{work} one corrected test", baseline, one, theirs, 1)
    yield Row(f"{work} all 10 corrected tests", baseline, ours, theirs, 1)
    yield Row("The same, peak memory", baseline, our_bytes, their_bytes, unit="B")


def rows() -> Iterator[Row]:
    for cov, most, columns in (("hc3", 1_000_000, 10), ("ewc", 100_000, 3)):
        counts = (most, most // 10)
        seconds = [cpu_seconds(partial(table, data(count, columns), cov)) for count in counts]
        sizes = [table_bytes(count, columns, cov) for count in counts]
        if cov == "hc3":
            yield from beside_statsmodels(seconds[0], sizes[0])
        work, baseline = f"OLS table, {cov}, {most:,} rows", f"{most // 10:,} rows"
        yield Row(work, baseline, seconds[0], seconds[1], 12, at_most=True)
        yield Row("The same, peak memory", baseline, sizes[0], sizes[1], 12, "B", at_most=True)
