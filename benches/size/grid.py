"""Every model's default test on errors that real data have: `python -m benches.size.grid`.

Names given as arguments choose the designs that contain them.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import truesize as ts
from truesize._study.stress import scenarios

REPS, DRAWS = 4_000, 39
CHANGING = ("variance trends", "variance breaks", "variance moves with x")
GRUNFELD, KLEIN, KMENTA = ts.datasets.grunfeld(), ts.datasets.klein(), ts.datasets.kmenta()
INVEST, PANEL = "invest ~ value + capital", {"unit": "firm", "time": "year"}
THREE = GRUNFELD.query("firm in ['Chrysler', 'IBM', 'Westinghouse']")
MARKET = {"demand": "q ~ p + d", "supply": "q ~ p + f + trend"}


class Design(NamedTuple):
    name: str
    fit: ts.Fit
    hypothesis: str
    truth: dict[str, object]
    effect: np.ndarray
    """Three true standard errors in all, or for several restrictions one and a half in each."""
    reps: int = REPS


def correlated(count: int, rho: float = 0.0) -> dict[str, object]:
    return {"sigma": 0.5 + 0.5 * np.eye(count), "rho": rho}


def simulated(units: int, periods: int) -> pd.DataFrame:
    """A panel whose regressors trend and persist."""
    random = np.random.default_rng([units, periods])
    steps = random.normal(0.15, 1, (3, units, periods))
    for t in range(1, periods):
        steps[..., t] += 0.8 * steps[..., t - 1]
    columns = dict(zip(("invest", "value", "capital"), steps.reshape(3, -1), strict=True))
    firm, year = np.divmod(np.arange(units * periods), periods)
    return pd.DataFrame({**columns, "firm": [f"f{i}" for i in firm], "year": year})


def with_effect(
    name: str, fit: ts.Fit, hypothesis: str, truth: dict[str, object], reps: int = REPS
) -> Design:
    H = fit._hypothesis(hypothesis).H
    if isinstance(fit, ts.PcseFit):
        errors = panel_errors(fit, H, truth)
    elif isinstance(fit, ts.SimultaneousFit):
        errors = np.sqrt(np.diag(H @ np.asarray(fit.cov) @ H.T))
    else:
        errors = [fit.approximate_power((row, 0), truth=truth).std_error for row in H]
    return Design(
        name, fit, hypothesis, truth, np.array(errors) * (3 if len(H) == 1 else 1.5), reps
    )


def panel_errors(fit: ts.PcseFit, H: np.ndarray, truth: dict[str, object]) -> np.ndarray:
    """Of least squares after the transform at the true rho."""
    model, X, rho = fit._error_model, fit._model.X, truth["rho"]
    X, firsts = X - rho * np.roll(X, 1, 0), X[model.starts[:-1]]
    X[model.starts[:-1]] = firsts * np.sqrt(1 - rho**2)
    weights = H @ np.linalg.pinv(X)
    by_period = np.array([np.bincount(model.periods, row) for row in weights])
    return np.sqrt(0.5 * (weights**2).sum(1) + 0.5 * (by_period**2).sum(1))


def designs() -> Iterator[Callable[[], Design]]:
    def add(name, fit, hypothesis, truth, reps=REPS):
        return name, lambda: with_effect(name, fit(), hypothesis, truth, reps)

    def sur(data, **options):
        return partial(ts.sur, INVEST, data, **PANEL, **options)

    def pcse(data, formula=INVEST, **options):
        return partial(ts.ols, formula, data, **PANEL, cov="pcse", **options)

    one, slopes, ar = "[IBM]value = 0", "value = 0, capital = 0", {"ar1": True}
    pooled, across = {"common": ["value", "capital"]}, "[IBM]value = [Chrysler]value"
    yield add("SUR, 3 Grunfeld firms", sur(THREE), one, correlated(3))
    yield add("SUR, across equations", sur(THREE), across, correlated(3))
    yield add("SUR, iterated", sur(THREE, sigma="ml"), one, correlated(3))
    yield add(
        "SUR, Kmenta", partial(ts.sur, MARKET, KMENTA, time="trend"), "[supply]f = 0", correlated(2)
    )
    yield add("SUR, simulated 2 x 12", sur(simulated(2, 12)), "[f0]value = 0", correlated(2))
    yield add("SUR-AR(1), 3 Grunfeld firms", sur(THREE, **ar), one, correlated(3, 0.5))
    yield add("SUR-AR(1), across equations", sur(THREE, **ar), across, correlated(3, 0.5))
    yield add("SUR-AR(1), six slopes", sur(THREE, **ar), slopes, correlated(3, 0.5))
    yield add("SUR-AR(1), common rho", sur(THREE, **ar, common_rho=True), one, correlated(3, 0.8))
    yield add(
        "SUR-AR(1), simulated 5 x 60",
        sur(simulated(5, 60), **ar),
        "[f0]value = 0",
        correlated(5, 0.5),
    )
    yield add(
        "Parks, 8 Grunfeld firms",
        sur(GRUNFELD.iloc[:160], **ar, **pooled),
        "value = 0",
        correlated(8, 0.5),
    )
    yield add(
        "Parks, simulated 15 x 20",
        sur(simulated(15, 20), **ar, **pooled),
        "value = 0",
        correlated(15, 0.5),
        2_000,
    )
    klein = partial(ts.gls, "c ~ p + w", KLEIN, time="year")
    yield add("GLS-AR(1), Klein", partial(klein, **ar), "p = 0", {"rho": 0.5, "sigma": 1})
    kmenta = partial(ts.gls, "q ~ p + d", KMENTA, variance="d", link="exp")
    yield add("GLS, exponential variance, Kmenta", kmenta, "p = 0", {})
    yield add("GLS, exponential variance, joint", kmenta, "p = 0, d = 0", {})
    yield add(
        "GLS, groups, 3 Grunfeld firms",
        partial(ts.gls, INVEST, THREE, **PANEL, groups="firm"),
        "value = 0",
        {},
    )
    yield add("PCSE, Grunfeld", pcse(GRUNFELD, f"{INVEST} + C(firm)"), "value = 0", correlated(11))
    yield add("PCSE, simulated 10 x 20", pcse(simulated(10, 20)), "value = 0", correlated(10))
    yield add("PCSE-AR(1), Grunfeld", pcse(GRUNFELD, **ar), "value = 0", correlated(11, 0.5))
    uneven = simulated(10, 20).query("year >= 3 * (firm > 'f3') + 3 * (firm > 'f6')")
    yield add(
        "PCSE-AR(1), unbalanced, rho by unit",
        pcse(uneven, **ar, rho="unit"),
        "value = 0",
        correlated(10, 0.5),
    )
    ols, serial = partial(ts.ols, "c ~ p + w", KLEIN, time="year"), {"rho": 0.5, "variances": 1}
    yield add("OLS, HC3, Klein", ols, "p = 0", {"variances": 1})
    yield add("OLS, HC3, joint", ols, "p = 0, w = 0", {"variances": 1})
    long = partial(ts.ols, INVEST, simulated(1, 60), time="year")
    for cov in ("ewc", "newey-west"):
        yield add(f"OLS, {cov}, Klein", partial(ols, cov=cov), "p = 0", serial)
        yield add(f"OLS, {cov}, simulated 60", partial(long, cov=cov), "value = 0", serial)
        yield add(f"OLS, {cov}, joint", partial(long, cov=cov), slopes, serial)
    yield add("OLS, all-lags, joint", partial(long, cov="all-lags", lags=4), slopes, serial)
    market = partial(ts.simultaneous, MARKET, KMENTA, endogenous=["q", "p"])
    yield add("FIML, Kmenta", market, "[demand]d = 0.31", {}, 2_000)
    yield add("3SLS, Kmenta", partial(market, estimator="3sls"), "[supply]f = 0.23", {}, 2_000)
    day = simulated(2, 60).assign(capital=lambda data: 1.0 * (data.year == 30))
    yield add("SUR, a dummy for 1 period in 60", sur(day), "[f0]capital = 0", correlated(2))
    yield add("PCSE, simulated 30 x 6", pcse(simulated(30, 6)), "value = 0", correlated(30))


def rates(design: Design, **options: object) -> dict[str, np.ndarray]:
    """Percent rejected by the usual test and by the default, or by the options' test."""
    fit, hypothesis = design.fit, design.hypothesis
    options = {
        "reps": design.reps,
        "draws": DRAWS,
        "levels": 0.05,
        "truth": design.truth,
        **options,
    }
    options.setdefault("methods", ["uncorrected", "auto"])
    varying, request = fit._varying(fit._hypothesis(hypothesis)), ts._study.Request()
    changes = scenarios(varying, False)
    truths = [{**design.truth, **changes[name](request).truth} for name in CHANGING]
    study = fit.power(hypothesis, [design.effect], **options)
    changing = fit.true_size(hypothesis, **{**options, "truth": truths})
    fat = fit.true_size(hypothesis, errors=("t", 3), **options)
    constant, power = 100 * study._rates_at(0.05)[0]
    return {
        "constant": constant,
        "power": power,
        "fat": 100 * fat._rates_at(0.05)[0, 0],
        "changing": 100 * changing._rates_at(0.05)[:, 0].T,
    }


