"""A fit with instruments and its table beside linearmodels, and their growth with the rows."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import truesize as ts

from ..harness import Row, cpu_seconds, in_turns, installed, peak_bytes

CONTROLS = [f"w{j}" for j in range(15)]
FORMULA = f"y ~ 1 + {' + '.join(CONTROLS)} + [x ~ z1 + z2]"
# The shape of Card's (1995) data: most controls and both instruments are dummies, and F is near 8.
SETUP = """
import numpy as np, pandas as pd, scipy.special, truesize as ts
generator = np.random.default_rng(0)
data = pd.DataFrame(generator.normal(size=({rows}, 17)), columns=[*{controls}, "z1", "z2"])
data.iloc[:, 2:] = (data.iloc[:, 2:] > 0.5) * 1.0
u, v = generator.normal(size=(2, {rows}))
data["x"] = 0.12 * (data.z1 + data.z2) + data.w0 + 0.5 * u + v
data["y"] = 0.1 * data.x + data.w1 + u * (1 + data.z1)
data["g"] = np.arange({rows}) // 100
"""


def sample(rows: int) -> pd.DataFrame:
    names: dict[str, Any] = {}
    exec(SETUP.format(rows=rows, controls=CONTROLS), names)
    return names["data"]


def one_set(data: pd.DataFrame, **options: str) -> pd.DataFrame:
    return ts.iv(FORMULA, data, **options).tidy(terms="x")


def summary(data: pd.DataFrame) -> str:
    return str(ts.iv(FORMULA, data).summary())


def timed(work: Callable[[pd.DataFrame], object], data: pd.DataFrame) -> Callable[[], float]:
    return partial(cpu_seconds, partial(work, data), 0.2)


def beside_linearmodels(
    name: str, work: Callable[[pd.DataFrame], object], target: float, at_most: bool = False
) -> Row:
    data, baseline = sample(3_010), "linearmodels, robust summary"
    if not installed("linearmodels"):
        return Row(name, baseline, timed(work, data)(), None)
    from linearmodels.iv import IV2SLS

    def theirs(data: pd.DataFrame) -> str:
        return str(IV2SLS.from_formula(FORMULA, data).fit(cov_type="robust").summary)

    ours, expected = ts.iv(FORMULA, data, cov="hc0").se, IV2SLS.from_formula(FORMULA, data).fit()
    np.testing.assert_allclose(ours, expected.std_errors[ours.index], rtol=1e-8)
    seconds = in_turns(timed(work, data), timed(theirs, data), 5)
    return Row(name, baseline, *seconds, target, at_most=at_most)


def rows() -> Iterator[Row]:
    yield beside_linearmodels("`iv`, 3,010 rows, 15 controls: fit and one robust set", one_set, 1)
    yield beside_linearmodels("The same, the whole summary", summary, 4, at_most=True)
    sizes = sample(1_000_000), sample(100_000)
    for name, work in (
        ("`iv`, 1,000,000 rows: fit and one robust set", one_set),
        ("The same, 10,000 clusters", partial(one_set, cluster="g")),
        ("The same without clusters, the whole summary", summary),
    ):
        seconds = in_turns(*(timed(work, data) for data in sizes), 3)
        yield Row(name, "100,000 rows", *seconds, 12, at_most=True)
    call = f"ts.iv({FORMULA!r}, data).tidy(terms='x')"
    peaks = [peak_bytes(SETUP.format(rows=len(data), controls=CONTROLS), call) for data in sizes]
    yield Row("The fit and one set, peak memory", "100,000 rows", *peaks, 12, "B", at_most=True)
