"""How often 95% sets for functions of the coefficients cover, on short samples.

python -m benches.size.functions [samples] [model ...]

A set holds the true value when its test accepts that value, which is what is counted.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import truesize as ts

ROWS = 25
TRUE = {"a": 0.9, "b": 0.6, "c": 0.25}
"""About 3, 2 and 1 standard errors in a single equation."""
FUNCTIONS = ("a + b", "a / c", "a * b", "b * c", "a * b / (1 - c)", "b ** 2 + c ** 2")
MEAN = "y ~ a + b + c"


def series(rng, rho, *shape):
    """Stationary AR(1) along the first axis, with unit variance."""
    values = rng.standard_normal(shape)
    for t in range(1, len(values)):
        values[t] = rho * values[t - 1] + np.sqrt(1 - rho**2) * values[t]
    return values


def sample(rng, rho=0.0, units=1, periods=ROWS, gamma=0.0, instruments=0.0):
    """Errors grow threefold over the sample, and are correlated across units and equations."""
    a, b, c, w, v = (series(rng, 0.5, periods, units) for _ in range(5))
    u, u2 = (series(rng, rho, periods, units) + series(rng, rho, periods, 1) for _ in range(2))
    growth = np.linspace(0.5, 1.5, periods)[:, None] / np.sqrt(2)
    u, u2 = u * growth, (0.6 * u + 0.8 * u2) * growth
    y2 = 1 + w + v + u2
    if instruments:
        a = y2 = instruments * (w + v) + u2
    y = 1 + TRUE["a"] * a + TRUE["b"] * b + TRUE["c"] * c + u * np.sqrt(units * periods / ROWS)
    for t in range(1, periods):
        y[t] += gamma * y[t - 1]
    t, unit = np.indices(y.shape)
    columns = {"y": y, "y2": y2, "a": a, "b": b, "c": c, "w": w, "v": v, "t": t, "unit": unit}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


SYSTEM = [MEAN, "y2 ~ w + v"]
MODELS = {
    "ols": lambda rng: ts.ols(MEAN, sample(rng)),
    "ols ewc": lambda rng: ts.ols(MEAN, sample(rng, 0.5), cov="ewc", time="t"),
    "ols pcse": lambda rng: ts.ols(
        MEAN, sample(rng, 0.5, 5, 20), cov="pcse", unit="unit", time="t", ar1=True
    ),
    "ols cluster": lambda rng: ts.ols(f"{MEAN} | t", sample(rng, 0.5, 12, 8), cluster="unit"),
    "gls": lambda rng: ts.gls(MEAN, sample(rng), variance="t"),
    "sur": lambda rng: ts.sur(SYSTEM, sample(rng)),
    "sur ar1": lambda rng: ts.sur(SYSTEM, sample(rng, 0.5), time="t", ar1=True),
    "sur reml": lambda rng: ts.sur(SYSTEM, sample(rng, 0.5), time="t", ar1=True, estimator="reml"),
    "ols lag": lambda rng: ts.ols(f"{MEAN} + lag(y)", sample(rng, gamma=0.6), time="t"),
    "sur lag": lambda rng: ts.sur(
        [f"{MEAN} + lag(y)", SYSTEM[1]], sample(rng, gamma=0.6), time="t"
    ),
    "iv": lambda rng: ts.iv("y ~ b + c + [a ~ w + v]", sample(rng, instruments=1.0)),
    "fiml": lambda rng: ts.simultaneous(
        [MEAN, "a ~ w + v"], sample(rng, instruments=1.0), endogenous=["y", "a"]
    ),
}


def coverage(model, samples):
    """In percent, by the default test and by the usual one. A refusal counts as a miss."""
    functions = FUNCTIONS if model in ("sur", "sur ar1") else FUNCTIONS[:3]
    rng, covered = np.random.default_rng(0), np.zeros((2, len(functions)))
    texts = [f"{text} = {pd.eval(text, resolvers=[TRUE])}" for text in functions]
    for seed in range(samples):
        fit = MODELS[model](rng)
        for j, text in enumerate(texts):
            for i, method in enumerate(("auto", "uncorrected")):
                try:
                    covered[i, j] += (
                        fit.test(text, method=method, draws=199, seed=seed).pvalue > 0.05
                    )
                except ts.TruesizeError as error:
                    print(model, seed, error, file=sys.stderr)
    return 100 * covered / samples


if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    print("| Model |", " | ".join(f"`{text}`" for text in FUNCTIONS), "|")
    for name in sys.argv[2:] or MODELS:
        found = coverage(name, int(sys.argv[1]) if sys.argv[1:] else 1000)
        cells = (f"{own:.1f} ({usual:.1f})" for own, usual in found.T)
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)
