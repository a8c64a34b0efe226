"""Sizes of the robust least-squares tests: `python -m benches.size.ols [STUDY ...]`.

Each cell averages over random designs. Rates are percentages at a nominal 5%.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.signal import lfilter

import truesize as ts
from truesize._base.engine import Run
from truesize._study import Request, error_law

SIZES = (25, 50, 100)
LEVEL = np.array([0.05])
Case = tuple[np.ndarray, dict[str, Any]]


def heteroscedastic(rng: np.random.Generator, n: int, regressors: str, g: float) -> Case:
    Z = rng.normal(size=(n, 2))
    X = np.column_stack([np.ones(n), np.exp(Z) if regressors == "lognormal" else Z])
    return X, {"variances": np.exp(2 * g * Z[:, 0])}


def autocorrelated(rng: np.random.Generator, n: int, r: float, rho: float, slopes: int) -> Case:
    shocks = rng.normal(size=(n, slopes))
    shocks[0] /= np.sqrt(1 - r * r)
    return np.column_stack([np.ones(n), lfilter([1], [1, -r], shocks, axis=0)]), {"rho": rho}


def sizes(
    case: Callable[..., Case], cell: tuple[Any, ...], cov: str, request: Request, designs: int
) -> np.ndarray:
    """From 20,000 samples. This is `true_size` at one level, without its set-up for each design."""
    rng, rates = np.random.default_rng(list(repr(cell).encode())), []
    for _ in range(designs):
        X, truth = case(rng, *cell)
        experiment = ts.ols((None, X), cov=cov)._experiment(
            replace(request, truth=truth, resample="auto" if cov.startswith("hc") else "normal")
        )
        run = Run(int(rng.integers(2**62)), 20_000 // designs, threads=1)
        scores = experiment.run(np.zeros(experiment.restrictions), run).scores
        critical = experiment.critical_values(LEVEL)
        pairs = zip(experiment.methods, scores, strict=True)
        rates.append([np.mean(score >= critical.get(method, -LEVEL)) for method, score in pairs])
    return 100 * np.mean(rates, axis=0)


def table(
    case: Callable[..., Case], grid: list[Any], cov: str, request: Request, designs: int
) -> Iterator[str]:
    """The range over the grid, for each method and sample size."""
    rates = np.array([[sizes(case, (n, *c), cov, request, designs) for c in grid] for n in SIZES])
    for j, method in enumerate(request.methods or ()):
        ranges = (f"{cells.min():.1f}-{cells.max():.1f}" for cells in rates[:, :, j])
        yield " | ".join([f"| `{cov}`", f"`{method}`", *ranges]) + " |"


def studies() -> dict[str, list[tuple[Any, ...]]]:
    skedastic = (heteroscedastic, list(product(("normal", "lognormal"), (0, 0.5, 1))))
    levels = (0, 0.5, 0.8)
    serial, pair = ((autocorrelated, list(product(levels, levels, [k]))) for k in (1, 2))
    mean = (autocorrelated, list(product([0], (-0.5, 0, 0.5, 0.8), [0])))
    usual = Request("x1 = 0", ("uncorrected", "edgeworth", "auto"))
    default = replace(usual, methods=("auto",))
    every = replace(usual, methods=("uncorrected", "edgeworth", "exact", "bootstrap", "auto"))
    joint = Request("x1 = x2 = 0", ("uncorrected", "analytic", "auto"))
    skewed = error_law(("skewed", 3))
    return {
        "heteroscedastic": [
            (*skedastic, "hc3", every, 100),
            (*skedastic, "hc2", default, 100),
            (*skedastic, "hc0", usual, 100),
        ],
        "heteroscedastic-joint": [(*skedastic, "hc3", joint, 100)],
        "skewed": [(*skedastic, "hc3", replace(default, errors=skewed), 100)],
        "autocorrelated": [(*serial, "ewc", replace(usual, methods=("uncorrected", "auto")), 100)],
        "other-windows": [(*serial, "newey-west", usual, 10), (*serial, "all-lags", usual, 5)],
        "autocorrelated-joint": [(*pair, "ewc", joint, 10), (*pair, "newey-west", joint, 10)],
        "mean": [(*mean, "ewc", Request("x0 = 0", ("uncorrected", "auto")), 1)],
    }


def main() -> None:
    known = studies()
    for name in sys.argv[1:] or known:
        print(f"\n{name}\n\n| `cov` | `method` |", *(f"n = {n} |" for n in SIZES))
        print("|---" * (2 + len(SIZES)) + "|")
        for arguments in known[name]:
            print(*table(*arguments), sep="\n", flush=True)


if __name__ == "__main__":
    main()
