"""The size of the tests of independence: `python -m benches.size.independence [REPS]`.

The rows with a sampler get half the replications.
"""

import sys

import numpy as np

import truesize as ts

WIDTHS = (5, 2, 6, 3, 4)
STATISTICS = ["LM", "QLR_OLS", "QLR_GLS", "LR", "F_min", "F_x", "FS_min", "FS_x"]
DRAWS = 19


def unequal(periods: int) -> list[np.ndarray]:
    """A constant, and normal columns of each equation's own."""
    generator = np.random.default_rng(periods)
    return [np.c_[np.ones(periods), generator.standard_normal((periods, k - 1))] for k in WIDTHS]


def persistent(periods: int = 25) -> list[np.ndarray]:
    """A constant, three shared columns and one of each equation's own, all AR(1) with rho 0.5."""
    columns = np.random.default_rng(0).standard_normal((periods, 8))
    columns[0] /= np.sqrt(0.75)
    for t in range(1, periods):
        columns[t] += 0.5 * columns[t - 1]
    return [np.c_[np.ones(periods), columns[:, :3], own] for own in columns[:, 3:].T]


def percents(regressors: list[np.ndarray], options: dict, **settings: object) -> dict[str, float]:
    tests = ts.independence([(None, X) for X in regressors], **options)
    rows = tests.true_size(draws=DRAWS, levels=0.05, **settings).rejections
    return dict(zip(rows.method, 100 * rows.rate, strict=True))


def sampler_percents(regressors: list[np.ndarray], reps: int) -> dict[str, float]:
    """Lognormal errors. A study takes no sampler, so this calls the tests sample by sample."""

    def lognormal(generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return generator.lognormal(size=shape)

    generator, rates = np.random.default_rng(1), {}
    for seed in range(reps):
        pairs = [(lognormal(generator, X.shape[:1]), X) for X in regressors]
        result = ts.independence(pairs, errors=lognormal, draws=DRAWS, seed=seed)
        usual = {f"{name}_chi2": p for name, p in result.chi2_pvalues.items()}
        for name, pvalue in (result.pvalues | usual).items():
            if pvalue is not None:
                rates[name] = rates.get(name, 0) + 100 * (pvalue <= 0.05) / reps
    return rates


def show(*cells: object) -> None:
    print("|", " | ".join(f"{c:.1f}" if isinstance(c, float) else str(c) for c in cells), "|")


def by_law(reps: int) -> None:
    columns = ["LM_chi2", "QLR_GLS_chi2", *STATISTICS]
    show("n", "Errors", *columns)
    for periods in (12, 25):
        laws = ("normal", "t(3)", "multivariate-t(5)", "skewed(2)", "lognormal sampler")
        for seed, law in enumerate(laws):
            if law == laws[-1]:
                rates = sampler_percents(unequal(periods), reps // 2)
            else:
                rates = percents(unequal(periods), {"errors": law}, reps=reps, seed=seed)
            show(periods, law, *(rates.get(name, "none") for name in columns))


def by_rho(reps: int) -> None:
    # LR would take most of the time, and follows QLR_GLS closely.
    names = [name for name in STATISTICS if name != "LR"]
    show("rho", "LM, ignored", "LM, known", *(f"{name}, estimated" for name in names))
    for rho in (-0.5, 0.0, 0.3, 0.5, 0.8, 0.9):
        settings = {"reps": reps, "truth": {"rho": rho}}
        plain = [percents(persistent(), o, methods="LM", **settings) for o in ({}, {"rho": rho})]
        estimated = percents(persistent(), {"ar1": True}, methods=names, **settings)
        show(rho, *(rates["LM"] for rates in plain), *estimated.values())


if __name__ == "__main__":
    for table in (by_law, by_rho):
        table(int(sys.argv[1]) if sys.argv[1:] else 10_000)
