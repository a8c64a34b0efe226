"""The models that the tests of simultaneous equations share, and a slow textbook likelihood."""

import numpy as np
import pandas as pd

import truesize as ts

EQUATIONS = ["c ~ p + p_lag + I(w1 + w2)", "i ~ p + p_lag + k_lag", "w1 ~ x + x_lag + trend"]
IDENTITIES = ["x = c + i + g", "p = x - tax - w1", "k = k_lag + i"]
MARKET = {"demand": "q ~ p + d", "supply": "q ~ p + f + trend"}


def klein(data=None, equations=EQUATIONS, identities=IDENTITIES, **options):
    data = ts.datasets.klein() if data is None else data
    return ts.simultaneous(equations, data, identities=identities, **options)


def klein_from_1920():
    data = ts.datasets.klein()
    first = {"year": 1920, "p": data.p_lag[0], "k": data.k_lag[0], "x": data.x_lag[0]}
    return pd.concat([pd.DataFrame([first]), data], ignore_index=True)


def dynamic_klein(data=None, **options):
    def lagged(texts):
        return [
            t.replace("p_lag", "lag(p)").replace("k_lag", "lag(k)").replace("x_lag", "lag(x)")
            for t in texts
        ]

    data = klein_from_1920() if data is None else data
    return klein(data, lagged(EQUATIONS), lagged(IDENTITIES), time="year", **options)


def market(data=None, equations=MARKET, **options):
    data = ts.datasets.kmenta() if data is None else data
    return ts.simultaneous(equations, data, **{"endogenous": ["q", "p"], **options})


def loglik(errors, y, coef):
    """The concentrated log-likelihood of `errors(y, coef)`, with the Jacobian by complex steps."""
    u = errors(y, coef)
    jacobians = np.stack(
        [errors(y + 1e-30j * unit, coef).imag / 1e-30 for unit in np.eye(y.shape[1])], -1
    )
    periods, equations = u.shape
    spread = np.linalg.slogdet(u.T @ u / periods)[1] + equations * (1 + np.log(2 * np.pi))
    return np.linalg.slogdet(jacobians)[1].sum() - periods / 2 * spread


def differences(function, point, step=1e-6):
    """Central differences, a row for each coordinate."""
    shifts = step * np.eye(len(point))
    return np.array([(function(point + s) - function(point - s)) / (2 * step) for s in shifts])
