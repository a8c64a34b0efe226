"""The clustered table beside pyfixest, and its growth with the number of rows."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import truesize as ts

from ..harness import Row, cpu_seconds, in_turns, installed, peak_bytes

FORMULA = "y ~ a + b + c + d + e | unit + year"
SETUP = """
import numpy as np, pandas as pd, scipy.special, truesize as ts
row = np.arange({units} * 20 * {repeats})
data = pd.DataFrame(np.random.default_rng(0).normal(size=(len(row), 6)), columns=list("yabcde"))
data["unit"], data["year"] = np.divmod(row // {repeats}, 20)
"""


def panel(units: int, repeats: int) -> pd.DataFrame:
    names: dict[str, Any] = {}
    exec(SETUP.format(units=units, repeats=repeats), names)
    return names["data"]


def table(data: pd.DataFrame) -> pd.DataFrame:
    return ts.ols(FORMULA, data, cluster="unit").tidy()


def beside_pyfixest(work: str, data: pd.DataFrame, kind: str, target: float) -> Row:
    ours, baseline = partial(cpu_seconds, partial(table, data), 0.2), f"pyfixest, {kind}"
    if not installed("pyfixest"):
        return Row(work, baseline, ours(), None)
    import pyfixest

    def theirs() -> pd.DataFrame:
        return pyfixest.feols(FORMULA, data, vcov={kind: "unit"}).tidy()

    errors = ts.ols(FORMULA, data, cluster="unit", cov="cr1").se
    if kind == "CRV3":
        # pyfixest gives the jackknife CR1's factor.
        count, plain = data.unit.nunique(), ts.ols(FORMULA, data, cluster="unit", cov="cr0").se
        errors = table(data).std_error.to_numpy() * errors / plain * np.sqrt(count / (count - 1))
    np.testing.assert_allclose(errors, theirs()["Std. Error"], rtol=1e-6)
    return Row(work, baseline, *in_turns(ours, partial(cpu_seconds, theirs, 0.2), 3), target)


def rows() -> Iterator[Row]:
    small, large, tenth = panel(50, 1), panel(10_000, 5), panel(1_000, 5)
    work = "Clustered table (CR3), 1,000 rows, two effects"
    yield beside_pyfixest(work, small, "CRV1", 2)
    yield beside_pyfixest(work, small, "CRV3", 100)
    work = "The same, 1,000,000 rows, 10,000 clusters"
    yield beside_pyfixest(work, large, "CRV1", 1)
    seconds = in_turns(*(partial(cpu_seconds, partial(table, d), 0.2) for d in (large, tenth)), 3)
    yield Row(work, "100,000 rows", *seconds, 12, at_most=True)
    call = f"ts.ols({FORMULA!r}, data, cluster='unit').tidy()"
    sizes = [peak_bytes(SETUP.format(units=units, repeats=5), call) for units in (10_000, 1_000)]
    yield Row("The same, peak memory", "100,000 rows", *sizes, 12, "B", at_most=True)
