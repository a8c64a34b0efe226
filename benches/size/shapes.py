"""The default test on normal errors, from short and crowded systems to long ones."""

import warnings

import numpy as np
import pandas as pd

import truesize as ts

from .grid import INVEST, PANEL, correlated, simulated

POOLED = {"common": ["value", "capital"], "ar1": True}


def shared(units: int, periods: int) -> pd.DataFrame:
    """Every unit has the first one's regressors."""
    data = simulated(units, periods)
    return data.assign(
        **{name: np.tile(data[name][:periods], units) for name in ("value", "capital")}
    )


def cells():
    """A name, the fit, the hypothesis, the truth, the samples and the draws."""
    for units, periods, reps in ((2, 15, 10_000), (5, 15, 10_000), (10, 20, 4_000)):
        fit = ts.sur(INVEST, simulated(units, periods), **PANEL, ar1=True)
        for name, hypothesis in (("one slope", "[f0]value = 0"), ("every slope", "value = 0")):
            yield f"SUR-AR(1), {name}", fit, hypothesis, correlated(units, 0.5), reps, 19
    for draws in (19, 199, 1999):
        fit = ts.sur(INVEST, simulated(3, 20), **PANEL, ar1=True)
        yield "SUR-AR(1), one slope", fit, "[f0]value = 0", correlated(3, 0.5), 4_000, draws
    for units, periods, reps in ((18, 25, 2_000), (28, 30, 2_000), (48, 60, 1_000)):
        data = simulated(units, periods)
        fit = ts.sur(INVEST, data, **PANEL, **POOLED)
        yield "Pooled Parks", fit, "value = 0", correlated(units, 0.5), reps, 19
        fit = ts.ols(INVEST, data, **PANEL, cov="pcse", ar1=True)
        yield "PCSE-AR(1)", fit, "value = 0", correlated(units, 0.5), 2_000, 19
    fit = ts.sur(INVEST, simulated(48, 60), **PANEL)
    yield "SUR, every slope", fit, "value = 0", correlated(48), 1_000, 19
    for units, periods in ((5, 30), (30, 60), (120, 150), (200, 240)):
        fit = ts.sur(INVEST, shared(units, periods), **PANEL)
        yield "Shared regressors, intercepts", fit, "Intercept = 0", correlated(units), 1_000, 19
    long = ts.sur(INVEST, simulated(2, 1000), **PANEL, ar1=True)
    for name, hypothesis in (("one slope", "[f0]value = 0"), ("four", "value = 0, capital = 0")):
        yield f"Long SUR-AR(1), {name}", long, hypothesis, correlated(2, 0.5), 4_000, 19


def main() -> None:
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    print(
        "| Design | Shape | Samples | Draws | Default | Size | Variance breaks |\n"
        + "|---" * 7
        + "|"
    )
    for name, fit, hypothesis, truth, reps, draws in cells():
        units, periods = len(truth["sigma"]), fit._error_model.span
        truths = [truth, {**truth, "scale": np.where(np.arange(periods) < 0.75 * periods, 1, 4)}]
        options = {"reps": reps, "draws": draws, "methods": "auto", "levels": 0.05, "truth": truths}
        rates = 100 * fit.true_size(hypothesis, **options).rejections.rate
        test = fit.test(hypothesis, draws=19)
        method = test.details.get("resample", test.method)
        print(
            f"| {name} | {units} x {periods} | {reps:,} | {draws:,} | {method} | {rates[0]:.1f} | "
            f"{rates[1]:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
