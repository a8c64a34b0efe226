"""The size and power of clustered tests: `python -m benches.size.cluster [TABLE...]`.

Each cell is size / power in percent, at the 5% level. The effect is 2.8 true standard deviations,
or 3.5 in a random direction for several restrictions.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import truesize as ts

YEARS = 8
# By column: the fit's options, and the method.
ONE = {
    "CR1": ({"cov": "cr1"}, "uncorrected"),
    "CR2": ({"cov": "cr2"}, "analytic"),
    "Exact": ({}, "exact"),
    "WCR-C": ({"bootstrap": "wcr-c"}, "bootstrap"),
    "WCR-B": ({}, "bootstrap"),
    "Default": ({}, "auto"),
}
SEVERAL = {name: ONE[name] for name in ("CR1", "CR2", "WCR-B", "Default")}
USUAL = {name: ONE[name] for name in ("CR1", "Default")}


class Design(NamedTuple):
    data: pd.DataFrame
    """With the regressors x0, x1 and so on, the cluster g, and each row's variance."""
    effects: tuple[str, ...] = ()
    correlation: float = 0.0
    rho: float = 0.0
    cluster: tuple[str, ...] = ("g",)
    errors: str = "normal"


Maker = Callable[[np.random.Generator], Design]


def section(
    generator: np.random.Generator,
    count: int,
    spread: float = 0.0,
    x: str | int = "normal",
    ratio: float = 1.0,
    width: int = 1,
    rows: int = 12,
    errors: str = "normal",
) -> Design:
    """Sizes span a factor of exp(spread). A number for `x` treats so many clusters."""
    sizes = np.exp(spread * np.linspace(0, 1, count))
    g = np.repeat(
        np.arange(count), np.maximum(1, np.round(rows * sizes / sizes.mean())).astype(int)
    )
    common = generator.standard_normal((count, width))[g]
    values = (common + generator.standard_normal((len(g), width))) / np.sqrt(2)
    values, variance = np.exp(values) if x == "lognormal" else values, ratio ** (common[:, 0] / 2)
    if isinstance(x, int):
        values = (generator.permutation(count) < x)[g, None] * 1.0
        variance = ratio ** values[:, 0]
    data = pd.DataFrame(values).add_prefix("x").assign(g=g, variance=variance)
    return Design(data, correlation=0.3, errors=errors)


def laws(
    generator: np.random.Generator,
    count: int,
    treated: int,
    ratio: float = 1.0,
    is_staggered: bool = False,
    width: int = 1,
) -> Design:
    """With `width` above one, an event study whose last dummy holds all later years."""
    g, year = np.divmod(np.arange(count * YEARS), YEARS)
    start = generator.integers(2, YEARS - 1, count)[g] if is_staggered else YEARS // 2
    since = np.where(g < treated, np.minimum(year - start, width - 1), -1)
    data = pd.DataFrame((since[:, None] == np.arange(width)) * 1.0).add_prefix("x")
    data = data.assign(g=g, year=year, variance=np.where(g < treated, ratio, 1.0))
    return Design(data, ("g", "year"), rho=0.8)


