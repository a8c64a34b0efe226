"""One data set, and one way to fit it in each model family, for tests that span the families."""

import numpy as np
import pandas as pd

import truesize as ts

ROWS = 48


def sample_data():
    """A series in `t`, which is also a panel in `unit` and `period`."""
    x, z, w, e1, e2 = np.random.default_rng(7).normal(size=(5, ROWS))
    t = np.arange(ROWS)
    y2 = 1 + 2 * w + 0.5 * x + 0.5 * z + 0.5 * e1 + e2
    y = 1 + 0.3 * x + z + 0.2 * y2 + e1 * np.exp(0.2 * w)
    return pd.DataFrame(
        {"y": y, "y2": y2, "x": x, "z": z, "w": w, "t": t, "unit": t % 3, "period": t // 3}
    )


def _sur(**fixed):
    def fit(data, terms="x + z", **options):
        return ts.sur([f"y ~ {terms}", "y2 ~ w"], data, **{"time": "t", **fixed, **options})

    return fit


def _single(name, **fixed):
    def fit(data, terms="x + z", **options):
        return getattr(ts, name)(f"y ~ {terms}", data, **{"time": "t", **fixed, **options})

    return fit


def _simultaneous(**fixed):
    def fit(data, terms="x + z", **options):
        settings = {"endogenous": ["y", "y2"], "time": "t", **fixed, **options}
        return ts.simultaneous([f"y ~ y2 + {terms}", "y2 ~ y + w"], data, **settings)

    return fit


FAMILIES = {
    "sur": _sur(),
    "sur ar1": _sur(ar1=True),
    "gls linear": _single("gls", variance="w"),
    "gls groups": _single("gls", groups="unit"),
    "gls ar1": _single("gls", ar1=True),
    "ols hc3": _single("ols"),
    "ols ewc": _single("ols", cov="ewc"),
    "ols pcse": _single("ols", cov="pcse", unit="unit", time="period"),
    "fiml": _simultaneous(),
}
ESTIMATORS = {
    **FAMILIES,
    **{f"sur rho {r}": _sur(ar1=True, rho=r) for r in ("dw", "gl", "pw", "ml", "reml")},
    **{f"sur sigma {s}": _sur(sigma=s) for s in ("ul", "gl", "ig", "ml")},
    **{
        f"gls {e}": _single("gls", variance="w", estimator=e)
        for e in ("gq", "amemiya", "iterated", "ml")
    },
    **{
        f"gls exp {e}": _single("gls", variance="w", link="exp", estimator=e)
        for e in ("preml", "twostep")
    },
    **{f"ols {c}": _single("ols", cov=c) for c in ("hc2", "newey-west", "all-lags", "classical")},
    **{e: _simultaneous(estimator=e) for e in ("2sls", "liml", "3sls")},
}


def named(fit, term):
    """A coefficient of the equation for y."""
    return f"[y]{term}" if any(label.startswith("[") for label in fit.coef.index) else term
