"""Reading 47 MB of CSV, beside pandas."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import truesize as ts

from ..harness import Row, cpu_seconds, in_turns, peak_bytes

SETUP = "import io, pandas as pd, truesize as ts; ts.read(io.BytesIO(b'a,b\\nx,1\\ny,2'))"


def tables() -> Iterator[tuple[str, pd.DataFrame]]:
    rng = np.random.default_rng(0)
    yield "10 columns of numbers", pd.DataFrame(rng.normal(size=(500_000, 10)).round(6))
    rows = np.arange(550_000)
    panel = pd.DataFrame(rng.normal(size=(len(rows), 7)).round(6))
    panel.iloc[::50, -1] = np.nan
    keys = {"firm": [f"firm {i}" for i in rows // 30], "year": 1990 + rows % 30}
    yield "a panel with names, years and gaps", pd.concat([pd.DataFrame(keys), panel], axis=1)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "data.csv"))
        for name, table in tables():
            table.rename(columns=lambda column: f"x{column}").to_csv(path, index=False)
            pd.testing.assert_frame_equal(ts.read(path), pd.read_csv(path))
            readers = (partial(read, path) for read in (ts.read, pd.read_csv))
            seconds = in_turns(*(partial(cpu_seconds, read, 0) for read in readers), rounds=5)
            sizes = [peak_bytes(SETUP, f"{read}({path!r})") for read in ("ts.read", "pd.read_csv")]
            work = f"Read {Path(path).stat().st_size / 1e6:.0f} MB of CSV, {name}"
            yield Row(work, "pandas", *seconds, 2, at_most=True)
            yield Row("The same, peak memory", "pandas", *sizes, 2, "B", at_most=True)
