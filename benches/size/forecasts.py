"""How often 95% prediction intervals cover, one to four periods after a sample of 30.

python -m benches.size.forecasts [samples] [model ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import truesize as ts

from .functions import series

PERIODS, AHEAD, BURN = 30, 4, 60


def sample(rng, rho=0.0, gamma=0.0, units=1, cross=0.0, feedback=0.0, spread=0.0, tails=None):
    """`gamma` and `cross` are the lags of y and y2, and `feedback` makes y2 a regressor of y."""
    count = BURN + PERIODS + AHEAD
    x, z, w = (series(rng, 0.5, count, units) for _ in range(3))
    u, u2 = ((series(rng, rho, count, units) + series(rng, rho, count, 1)) for _ in range(2))
    if tails:
        u = rng.standard_t(tails, u.shape)
    u = u * np.exp(spread * w) * np.linspace(1, 2, units)
    y2 = w + 0.6 * u + 0.8 * u2
    y = 1 + x + 0.5 * z + feedback * y2 + u + rng.normal(size=units) * (units > 1)
    for t in range(1, count):
        y2[t] += cross * y[t - 1]
        y[t] += gamma * y[t - 1] + cross * y2[t - 1]
    t, unit = np.indices(y.shape)
    columns = {"y": y, "y2": y2, "x": x, "z": z, "w": w, "t": t - BURN, "unit": unit}
    return pd.DataFrame({k: values[BURN - bool(gamma) :].ravel() for k, values in columns.items()})


MEAN, LAGGED, PANEL = "y ~ x + z", "y ~ lag(y) + x + z", {"unit": "unit"}
VAR = [f"{LAGGED} + lag(y2)", "y2 ~ lag(y) + w"]
MODELS = {
    "ols": (ts.ols, MEAN, {}, {}),
    "ols, t(5) errors": (ts.ols, MEAN, {}, {"tails": 5}),
    "ols ewc, rho 0.5": (ts.ols, MEAN, {"cov": "ewc"}, {"rho": 0.5}),
    "ols, clusters": (ts.ols, f"{MEAN} | unit", {"cluster": "unit", **PANEL}, {"units": 8}),
    "pcse": (ts.ols, MEAN + " | unit", {"cov": "pcse", **PANEL}, {"units": 5}),
    "pcse, rho 0.8": (
        ts.ols, f"{MEAN} | unit", {"cov": "pcse", "ar1": True, **PANEL}, {"units": 5, "rho": 0.8},
    ),
    "gls": (ts.gls, MEAN, {"variance": "w"}, {"spread": 0.5}),
    "gls, rho 0.5": (ts.gls, MEAN, {"ar1": True}, {"rho": 0.5}),
    "gls, rho 0.9": (ts.gls, MEAN, {"ar1": True}, {"rho": 0.9}),
    "sur": (ts.sur, [MEAN, "y2 ~ w"], {}, {}),
    "sur, rho 0.8": (ts.sur, [MEAN, "y2 ~ w"], {"ar1": True}, {"rho": 0.8}),
    "sur reml, rho 0.8": (
        ts.sur, [MEAN, "y2 ~ w"], {"ar1": True, "estimator": "reml"}, {"rho": 0.8},
    ),
    "Parks, rho 0.8": (
        ts.sur, MEAN, {"ar1": True, "common": ["x", "z"], **PANEL}, {"units": 4, "rho": 0.8},
    ),
    "lag 0.5": (ts.ols, LAGGED, {}, {"gamma": 0.5}),
    "lag 0.9": (ts.ols, LAGGED, {}, {"gamma": 0.9}),
    "lag 0.95, trend": (ts.ols, "y ~ lag(y) + x + z + t", {}, {"gamma": 0.95}),
    "lag 0.8, panel": (
        ts.ols, f"{LAGGED} | unit", {"cov": "pcse", **PANEL}, {"units": 8, "gamma": 0.8},
    ),
    "sur, crossed lags": (ts.sur, VAR, {}, {"gamma": 0.6, "cross": 0.3}),
    "iv": (ts.iv, f"{MEAN} + [y2 ~ w]", {}, {"feedback": 0.5}),
    "fiml, lag 0.7": (
        ts.simultaneous, [f"{LAGGED} + y2", "y2 ~ w"], {}, {"gamma": 0.7, "feedback": 0.5},
    ),
}  # fmt: skip


def coverage(model, samples):
    """In percent, by horizon, of y in each unit in turn."""
    (entry, formula, options, truth), rng = MODELS[model], np.random.default_rng(0)
    covered = np.zeros(AHEAD)
    for seed in range(samples):
        data = sample(rng, **truth)
        later = data.t >= PERIODS
        fit = entry(formula, data[~later], time="t", **options)
        future = data[later] if entry.__name__ == "iv" else data[later].drop(columns=["y", "y2"])
        found = fit.forecast(future, draws=399, seed=seed)
        found = found[data.unit[found.index].to_numpy() == seed % (data.unit.max() + 1)][:AHEAD]
        covered += data.y[found.index].between(found.low, found.high).to_numpy()
    return 100 * covered / samples


if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    for name in sys.argv[2:] or MODELS:
        found = coverage(name, int(sys.argv[1]) if sys.argv[1:] else 1000)
        print(f"| {name} |", " | ".join(f"{own:.1f}" for own in found), "|", flush=True)