def two_ways(generator: np.random.Generator, shape: tuple[int, int], has_effects: bool) -> Design:
    g, h = (generator.permutation(np.arange(3 * shape[0] * shape[1] // 2) % n) for n in shape)
    shared = generator.standard_normal(shape[0])[g] + generator.standard_normal(shape[1])[h]
    data = pd.DataFrame({"x0": shared + generator.standard_normal(len(g)), "g": g, "h": h})
    return Design(data.assign(variance=1.0), ("g", "h") * has_effects, 0.4, cluster=("g", "h"))


def any_of_one(generator: np.random.Generator) -> Design:
    count, ratio = int(generator.integers(5, 31)), 4.0 ** generator.integers(-1, 3)
    treated, spread = int(generator.integers(2, min(8, count - 2) + 1)), generator.choice([0, 2, 4])
    if (kind := generator.integers(3)) == 0:
        return laws(generator, count, treated, ratio, bool(generator.integers(2)))
    x = treated if kind == 1 else str(generator.choice(["normal", "lognormal"]))
    return section(generator, count, spread, x, ratio)


def any_of_several(generator: np.random.Generator) -> Design:
    count, width = int(generator.integers(10, 31)), int(generator.integers(2, 5))
    ratio = 4.0 ** generator.integers(-1, 3)
    if generator.integers(2):
        return laws(generator, count, int(generator.integers(width + 1, 9)), ratio, width=width)
    x = str(generator.choice(["normal", "lognormal"]))
    return section(generator, count, generator.choice([0, 2, 4]), x, ratio, width)


def true_covariance(design: Design, terms: list[str]) -> np.ndarray:
    data = design.data
    dummies = [pd.get_dummies(data[effect]) for effect in design.effects] or [np.ones(len(data))]
    weights = np.linalg.pinv(np.column_stack([data[terms], *dummies]).astype(float), 1e-10)
    weights = weights[: len(terms)] * np.sqrt(data.variance.to_numpy())
    same = [np.equal.outer(*[data[way].to_numpy()] * 2) for way in design.cluster]
    lags = np.abs(np.subtract.outer(*[np.arange(len(data))] * 2))
    own = (1 - design.correlation) * same[0] * design.rho**lags
    return weights @ (own + design.correlation * np.mean(same, axis=0)) @ weights.T


def percents(make: Maker, columns: dict, designs: int, reps: int) -> np.ndarray:
    """By design, column, and size or power."""
    found = np.full((designs, len(columns), 2), np.nan)
    for seed in range(designs):
        generator = np.random.default_rng(seed)
        design = make(generator)
        terms = [name for name in design.data if name.startswith("x")]
        direction = generator.standard_normal(len(terms))
        direction *= (2.8 if len(terms) == 1 else 3.5) / np.linalg.norm(direction)
        effect = np.linalg.cholesky(true_covariance(design, terms)) @ direction
        formula = f"~ {' + '.join(terms)}" + f" | {' + '.join(design.effects)}" * bool(
            design.effects
        )
        truth = {"variances": design.data.variance.to_numpy(), "rho": design.rho}
        settings = {"truth": truth | {"correlation": design.correlation}, "errors": design.errors}
        for column, (options, method) in enumerate(columns.values()):
            fit = ts.ols(formula, design.data, cluster=list(design.cluster), **options)
            try:
                study = fit.power(
                    " = ".join([*terms, "0"]), [effect], reps=reps, methods=method, seed=seed,
                    levels=0.05, progress=False, **settings,
                )  # fmt: skip
            except ts.TruesizeError as error:
                if "rests on one cluster" not in str(error):
                    raise
            else:
                found[seed, column] = 100 * study.rejections.rate
    return found


def show(name: str, pairs: np.ndarray) -> None:
    cells = ("refused" if np.isnan(size) else f"{size:.1f} / {power:.0f}" for size, power in pairs)
    print(f"| {name} |", " | ".join(cells), "|", flush=True)


def table(makers: dict[str, Maker], columns: dict, designs: int, reps: int) -> None:
    print("| Design |", " | ".join(columns), "|\n" + "|---" * (len(columns) + 1) + "|")
    for name, make in makers.items():
        show(name, percents(make, columns, designs, reps).mean(0))


def sweep(make: Maker, columns: dict, designs: int, reps: int) -> None:
    found = percents(make, columns, designs, reps)
    show(f"{designs} random designs: mean", found.mean(0))
    worst = (f"{sizes.max():.1f} ({np.sum(sizes > 6.5)})" for sizes in found[:, :, 0].T)
    print("| The worst size (how many pass 6.5) |", " | ".join(worst), "|", flush=True)


def one() -> None:
    uneven = partial(section, spread=4)
    makers = {
        "50 equal clusters": partial(section, count=50),
        "5 equal clusters": partial(section, count=5),
        "20 unequal, lognormal x, variance 16": partial(uneven, count=20, x="lognormal", ratio=16),
        "3 of 6 unequal treated": partial(uneven, count=6, x=3),
        "5 of 30 unequal treated, variance 4": partial(uneven, count=30, x=5, ratio=4),
        "The same, skewed errors": partial(uneven, count=30, x=5, ratio=4, errors="skewed(3)"),
        "The same, t(3) errors": partial(uneven, count=30, x=5, ratio=4, errors="t(3)"),
        "DiD, 15 of 30, staggered": partial(laws, count=30, treated=15, is_staggered=True),
        "DiD, 3 of 20, variance 16": partial(laws, count=20, treated=3, ratio=16),
        "DiD, 2 of 20": partial(laws, count=20, treated=2),
        "DiD, 1 of 20": partial(laws, count=20, treated=1),
        "DiD, 1 of 20, variance 4": partial(laws, count=20, treated=1, ratio=4),
    }
    table(makers, ONE, 20, 500)
    sweep(any_of_one, ONE, 120, 2_000)


def several() -> None:
    three = partial(section, width=3)
    makers = {
        "150 equal clusters, 3 slopes": partial(three, count=150, rows=3),
        "8 equal clusters, 3 slopes": partial(three, count=8),
        "20 unequal, lognormal x, variance 16": partial(
            three, count=20, spread=4, x="lognormal", ratio=16
        ),
        "Event study, 5 of 30, variance 4, 3 lags": partial(
            laws, count=30, treated=5, ratio=4, width=3
        ),
        "Event study, 3 of 30, variance 4, 4 lags": partial(
            laws, count=30, treated=3, ratio=4, width=4
        ),
        "Event study, 5 of 10, variance 16, 3 lags": partial(
            laws, count=10, treated=5, ratio=16, width=3
        ),
    }
    table(makers, SEVERAL, 16, 250)
    sweep(any_of_several, SEVERAL, 60, 1_000)


def two() -> None:
    makers = {
        f"{shape[0]} by {shape[1]}{', effects' * has}": partial(
            two_ways, shape=shape, has_effects=has
        )
        for shape, has in [((10, 10), False), ((25, 8), False), ((12, 12), True)]
    }
    table(makers, USUAL, 10, 500)


def placebo() -> None:
    """Made-up laws on the Grunfeld firms' real investment; sizes only."""
    data = ts.datasets.grunfeld()
    print("| Response | Treated of 11 | HC1, no clusters | CR1 | Default |\n" + "|---" * 5 + "|")
    for response, treated in [(y, n) for y in ("invest", "log(invest)") for n in (2, 5)]:
        data["law"] = (data.firm.isin(data.firm.unique()[:treated]) & (data.year > 1944)) * 1.0
        formula, generator, plain = f"{response} ~ law | firm + year", np.random.default_rng(0), []
        for _ in range(500):
            chosen = generator.choice(data.firm.unique(), treated, replace=False)
            fake = data.assign(law=(data.firm.isin(chosen) & (data.year > 1944)) * 1.0)
            plain.append(
                ts.ols(formula, fake, cov="hc1").test("law = 0", method="uncorrected").pvalue
            )
        rates = [np.mean(np.array(plain) <= 0.05)]
        for options, method in USUAL.values():
            fit = ts.ols(formula, data, cluster="firm", **options)
            rates += list(
                fit.placebo("law", reps=2_000, methods=method, levels=0.05).rejections.rate
            )
        print(f"| {response} | {treated} |", " | ".join(f"{100 * r:.1f}" for r in rates), "|")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    TABLES = {own.__name__: own for own in (one, several, two, placebo)}
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
