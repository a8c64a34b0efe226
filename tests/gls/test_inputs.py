"""Data as people have it, and refusals."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from memory import added_memory
from numpy.testing import assert_allclose, assert_array_equal

import truesize as ts


@pytest.fixture
def data():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.normal(size=30), "z": random.uniform(size=30)})
    frame["y"] = frame.x + np.sqrt(1 + 3 * frame.z) * random.normal(size=30)
    return frame.assign(year=np.arange(1990, 2020), g=list("abc") * 10, one=np.eye(30)[4])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {}, "exactly one of"),
        ("y ~ x", {"variance": "z", "groups": "g"}, "exactly one of"),
        ("y ~ x", {"variance": "z", "ar1": True}, "exactly one of"),
        ("y ~ x", {"variance": "z", "rho": 0.5}, "rho belongs"),
        ("y ~ x", {"ar1": True, "estimator": "gq"}, "estimator='reml'"),
        ("y ~ x", {"ar1": True, "unit": "g"}, "use sur"),
        ("y ~ x", {"variance": "z", "estimator": "amemya"}, "Did you mean 'amemiya'"),
        ("y ~ x", {"variance": "z", "estimator": "twostep"}, "needs link='exp'"),
        ("y ~ x", {"variance": "z", "estimator": "gq", "link": "exp"}, "needs link='linear'"),
        ("y ~ x", {"variance": "z", "iterations": 2}, "iterations belongs"),
        ("y ~ x", {"variance": "z", "floor": 0.1}, "floor belongs"),
        ("y ~ x", {"variance": "z", "estimator": "gq", "floor": 1}, "floor must"),
        ("y ~ x", {"variance": "yeer"}, "Did you mean 'year'"),
        ("y ~ x", {"variance": "0 + z"}, "constant"),
        ("y ~ x", {"variance": "z + I(2 * z)"}, "'z', .* of the variance are collinear"),
        ("y ~ x + I(2 * x)", {"variance": "z"}, "'x', .* collinear"),
        ("I(2 * x + 1) ~ x", {"variance": "z"}, "exactly"),
        ("y ~ x", {"groups": "year"}, "30 rows for 2 coefficients and 30 groups"),
        ("y ~ x + one", {"groups": "one"}, "Every residual of the group '1"),
        ("y ~ x + one", {"variance": "z + one"}, "residuals at row 4 are zero"),
        ("y ~ x + one", {"variance": "z", "link": "exp", "estimator": "twostep"}, "row 4 is zero"),
        ("y ~ x", {"variance": "one", "estimator": "ml"}, "row 4 goes to zero.*preml"),
        ("y ~ x", {"variance": "z", "time": "g"}, "'?g'?"),
        ("I(y * 1e200) ~ x", {"variance": "z"}, "Rescale"),
    ],
)
def test_refusals_name_the_cause(data, formula, options, message):
    with pytest.raises(ts.TruesizeError, match=message):
        ts.gls(formula, data, **options)


def test_a_group_that_is_fitted_exactly_is_named(data):
    data.loc[data.g == "b", "y"] = 2.0
    with pytest.raises(ts.TruesizeError, match="group 'b' is too near zero"):
        ts.gls("y ~ x", data, groups="g")


def test_limits_come_before_any_large_work():
    y = np.arange(5_000.0)
    with pytest.raises(ts.TruesizeError, match="2,500 groups; the limit is 1,000"):
        ts.gls((y, np.ones(5_000)), groups=y // 2)


def test_frames_and_arrays_agree(data):
    expected = ts.gls("y ~ x", data, variance="z")
    assert list(expected.gamma.index) == ["Intercept", "z"]
    plain = {name: data[name].to_numpy() for name in "yxz"}
    for other in (plain, pl.DataFrame(plain), data.convert_dtypes().set_index("year")):
        assert_array_equal(ts.gls("y ~ x", other, variance="z").gamma, expected.gamma)
    X, Z = (np.asfortranarray(np.column_stack([np.ones(30), data[name]])) for name in "xz")
    X.flags.writeable = False
    fit = ts.gls((plain["y"], X), variance=Z)
    assert isinstance(fit.gamma, np.ndarray)
    assert_array_equal(fit.confint(draws=39), expected.confint(draws=39))


def test_missing_values_and_unused_levels_are_left_out(data):
    holed = data.assign(z=data.z.mask(data.index == 3), g=pd.Categorical(data.g, list("abcd")))
    with pytest.warns(ts.TruesizeWarning, match="z is missing"):
        fit = ts.gls("y ~ x", holed, variance="z")
    assert_array_equal(fit.coef, ts.gls("y ~ x", data.drop(3), variance="z").coef)
    assert list(ts.gls("y ~ x", holed, groups="g").gamma.index) == list("abc")


def test_shuffled_rows_with_time_give_the_same_bootstrap(data):
    frames = (data, data.sample(frac=1, random_state=0))
    fits = [ts.gls("y ~ x", frame, groups="g", unit="g", time="year") for frame in frames]
    assert fits[0].tidy(draws=99).equals(fits[1].tidy(draws=99))


@pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
@pytest.mark.parametrize("estimator", ["preml", "amemiya"])
def test_a_calendar_year_and_its_square(data, estimator):
    data["t"] = data.year - 2005
    fits = [
        ts.gls(f"y ~ x + {t} + I({t}**2)", data, variance=f"{t} + I({t}**2)", estimator=estimator)
        for t in ("year", "t")
    ]
    for H in (np.eye(4)[3:], np.eye(4)[2:]):
        assert_allclose(*(fit.test((H, 0)).compare().p_value for fit in fits), rtol=1e-6)


def test_a_dummy_for_one_row_is_named_and_the_rest_are_tested(data):
    summary = ts.gls("y ~ x + one", data, variance="z", time="year").summary(draws=99)
    assert "row 1994" in " ".join(summary.notes)
    assert all(0 < row["p_value"] <= 1 for row in summary.rows)


def test_awkward_names_survive_pickling_and_export(data):
    data = data.rename(columns={"x": "GDP growth", "z": "lambda"})
    fit = pickle.loads(pickle.dumps(ts.gls("y ~ `GDP growth`", data, variance="`lambda`")))
    assert fit.test("`GDP growth` = -1").pvalue == 0.001
    assert_allclose(fit.predict(data), data.y - fit.resid)
    summary = fit.summary(draws=99)
    assert max(map(len, repr(summary).splitlines())) <= 100
    assert "T - n = 28" in repr(summary)
    assert f"{fit.gamma_se['lambda']}" in json.dumps(json.loads(summary.to_json()))


@pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
def test_a_distant_value_for_one_group_is_rejected(data):
    fit = ts.gls("y ~ g", data, groups="g")
    for value in (1e3, 1e8, 1e100):
        assert fit.test(([0, 1, 0], value), method="bootstrap", draws=99).pvalue == 0.01


def test_many_rows_need_no_square_array():
    random = np.random.default_rng(0)
    X, groups = random.normal(size=(100_000, 2)), np.arange(100_000) % 200
    y = random.normal(size=100_000) * (1 + groups / 200)
    with added_memory() as added:
        result = ts.gls((y, X), groups=groups).test("x0 = 0", method="analytic")
    assert 0 < result.pvalue < 1
    assert added.peak < 50 * y.nbytes


def test_ar1_is_the_one_equation_case_of_sur(data):
    fit = ts.gls("y ~ x", data, ar1=True, rho="pw", time="year")
    system = ts.sur(["y ~ x"], data, ar1=True, rho="pw", time="year")
    assert list(fit.coef.index) == ["Intercept", "x"]
    assert_array_equal(fit.coef, system.coef)
    with pytest.raises(ts.TruesizeError, match="consecutive"):
        ts.gls("y ~ x", data.drop(7), ar1=True, time="year")
    assert ts.gls("y ~ x", data.drop(7), ar1=True, time="year", consecutive=True).nobs == 29


def test_a_fit_stored_by_the_first_release():
    stored = pickle.loads((Path(__file__).parents[1] / "stored" / "gls-1.pickle").read_bytes())
    data = ts.datasets.kmenta()
    fit = ts.gls("q ~ p + log(d)", data, variance="d", link="exp")
    assert_allclose(stored.gamma, fit.gamma)
    assert_allclose(stored.test("p = 0").compare().p_value, fit.test("p = 0").compare().p_value)
    assert_allclose(stored.predict(data[:3]), fit.predict()[:3])
