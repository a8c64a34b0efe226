"""Tables with a lagged response, whose intervals regenerate the lags at every value tried."""

from collections.abc import Iterator

import numpy as np

from ..harness import Row, cpu_seconds
from ..size.lagged import DYNAMIC, Design


def rows() -> Iterator[Row]:
    pcse = {"cov": "pcse"}
    for design, limit in (
        (Design("one equation, T = 40", 40), 0.05),
        (Design("PCSE, 30 by 20, absorbed effects", 20, 30, pcse, f"{DYNAMIC} | unit"), 0.5),
        (Design("PCSE, 30 by 20, 30 dummies", 20, 30, pcse, f"{DYNAMIC} + C(unit)"), 0.5),
    ):
        data = design.sample(0.8, np.random.default_rng(0))
        seconds = cpu_seconds(lambda own=design, rows=data: own.fit(rows).summary(threads=1))
        yield Row(f"Table with a lag: {design.name}", "The limit", seconds, limit, 1, at_most=True)
