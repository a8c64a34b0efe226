"""Forecasts against recursions by hand, and their intervals against exact ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from every_family import FAMILIES, sample_data
from numpy.testing import assert_allclose
from scipy import stats

import truesize as ts

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
DATA = sample_data().assign(y=lambda d: d.y + 10, weight=lambda d: 1 + d.t % 4)
PAST, HELD = DATA[:39], DATA[39:]
FUTURE = HELD.drop(columns=["y", "y2"])


def exact(X, y, new, weights, new_weights):
    inverse, df = np.linalg.inv(X.T * weights @ X), len(X) - X.shape[1]
    coef = inverse @ (X.T * weights @ y)
    variance = (
        weights @ (y - X @ coef) ** 2 / df * (1 / new_weights + np.diag(new @ inverse @ new.T))
    )
    return np.transpose(
        [new @ coef + stats.t.ppf(p, df) * variance**0.5 for p in (0.5, 0.05, 0.95)]
    )


@pytest.mark.parametrize("formula", ["y ~ x + C(unit)", "y ~ x | unit"])
@pytest.mark.parametrize("weights", [None, "weight"])
def test_the_classical_interval_is_exact(formula, weights):
    found = ts.ols(formula, PAST, cov="classical", weights=weights).forecast(FUTURE, level=0.9)
    X = np.column_stack([DATA.x, pd.get_dummies(DATA.unit)]).astype(float)
    w = DATA.weight.to_numpy() if weights else np.ones(48)
    assert list(found) == ["equation", "forecast", "low", "high"]
    assert found.index.equals(FUTURE.index)
    assert_allclose(found.iloc[:, 1:], exact(X[:39], PAST.y.to_numpy(), X[39:], w[:39], w[39:]))


def test_a_known_rho_has_an_exact_interval():
    fit = ts.gls("y ~ x", PAST, time="t", ar1=True, rho=0.7)
    found = fit.forecast(FUTURE[:1], level=0.9, draws=99_999).iloc[:, 1:]
    Z = np.column_stack([np.ones(40), DATA.x[:40], DATA.y[:40]])
    Z = np.vstack([Z[0] * np.sqrt(1 - 0.49), Z[1:] - 0.7 * Z[:-1]])
    expected = exact(Z[:39, :2], Z[:39, 2], Z[39:, :2], np.ones(39), 1) + 0.7 * PAST.y[38]
    assert_allclose(found, expected, atol=0.04)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_model_forecasts(family):
    fit = pickle.loads(pickle.dumps(FAMILIES[family](PAST)))
    found = fit.forecast(FUTURE, draws=199)
    assert ((found.low < found.forecast) & (found.forecast < found.high)).all()
    assert found.equals(fit.forecast(HELD, draws=199, threads=1))
    plain = np.array(fit.predict(FUTURE)).reshape(9, -1)
    if fit._error_model.rho:
        last = np.asarray(fit.resid)[-1]
        plain += last * np.asarray(fit.rho) ** np.arange(1, 10)[:, None]
    assert_allclose(found.forecast, plain.T.ravel())
    scaled = FAMILIES[family](PAST.assign(x=PAST.x * 1e8, y=PAST.y * 1e-4))
    other = scaled.forecast(FUTURE.assign(x=FUTURE.x * 1e8))[:9].iloc[:, 1:]
    assert_allclose(other * 1e4, fit.forecast(FUTURE)[:9].iloc[:, 1:], atol=0.4)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x | unit"])
def test_each_unit_has_its_own_last_residual(formula):
    keys = {"unit": "unit", "time": "period", "ar1": True}
    fits = [
        ts.ols(formula, PAST[:-1], cov="pcse", rho="unit", **keys),
        ts.sur("y ~ x", PAST, **keys),
    ]
    future = FUTURE[FUTURE.period != 14].sample(frac=1, random_state=0)
    for fit, ends in zip(fits, ([12, 12, 11], [12] * 3), strict=True):
        resid = fit.resid if fit._is_system else fit.resid.unstack(0).ffill()
        own, ahead = future.unit.to_numpy(), future.period - np.take(ends, future.unit)
        carried = resid.to_numpy()[-1, own] * fit.rho.to_numpy()[own] ** ahead
        assert_allclose(fit.forecast(future).forecast[future.index], fit.predict(future) + carried)


@pytest.mark.parametrize(
    ("formula", "level"),
    [
        ("y ~ lag(y) + lag(y, 2) + x + lag(x)", lambda found, last: found),
        ("diff(y) ~ lag(y) + lag(diff(y)) + diff(x) + lag(x)", lambda found, last: last + found),
        ("log(y) ~ log(lag(y)) + x + lag(x, 2)", lambda found, last: np.exp(found)),
    ],
)
def test_lags_run_forward(formula, level):
    fit, data, expected = ts.ols(formula, PAST, time="t"), DATA.copy(), []
    for t in range(39, 48):
        expected.append(fit.predict(data)[t])
        data.loc[t, "y"] = level(expected[-1], data.y[t - 1])
    for future in (FUTURE, HELD[::-1], DATA, FUTURE.drop(columns="t").to_dict("list")):
        assert_allclose(fit.forecast(future, draws=99).sort_index().forecast, expected)


def test_lags_across_equations_and_in_a_panel():
    fit, data = ts.sur(["y ~ lag(y2) + x", "y2 ~ lag(y) + lag(y2)"], PAST, time="t"), DATA.copy()
    for t in range(39, 48):
        data.loc[t, ["y", "y2"]] = fit.predict(data).loc[t]
    assert_allclose(fit.forecast(FUTURE).forecast, data[["y", "y2"]][39:].T.to_numpy().ravel())
    keys = {"unit": "unit", "time": "period"}
    panel = ts.ols("y ~ lag(y) + x | unit", PAST, cov="pcse", **keys)
    for fit in (panel, ts.sur("y ~ lag(y) + x", PAST, **keys)):
        data = DATA.copy()
        for period in (13, 14, 15):
            data.loc[data.period == period, "y"] = fit.predict(data)[data.period == period]
        assert_allclose(fit.forecast(FUTURE).forecast.sort_index(), data.y[39:])


def test_a_simultaneous_system_is_solved_forward():
    equations, given = ["y ~ y2 + lag(y) + x + lag(x)", "y2 ~ y + w"], {"time": "t"}
    fit = ts.simultaneous(equations, PAST, **given)
    expected = fit.predict(DATA[38:], dynamic=True)[1:]
    assert_allclose(fit.forecast(FUTURE, draws=99).forecast, expected.T.to_numpy().ravel())


def test_a_long_sample_leaves_only_the_errors():
    x, e = np.random.default_rng(0).normal(size=(2, 3003))
    data = pd.DataFrame({"x": x, "y": x + e})
    for t in range(1, 3003):
        data.loc[t, "y"] += 0.8 * data.y[t - 1]
    found = ts.ols("y ~ lag(y) + x", data[:3000]).forecast(data[3000:], draws=19_999)
    widths = 2 * 1.96 * np.sqrt(np.cumsum(0.64 ** np.arange(3)))
    assert_allclose(found.high - found.low, widths, rtol=0.04)


@pytest.mark.parametrize(
    "periods",
    [
        pd.bdate_range("2021-01-05", periods=48),
        pd.period_range("1990Q1", periods=48, freq="Q").astype(str),
        np.arange(48) * 5 + 1800,
    ],
    ids=["days", "quarters", "years"],
)
def test_any_kind_of_period(periods):
    data = DATA.assign(t=periods)
    found = ts.gls("y ~ x", data[:39], time="t", ar1=True).forecast(data[41:42])
    assert found.equals(ts.gls("y ~ x", PAST, time="t", ar1=True).forecast(DATA[41:42]))


@pytest.mark.parametrize(
    ("formula", "future", "words"),
    [
        ("y ~ lag(y)", FUTURE[1:], "rows in between"),
        ("y ~ lag(y)", PAST, "No row"),
        ("y ~ lag(x)", FUTURE, "last rows before"),
        ("y ~ lag(y):x", FUTURE, "only linear lags"),
        ("y ~ lag(y) + x", FUTURE.drop(columns="x"), "no column"),
        ("y ~ lag(y) + x", FUTURE.assign(x=np.nan), "missing"),
        ("y ~ x | period", FUTURE, "has not estimated"),
    ],
)
def test_refusals(formula, future, words):
    with pytest.raises(ts.TruesizeError, match=words):
        ts.ols(formula, PAST, time="t").forecast(future)
