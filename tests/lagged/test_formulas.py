"""diff, lead and ranges, and which regressors count as a response's lags."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import truesize as ts

DATA = ts.datasets.grunfeld().query("firm in ['Chrysler', 'IBM', 'Westinghouse']")
ONE = DATA[DATA.firm == "Chrysler"]
PANEL = {"unit": "firm", "time": "year"}
quiet = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")


@quiet
def test_shifts_cross_no_unit_and_no_gap():
    data = DATA.drop(DATA.index[[7, 25]]).sample(frac=1, random_state=0)
    fit = ts.ols("capital ~ diff(value) + lead(value, 2) + diff(invest, k=2)", data, **PANEL)
    wide = data.pivot(index="year", columns="firm")
    parts = [wide.capital, wide.value.diff(), wide.value.shift(-2), wide.invest.diff(2)]
    rows = np.column_stack([part.to_numpy().T.ravel() for part in parts])
    equation = fit._sample.equations[0]
    assert_array_equal(
        np.column_stack([equation.y, equation.X[:, 1:]]), rows[~np.isnan(rows).any(1)]
    )


def test_the_last_rows_supply_leads_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = ts.ols("invest ~ lead(value)", ONE, time="year")
    assert "The last period only supplies leading values." in fit.summary().notes
    with pytest.warns(ts.TruesizeWarning, match="no prediction .* 1954"):
        assert_allclose(fit.predict(ONE)[:-1], fit.predict())


def test_a_range_is_its_terms():
    fit = ts.ols("invest ~ lag(log(value), 0:2) + lead(capital, k=1:2)", ONE, time="year")
    assert list(fit.coef.index[1:]) == [
        "log(value)", "lag(log(value))", "lag(log(value), 2)", "lead(capital)", "lead(capital, 2)",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("lag(value, 3:1)", "backwards"),
        ("log(lag(value, 1:2))", "term of its own"),
        ("lead(value, 30)", "lead of 30"),
        ("diff(value, -1)", "count of periods"),
        ("lag(value, 1:99999)", "lags in the range"),
        ("diff(" * 20 + "value" + ")" * 20, "too long"),
    ],
)
def test_a_bad_shift_is_refused(term, cause):
    with pytest.raises(ts.TruesizeError, match=cause):
        ts.ols(f"invest ~ {term}", ONE, time="year")


def test_columns_may_be_named_diff_and_lead():
    data = ONE.rename(columns={"value": "diff", "capital": "lead"})
    assert list(ts.ols("invest ~ diff + lag(lead)", data).coef.index[1:]) == ["diff", "lag(lead)"]


@quiet
def test_a_column_named_like_a_lag_is_none():
    data = ONE.assign(**{"lag(invest)": ONE.capital})
    fit = ts.ols("invest ~ `lag(invest)`", data, time="year")
    assert fit.test("`lag(invest)` = 0").method == "analytic"
    assert not any("lagged response" in note for note in fit.summary().notes)


@quiet
@pytest.mark.parametrize("options", [{}, {"cov": "pcse"}, {"cluster": "firm"}, None])
@pytest.mark.parametrize(
    ("formula", "hypothesis"),
    [
        ("diff(log(invest)) ~ lag(log(invest)) + value", "lag(log(invest)) = -0.2"),
        ("I(log(invest) - log(lag(invest))) ~ log(lag(Invest)) + value", "log(lag(Invest)) = -0.2"),
        ("I(100 * log(invest)) ~ I(lag(log(invest)) / 2) + value", "I(lag(log(invest)) / 2) = 160"),
        ("lead(log(invest)) ~ log(invest) + lead(value)", "log(invest) = 0.8"),
    ],
)
def test_one_model_however_it_is_written(formula, hypothesis, options):
    def pvalue(text, tested):
        fit = (
            ts.sur(text, DATA, **PANEL)
            if options is None
            else ts.ols(text, DATA, **PANEL, **options)
        )
        return fit.test("[IBM]" * (options is None) + tested, draws=399).pvalue

    plain = pvalue("log(invest) ~ lag(log(invest)) + value", "lag(log(invest)) = 0.8")
    assert pvalue(formula, hypothesis) == plain


@pytest.mark.parametrize(
    "formula", ["log(invest) ~ lag(invest)", "invest ~ lag(invest) + lag(invest):value"]
)
def test_a_lag_inside_a_transform_is_taken_as_fixed(formula):
    with pytest.warns(ts.TruesizeWarning, match="inside a transform or an interaction"):
        fit = ts.ols(formula, ONE, time="year")
    assert fit.test("lag(invest) = 0").method == "analytic"


def test_a_current_response_points_to_simultaneous():
    with pytest.warns(ts.TruesizeWarning, match="value holds a response's current.*simultaneous"):
        ts.sur(["invest ~ value + lag(invest)", "value ~ capital"], ONE, time="year")


@pytest.mark.parametrize(
    "make",
    [
        lambda f: ts.sur(f, DATA, **PANEL, ar1=True),
        lambda f: ts.gls(f, ONE, time="year", ar1=True),
        lambda f: ts.ols(f, DATA, **PANEL, cov="pcse", ar1=True),
        lambda f: ts.ols(f, ONE, time="year", cov="ewc"),
    ],
)
def test_serial_errors_warn_with_a_formula_that_fits(make):
    with pytest.warns(ts.TruesizeWarning, match="no test is valid") as caught:
        fit = make("invest ~ lag(invest) + value + year")
    wider = "invest ~ lag(invest) + value + year + lag(invest, 2) + lag(value)"
    assert sum(f"'{wider}'" in str(warning.message) for warning in caught) == 1
    assert "lags" not in fit.test(f"{fit.coef.index[1]} = 0", draws=19).details
    assert ts.ols(wider, ONE, time="year").test("value = 0").details["lags"] == "regenerated"


@pytest.mark.parametrize(
    "make",
    [
        lambda f: ts.gls(f, DATA, **PANEL, groups="firm"),
        lambda f: ts.sur(f, DATA, **PANEL, estimator="reml"),
    ],
)
def test_other_models_warn_and_name_the_remedy(make):
    with pytest.warns(ts.TruesizeWarning, match=r"as fixed.*ols\(\) and sur\(\) regenerate"):
        make("invest ~ lag(invest) + value")


def test_a_column_that_is_the_shifted_response_is_pointed_out():
    data = DATA.assign(last=DATA.groupby("firm").invest.shift().astype("float32")).dropna()
    one = data[data.firm == "IBM"]
    for make in (
        lambda: ts.ols("invest ~ last + value", data, **PANEL, cov="pcse"),
        lambda: ts.sur("invest ~ last + value", data, **PANEL),
        lambda: ts.ols((one.invest.to_numpy(), one[["last", "value"]].to_numpy())),
    ):
        with pytest.warns(ts.TruesizeWarning, match="is the response shifted by one period"):
            assert any("shifted" in note for note in make().summary(draws=19).notes)


def test_independence_is_not_exact_with_a_lag():
    fit = ts.sur("invest ~ lag(invest) + value", DATA, **PANEL)
    with pytest.warns(ts.TruesizeWarning, match="only in long samples"):
        assert not fit.independence(draws=19).exact
