"""Run the speed benchmarks, all or those named: `python -m benches [sur gls ...]`."""

import importlib
import os
import pkgutil
import sys

from . import speed
from .harness import Row

_PREFIXES = {
    "s": [(1, "s"), (1e-3, "ms"), (1e-6, "us"), (1e-9, "ns")],
    "B": [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")],
}


def amount(value: float, unit: str) -> str:
    size, name = next((p for p in _PREFIXES[unit] if value >= p[0]), _PREFIXES[unit][-1])
    return f"{value / size:.3g} {name}"


def cells(row: Row) -> list[str]:
    start = [row.work, amount(row.ours, row.unit), row.baseline]
    if row.theirs is None:
        return [*start, "not installed: skipped" if row.baseline else "", "", ""]
    ratio = row.ours / row.theirs if row.at_most else row.theirs / row.ours
    verdict = ""
    if row.target is not None:
        is_met = ratio <= row.target if row.at_most else ratio >= row.target
        verdict = f"{'at most ' * row.at_most}{row.target:g}x: {'met' if is_met else 'MISSED'}"
    shown = f"{ratio:.3g}x" + (
        " the cost" if row.at_most else {"s": " faster", "B": " smaller"}[row.unit]
    )
    return [*start, amount(row.theirs, row.unit), shown, verdict]


def main() -> None:
    # Set before NumPy loads, so that every baseline runs on one thread.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    print("| Work | truesize | Baseline | Its cost | Ratio | Target |\n" + "|---" * 6 + "|")
    for name in sys.argv[1:] or [module.name for module in pkgutil.iter_modules(speed.__path__)]:
        for row in getattr(importlib.import_module(f"{speed.__name__}.{name}"), "rows", list)():
            print("|", " | ".join(cells(row)), "|", flush=True)


if __name__ == "__main__":
    main()