def main() -> None:
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    header = "Design | Constant | Fat tails | Trend | Break | With x | Power"
    print(f"| {header} | Normal draws: worst | Power | Usual test: worst |\n" + "|---" * 10 + "|")
    constant, changing = [], []
    for name, make in designs():
        if sys.argv[1:] and not any(part in name for part in sys.argv[1:]):
            continue
        design = make()
        own, normal = rates(design), rates(design, resample="normal", methods="auto")
        is_apart = (
            design.fit.test(design.hypothesis, draws=DRAWS).details.get("resample") == "normal"
        )
        sizes = [own["constant"][1], own["fat"][1], *own["changing"][1]]
        cells = [*(f"{size:.1f}" for size in sizes), f"{own['power'][1]:.0f}"]
        cells += [f"{normal['changing'].max():.1f}", f"{normal['power'][0]:.0f}"]
        cells.append(f"{max(own['constant'][0], own['changing'][0].max()):.0f}")
        print(f"| {name}{' (normal draws)' * is_apart} |", " | ".join(cells), "|", flush=True)
        if not is_apart:
            constant, changing = constant + sizes[:2], changing + sizes[2:]
    print(f"\nConstant variance: {min(constant):.1f} to {max(constant):.1f}.", end=" ")
    print(f"Changing variance: mean {np.mean(changing):.1f}, worst {max(changing):.1f}.")


if __name__ == "__main__":
    main()
