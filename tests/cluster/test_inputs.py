"""Invariances, awkward input, refusals, storage and the command line."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from memory import added_memory
from numpy.testing import assert_allclose
from textbook_cluster import panel

import truesize as ts
from truesize._cli.main import main

DATA = panel(24, 8, 8)
DATA["start"] = DATA.state.map({0: 2003, 1: 2004, 2: 2005, 3: 2004})
FORMULA = "y ~ law + x | unit + year"
FIGURES = ["statistic", "p_value"]


def fitted(data=DATA, formula=FORMULA, **options):
    return ts.ols(formula, data, **{"cluster": "state", "weights": "w", **options})


def pvalues(fit):
    tables = [fit.tidy(method=method).p_value for method in ("auto", "exact", "bootstrap")]
    return [
        *np.ravel(tables),
        *map(fit.test("law = x = 0").details.get, ("p_tilted", "p_bootstrap")),
    ]


def test_units_and_row_order_change_nothing():
    other = DATA.assign(
        y=DATA.y * 1e40 + 1e44, x=DATA.x * 1e-9, law=DATA.law * 1e9, w=DATA.w * 1e-30
    )
    other["state"] = "state " + other.state.astype(str)
    assert_allclose(pvalues(fitted(other[::-1])), pvalues(fitted()), rtol=1e-8)


@pytest.mark.parametrize("method", ["auto", "exact", "bootstrap", "uncorrected"])
def test_an_interval_agrees_with_the_test(method):
    fit = fitted()
    for end, outward in zip(fit.confint(0.9, method=method).loc["x"], (-1e-6, 1e-6), strict=True):
        inside, outside = (
            fit.test(([0, 1], end + step), method=method) for step in (-outward, outward)
        )
        assert outside.pvalue <= 0.1 < inside.pvalue


def test_rows_as_clusters_are_hc():
    by_row, plain = fitted(cluster=np.arange(len(DATA)), cov="cr2"), fitted(cluster=None, cov="hc2")
    assert_allclose(by_row.tidy()[FIGURES], plain.tidy()[FIGURES])


def test_arrays_frames_and_spellings_agree():
    expected = fitted().se
    arrays = (DATA.y.to_numpy(), DATA[["law", "x"]].to_numpy())
    assert_allclose(fitted(cluster=list(DATA.state), weights=DATA.w).se, expected)
    assert_allclose(fitted(DATA.to_dict("list"), "y ~ 0 + law + x | C(unit) + year").se, expected)
    assert_allclose(
        fitted(formula="y ~ x | state^year").se, fitted(formula="y ~ x | state:year").se
    )
    from_arrays = ts.ols(arrays, cluster=DATA.state.to_numpy(), weights=DATA.w.to_numpy())
    assert_allclose(from_arrays.se, fitted(formula="y ~ 0 + law + x").se)
    assert isinstance(ts.ols("y ~ I((x > 0) | (z > 1))", DATA), ts.OlsFit)


def test_nested_ways_use_the_coarser():
    fit = fitted(cluster=["unit", "state"])
    assert_allclose(fit.se, fitted().se)
    assert "clustered by state alone" in " ".join(fit.summary().notes)


def test_every_dropped_row_is_reported():
    data = DATA.astype({"state": float, "year": float})
    data.loc[0, "w"], data.loc[1, "w"], data.loc[2, "state"], data.loc[3, "year"] = 0, *[np.nan] * 3
    # The second row is alone only once the first has gone.
    chain = data[4:6].assign(unit=99, year=[1990, 2001])
    with pytest.warns(ts.TruesizeWarning) as caught:
        fit = fitted(pd.concat([data, chain], ignore_index=True))
    missing, alone = (str(warning.message) for warning in caught)
    for part in (
        "weight is missing in row 0, row 1",
        "state is missing in row 2",
        "year is missing in row 3",
    ):
        assert part in missing
    assert alone.startswith("2 of") and "alone in a level of year or unit" in alone
    assert {missing, alone} <= set(fit.summary().notes)
    assert_allclose(fit.tidy()[FIGURES], fitted(DATA[4:]).tidy()[FIGURES])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ x + state | unit"}, "'state' is constant within each unit"),
        ({"formula": "y ~ I(year + unit) | unit + year"}, "a sum of effects of unit and year"),
        ({"formula": "y ~ x + I(x + unit) | unit"}, "collinear, given the absorbed effects"),
        ({"formula": "y ~ 1 | unit"}, "no regressor beside the effects"),
        ({"formula": "y ~ x |"}, "No effect follows"),
        ({"formula": "y ~ x | unit | year"}, "more than one"),
        ({"formula": "y ~ x | unit:year"}, "fit every row exactly"),
        ({"formula": "y ~ x | untit"}, "Did you mean 'unit'"),
        ({"formula": "y ~ x | lag(unit)"}, "holds a lag"),
        ({"formula": "I(x + year) ~ x | year"}, "fit its response exactly"),
        ({"formula": "y ~ event(year) | unit"}, "takes two columns"),
        ({"formula": "y ~ event(year, start, end=2) | unit"}, "base, first and last"),
        (
            {"formula": "y ~ event(year, start, base=-20) | unit", "data": DATA.dropna()},
            "base level",
        ),
        ({"formula": "y ~ event(year, start) | unit", "data": DATA.fillna(0)}, "make it missing"),
        (
            {"formula": "y ~ event(year, start) | unit + year", "data": DATA.dropna()},
            "never-treated",
        ),
        ({"weights": "-w"}, "weight is -.* in row 0"),
        ({"weights": np.full(len(DATA), np.inf)}, "weight is inf in row 0"),
        ({"weights": DATA.w[::-1]}, "different indexes"),
        ({"weights": DATA.state.astype(str) + "a"}, "must hold numbers"),
        ({"weights": "ww"}, "Did you mean 'w'"),
        ({"cluster": np.zeros(len(DATA))}, "one cluster gives no variance"),
        ({"cluster": ["state", "year", "firm"]}, "three ways"),
        ({"cluster": ["state", "year"], "cov": "cr2"}, "two-way"),
        ({"cluster": None, "cov": "cr1"}, "cluster="),
        ({"cluster": None, "cov": "ewc"}, "absorbs no effects"),
        ({"cov": "hc3"}, "takes no clusters"),
        ({"bootstrap": "wcr"}, "Did you mean"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ts.TruesizeError, match=message):
        fitted(**options)


def test_too_many_linked_levels():
    unit = np.arange(24_000) // 4
    data = {
        "unit": unit,
        "firm": (unit + np.arange(24_000) % 2) % 5_500,
        "x": np.sin(np.arange(24_000)),
    }
    with pytest.raises(ts.TruesizeError, match="link 5,500 levels"):
        ts.ols("~ x | unit + firm", data, cluster="unit")


@pytest.mark.parametrize(
    ("cluster", "hypothesis", "options", "message"),
    [
        (["state", "year"], "law = x = 0", {}, "no joint test"),
        (["state", "year"], "x = 0", {"method": "bootstrap"}, "not available"),
        (["state", "year"], "x = 0", {"resample": "signs"}, "no bootstrap"),
        ("state", "law = x = 0", {"method": "exact"}, "takes one restriction"),
        ("state", "x = 0", {"method": "worst-case"}, "takes several"),
        ("state", "x = 0", {"method": "bootstrap", "resample": "normal"}, "no normal errors"),
    ],
)
def test_refused_tests(cluster, hypothesis, options, message):
    with pytest.raises(ts.TruesizeError, match=message):
        fitted(cluster=cluster).test(hypothesis, **options)


def test_few_clusters():
    with pytest.warns(ts.TruesizeWarning, match="only 3 clusters"):
        fit = fitted(formula="y ~ x + z + w + law", cluster="industry")
    with pytest.raises(ts.TruesizeError, match="4 restrictions, too many for 3 clusters"):
        fit.test("x = z = w = law = 0")
    assert np.isinf(fit.confint(method="bootstrap", resample="signs").loc["x"]).all()


@pytest.mark.parametrize(
    ("cluster", "effects"),
    [
        ("state", "unit + year"),
        ("state", "unit + industry:year"),
        (["year", "state"], "unit + year"),
    ],
)
def test_one_treated_cluster_is_refused_under_any_weights(cluster, effects):
    data = panel(160, 6, 8).assign(
        law=lambda own: own.law * (own.state == 2), w=lambda own: own.w**4
    )
    fit = fitted(data, f"y ~ law + x | {effects}", cluster=cluster)
    with pytest.raises(ts.TruesizeError, match=r"rests on one cluster, (state )?2,"):
        fit.test("law + x = 0")
    with pytest.warns(ts.TruesizeWarning, match="no standard error for law"):
        assert fit.se.isna().tolist() == [True, False]


def test_a_blind_cluster_is_found_beside_a_large_crossed_effect():
    data = panel(200, 5, 8).assign(law=lambda own: own.z * (own.year == 2003))
    with pytest.raises(ts.TruesizeError, match="rests on one cluster, 2003"):
        fitted(data, cluster="year").test("law = 0")


def test_event_study():
    fit = fitted(formula="y ~ event(year, start, base=-2, first=-3, last=1) | unit + year")
    since, periods = (DATA.year - DATA.start).clip(-3, 1), (-3, -1, 0, 1)
    by_hand = DATA.assign(**{f"d{i}": (since == k) * 1.0 for i, k in enumerate(periods)})
    expected = fitted(by_hand, "y ~ d0 + d1 + d2 + d3 | unit + year")
    assert list(fit.coef.index) == [f"event(year, start)[T.{k}]" for k in periods]
    assert_allclose(fit.coef, expected.coef)
    assert fit.test(fit.leads()).pvalue == expected.test("d0 = d1 = 0").pvalue
    assert_allclose(fit.predict(DATA), expected.predict(by_hand))
    with pytest.raises(ts.TruesizeError, match="no dummy for a period before"):
        expected.leads()


def test_rows_that_only_supply_lags_need_no_effect():
    data = panel(24, 8, 8, kept=1)
    fit = fitted(data, "y ~ lag(x) | unit + year", unit="unit", time="year")
    with pytest.warns(ts.TruesizeWarning, match="only supply lagged values"):
        assert fit.predict(data).isna().tolist() == (data.year == 2000).tolist()


def test_predictions_that_the_fit_cannot_make():
    fit, row = fitted(formula="y ~ x | unit + state:year"), DATA[:1]
    assert fit.effects["state:year"].index.names == ["state", "year"]
    for new, message in [
        (row.assign(unit=99), "unit is '99' in row 0"),
        (row.assign(year=np.nan), "year is missing"),
        (row.assign(state=(row.state + 1) % 8), "do not link"),
    ]:
        with pytest.raises(ts.TruesizeError, match=message):
            fit.predict(new)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + C(unit)", "y ~ x | unit + year"])
def test_persistent_residuals_are_warned_of(formula):
    data = panel(60, 6, 6, kept=1).sort_values(["unit", "year"])
    data["y"] = np.random.default_rng(5).normal(size=len(data))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ts.ols(formula, data, unit="unit", time="year")
        data["y"] = data.groupby("unit").y.cumsum()
        ts.ols(formula, data, unit="unit", time="year", cluster="unit")
    with pytest.warns(ts.TruesizeWarning, match=r"persist within each unit.*cluster='unit'"):
        ts.ols(formula, data, unit="unit", time="year")


def test_pickles_and_exports():
    fit = fitted(formula="y ~ event(year, start, first=-2, last=0) + x | unit + industry:year")
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy) == str(fit)
    assert_allclose(copy.predict(DATA), fit.predict(DATA))
    assert json.loads(fit.summary().to_json())["facts"]["clusters"] == {"state": 8}
    assert "clustered by state" in fit.summary().to_latex()


def test_command_line(tmp_path, capsys):
    DATA.to_csv(tmp_path / "panel.csv", index=False)
    flags = "--cluster state --weights w --bootstrap wcr-c --placebo law --reps 20 --format json"
    assert main(["ols", str(tmp_path / "panel.csv"), FORMULA, *flags.split()]) == 0
    document = json.loads(capsys.readouterr().out)
    assert_allclose([row["p_value"] for row in document["coefficients"]], fitted().tidy().p_value)
    assert document["placebo"]["reps"] == 20


def test_effects_are_never_expanded():
    data = panel(10_000, 10, 50, kept=1)
    with added_memory() as added:
        table = fitted(data, "y ~ x | unit + state:year").tidy()
    assert added.peak < 60e6
    assert table.conf_low[0] < 0.3 < table.conf_high[0]
