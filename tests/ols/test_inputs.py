"""The data that users bring, the edge cases of the theory, and the stated limits."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import truesize as ts

COVS = ["hc0", "hc1", "hc2", "hc3", "classical", "ewc", "newey-west", "all-lags"]
SERIAL = COVS[-3:]
quiet = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")


def frame(n=30, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["y", "x", "z"])
    return data.assign(year=1990 + np.arange(n))


def figures(fit, term="x"):
    results = [fit.test(f"{term} = 0", method=method, draws=99) for method in fit._methods]
    return [results[0].statistic, *(result.pvalue for result in results)]


@quiet
@pytest.mark.parametrize("cov", COVS)
def test_units_and_row_order_change_nothing(cov):
    data = frame()
    expected = figures(ts.ols("y ~ x + z", data, cov=cov, time="year"))
    shuffled = data.sample(frac=1, random_state=0)
    assert figures(ts.ols("y ~ x + z", shuffled, cov=cov, time="year")) == expected
    scaled = data.assign(y=1e4 * data.y + 1e7, x=1e-6 * data.x, z=1e9 * data.z)
    assert figures(ts.ols("y ~ x + z", scaled, cov=cov)) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("cov", ["hc3", "ewc"])
@pytest.mark.parametrize("n", [30, 20_000])
def test_a_calendar_year_and_its_square(cov, n):
    data = frame(n).assign(t=np.linspace(0, 30, n), year=np.linspace(1990, 2020, n))
    raw = ts.ols("y ~ x + year + I(year**2)", data, cov=cov)
    centred = ts.ols("y ~ x + t + I(t**2)", data, cov=cov)
    for H in (np.eye(4)[1], np.eye(4)[3], np.eye(4)[2:]):
        found, expected = (fit.test((H, 0), method="analytic") for fit in (raw, centred))
        assert found.statistic == pytest.approx(expected.statistic, rel=1e-7)
        assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-6)


@quiet
@pytest.mark.parametrize("cov", COVS)
def test_a_very_large_statistic_has_a_very_small_pvalue(cov):
    fit = ts.ols("y ~ x + z", frame(), cov=cov)
    for hypothesis in ("x = 1e6", "x = 1e300", "x = z = 1e6"):
        assert fit.test(hypothesis).compare().p_value.max() < 0.0012


@quiet
@pytest.mark.parametrize("cov", ["hc3", "ewc", "newey-west", "all-lags"])
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), level=st.sampled_from([0.8, 0.95]))
def test_an_interval_holds_the_values_that_the_test_accepts(cov, seed, level):
    fit = ts.ols("y ~ x", frame(seed=seed), cov=cov)
    for method in fit._methods:
        options = {"method": method, "draws": 199}
        low, high = fit.confint(level, **options).loc["x"]
        for end, outward in ((low, -1e-5), (high, 1e-5)):
            inside, outside = (fit.test(([0, 1], end + d), **options) for d in (-outward, outward))
            assert outside.pvalue <= round(1 - level, 9) < inside.pvalue


@quiet
@pytest.mark.parametrize("cov", ["hc0", "ewc", "all-lags"])
@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_pvalues_fall_as_the_statistic_grows(cov, seed):
    fit = ts.ols("y ~ x", frame(seed=seed), cov=cov)
    nulls = fit.coef["x"] + fit.se["x"] * np.array([0, 0.1, 1, 2, 3, 5, 10, 100, 1e4])
    for method in ("edgeworth", "analytic"):
        pvalues = [fit.test(([0, 1], null), method=method).pvalue for null in nulls]
        assert pvalues[0] == pytest.approx(1)
        assert pvalues == sorted(pvalues, reverse=True)


@pytest.mark.parametrize("method", ["auto", "bootstrap"])
def test_one_sided_tests_split_the_two_sided_one(method):
    fit = ts.ols("y ~ x", frame())
    both, greater, less = (
        fit.test("x = -0.3", method=method, alternative=side).pvalue
        for side in ("two-sided", "greater", "less")
    )
    assert (greater, less) == pytest.approx((both / 2, 1 - both / 2))


@pytest.mark.parametrize("cov", ["hc0", "hc1", "hc2", "hc3", "ewc", "newey-west"])
def test_a_dummy_for_one_row(cov):
    data = frame()
    fit = ts.ols("y ~ x + war", data.assign(war=1 * (data.year == 1999)), cov=cov, time="year")
    assert 0 < fit.test("x = 0").pvalue < 1
    assert fit.test("Intercept = x = 0", method="bootstrap").details["failed"] == 0
    for hypothesis in ("war = 0", "x = war = 0"):
        with pytest.raises(ts.TruesizeError, match=r"year 1999.*leverage 1"):
            fit.test(hypothesis)
    summary = fit.summary()
    assert summary.rows[2]["p_value"] is summary.rows[2]["std_error"] is None
    assert "year 1999" in " ".join(summary.notes)
    assert json.loads(summary.to_json())["coefficients"][2]["p_value"] is None
    with pytest.warns(ts.TruesizeWarning, match="standard error for war"):
        assert list(fit.se.isna()) == [False, False, True]


def test_the_summary_names_rows_of_high_leverage():
    data = frame().set_index(pd.Index([f"firm{i}" for i in range(30)]))
    assert ts.ols("y ~ x + z", data).summary().notes == ()
    data.loc["firm7", "x"] = 15
    fit = ts.ols("y ~ x + z", data)
    (note,) = fit.summary().notes
    assert "row firm7" in note and "of the variance of x" in note
    assert fit.leverage.idxmax() == "firm7"
    dated = data.assign(month=pd.date_range("2020-01-01", periods=30, freq="MS"))
    assert "month 2020-08-01 (" in ts.ols("y ~ x", dated, time="month").summary().notes[0]


@pytest.mark.parametrize("cov", COVS)
def test_the_summary_fits_and_states_its_conventions(cov):
    text = repr(ts.ols("y ~ x + z", frame(), cov=cov))
    assert max(map(len, text.splitlines())) <= 100
    assert "Standard errors:" in text and ("t(3)" if cov == "ewc" else "t(27)") in text


@quiet
@pytest.mark.parametrize("cov", SERIAL)
def test_a_gap_is_never_closed_silently(cov):
    data = frame()
    data.loc[5, "x"] = np.nan
    for time in ("year", None):
        with pytest.raises(ts.TruesizeError, match="consecutive"):
            ts.ols("y ~ x", data, cov=cov, time=time)
    assert ts.ols("y ~ x", data, cov=cov, time="year", consecutive=True).nobs == 29


@quiet
def test_missing_values_are_reported_in_every_kind_of_frame():
    data = frame()
    data.loc[5, "x"] = np.nan
    expected = figures(ts.ols("y ~ x", data.dropna()))
    for other in (data, data.convert_dtypes(), pl.from_pandas(data), data.to_dict("list")):
        fit = ts.ols("y ~ x", other)
        assert figures(fit) == expected
        assert any("missing" in note for note in fit.summary().notes)


@pytest.mark.parametrize("frequency", ["B", "MS", "QS"])
def test_dates_are_regular_at_their_own_frequency(frequency):
    data = frame().assign(date=pd.date_range("2020-01-01", periods=30, freq=frequency))
    assert ts.ols("y ~ x", data, cov="ewc", time="date").rho == ts.ols("y ~ x", data, cov="ewc").rho


def test_a_trend_holds_rho_at_its_bound():
    data = frame(60)
    with pytest.warns(ts.TruesizeWarning, match="unit root"):
        fit = ts.ols("y ~ x", data.assign(y=data.y + data.year), cov="ewc")
    assert fit.rho == 0.97
    assert 0.9 < fit.summary().facts["residual_autocorrelation"] < 1


def test_all_lags_warns_of_a_trend():
    fit = ts.ols("y ~ year", frame(), cov="all-lags")
    with pytest.warns(ts.TruesizeWarning, match=r"averages 2\d%.*ewc"):
        fit.test("year = 0")


@quiet
def test_a_large_correction_is_flagged_and_a_negative_one_refused():
    data = frame(10)
    with pytest.warns(ts.TruesizeWarning, match="multiplies the 5% critical value"):
        ts.ols("y ~ x + z", data, cov="hc0").test("x = 0", method="edgeworth")
    data = frame(100)
    alternating = data.assign(y=0.6 * data.y + (-1) ** data.year)
    with pytest.raises(ts.TruesizeError, match="too large to give a critical value"):
        ts.ols("y ~ 1", alternating, cov="newey-west", lags=0).test(
            "Intercept = 0", method="edgeworth"
        )


def test_a_variance_of_zero_gives_no_statistic():
    y, group = np.array([1.0, 1, 1, 2, 5, 3]), np.repeat([0, 1], 3)
    fit = ts.ols((y, np.eye(2)[group]))
    assert fit.test("x1 = 0").pvalue < 0.2
    for hypothesis, cause in (("x0 = 0", "is zero"), ("x0 = x1 = 0", "singular")):
        with pytest.raises(ts.TruesizeError, match=cause):
            fit.test(hypothesis)


@pytest.mark.parametrize(
    ("formula", "rows", "options", "message"),
    [
        ("y ~ x + z", 3, {}, "3 rows for 3 coefficients"),
        ("y ~ 1", 3, {"cov": "ewc"}, "at least 4"),
        ("y ~ x + I(2 * x)", 30, {}, "collinear"),
        ("I(2 * x) ~ x", 30, {}, "exactly"),
        ("I(1e200 * y) ~ x", 30, {}, "Rescale"),
        ("y ~ x", 30, {"cov": "HC3"}, "Did you mean 'hc3'"),
        ("y ~ x", 30, {"lags": 2}, "does not apply"),
        ("y ~ x", 30, {"cov": "ewc", "lags": 0}, "from 1 to 28"),
        ("y ~ x", 30, {"cov": "ewc", "lags": 29}, "from 1 to 28"),
        ("y ~ x", 30, {"cov": "newey-west", "lags": 30}, "from 0 to 29"),
        ("y ~ x", 6000, {"cov": "newey-west", "lags": 5001}, "from 0 to 5,000"),
        ("y ~ x", 30, {"ar1": True}, "only to cov='pcse'"),
        ("y ~ x", 30, {"cov": "ewc", "unit": "year"}, "single time series"),
    ],
)
def test_refusals_of_a_fit(formula, rows, options, message):
    with pytest.raises(ts.TruesizeError, match=message):
        ts.ols(formula, frame(rows), **options)


def test_refusals_of_a_test():
    fit = ts.ols("y ~ x + z", frame(), cov="ewc", lags=1)
    with pytest.raises(ts.TruesizeError, match="lags=2 or more"):
        fit.test("x = z = 0")
    with pytest.raises(ts.TruesizeError, match="takes one restriction"):
        ts.ols("y ~ x + z", frame()).test("x = z = 0", method="edgeworth")
    with pytest.raises(ts.TruesizeError, match="draws must be"):
        fit.test("x = 0", draws=10**9)


def test_many_rows():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(100_000), rng.normal(size=100_000) + 50])
    y = rng.normal(size=100_000)
    rows = np.linalg.pinv(X)
    scores = rows * (y - X @ (rows @ y)) / (1 - np.sum(X.T * rows, 0))
    fit = ts.ols((y, X))
    assert fit.cov == pytest.approx(scores @ scores.T, rel=1e-10)
    assert fit.test("x1 = 0").details["df"] == pytest.approx(100_000 / 3, rel=0.05)
    result = ts.ols((y, X), cov="ewc").test("x1 = 0")
    assert result.details["critical_value"] == pytest.approx(1.963, abs=1e-3)
    with pytest.raises(ts.TruesizeError, match="'x0', 'x1', 'x2' of the model are collinear"):
        ts.ols((y, np.column_stack([X, X[:, 1] - 3])))


@quiet
def test_pickled_fits():
    data = ts.datasets.kmenta()
    fit = ts.ols("q ~ p + np.log(d)", data, cov="ewc")
    stored = pickle.loads((Path(__file__).parents[1] / "stored" / "ols-1.pickle").read_bytes())
    for loaded in (stored, pickle.loads(pickle.dumps(fit))):
        assert figures(loaded, "p")[:2] == pytest.approx(figures(fit, "p")[:2])
        assert loaded.test("p = 0").pvalue == pytest.approx(fit.test("p = 0").pvalue)
        assert loaded.predict(data[:3]).to_numpy() == pytest.approx(fit.predict()[:3])


CELLS = st.sampled_from([0.0, 1.0, -1.0, 2.5, 1e-200, 1e200, 1e308, np.nan]) | st.floats(-3, 3)


@settings(max_examples=150)
@given(
    arrays(
        float, st.tuples(st.integers(0, 9), st.integers(2, 4)), elements=CELLS, fill=st.nothing()
    )
    | arrays(float, (8, 3), elements=st.sampled_from([0.0, 1.0, 2.0]), fill=st.nothing()),
    st.sampled_from(COVS),
    st.sampled_from(["auto", "bootstrap", "edgeworth"]),
)
def test_degenerate_arrays_give_a_result_or_a_clear_error(table, cov, method):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ts.TruesizeWarning)
        try:
            fit = ts.ols((table[:, 0], table[:, 1:]), cov=cov)
            for row in fit.summary(method=method, draws=19).rows:
                assert row["p_value"] is None or 0 <= row["p_value"] <= 1
                assert row["p_value"] is None or row["conf_low"] <= row["conf_high"]
            assert 0 <= fit.test((np.eye(len(fit.coef)), 0), draws=19).pvalue <= 1
            assert 0 <= fit.approximate_power("x0 = 0").power(1.0) <= 1
        except ts.TruesizeError as error:
            assert "computation failed" not in str(error)
