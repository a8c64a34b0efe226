"""Named columns and their lags, for models that parse their own equations."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..._base.checks import flag, whole_number
from ..._base.types import Array, Data, Floats
from ..._storage import storable
from .evaluation import Evaluator
from .layout import Layout, index_as_time
from .selection import usable_rows
from .table import Table


@storable("column-sample")
@dataclass(frozen=True, eq=False)
class ColumnSample:
    """Finite float64 copies on common rows, in time order, keyed by the names asked for."""

    values: dict[str, Floats]
    lagged: dict[tuple[str, int], Floats]
    rows: Array
    consecutive_rows: bool
    """True when no gap lies inside the kept rows, or the user said to ignore gaps."""
    notes: tuple[str, ...] = ()


def column_sample(
    data: Data,
    columns: Iterable[str],
    lags: Iterable[tuple[str, int]],
    *,
    time: object = None,
    consecutive: bool = False,
) -> ColumnSample:
    lags = [(name, whole_number(f"The lag of {name}", k, 0, 10**6)) for name, k in lags]
    table = Table(data)
    if time is None and lags:
        time = index_as_time(table)
    layout = Layout(table, table.count, None, time, flag("consecutive", consecutive))
    evaluator = Evaluator(table, layout)
    values, lagged, missing = {}, {}, {}
    for name in columns:
        values[name], missing[name] = evaluator.numeric(name, ("column", name))
    for name, k in lags:
        label = f"lag({name})" if k == 1 else f"lag({name}, {k})"
        lagged[name, k], missing[label] = evaluator.numeric(label, ("lag", ("column", name), k))
    rows = usable_rows(layout, {"": missing}, max((k for _, k in lags), default=0))
    is_ordered = layout.periods is None or layout.periods.ticks is not None
    return ColumnSample(
        {name: column[rows] for name, column in values.items()},
        {key: column[rows] for key, column in lagged.items()},
        layout.labels(rows),
        is_ordered and (layout.consecutive or len(layout.gaps(rows)) == 0),
        tuple(layout.notes),
    )
