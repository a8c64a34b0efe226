"""What `auto` chooses, the level that it holds, and what it says."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from every_family import FAMILIES, named, sample_data
from hypothesis import given, settings
from hypothesis import strategies as st

import truesize as ts
from truesize._base import waiting

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
GRUNFELD, INVEST = ts.datasets.grunfeld(), "invest ~ value + capital"
THREE = GRUNFELD.query("firm in ['Chrysler', 'IBM', 'Westinghouse']")
PANEL, DATA = {"unit": "firm", "time": "year"}, sample_data()
SIGNED = [name for name in FAMILIES if name != "ols hc3"]


def noise(units, periods, shared=False):
    y, x, z = np.random.default_rng(units).normal(size=(3, units, periods))
    x = np.tile(x[0], (units, 1)) if shared else x
    firm, year = np.divmod(np.arange(units * periods), periods)
    return pd.DataFrame(
        {"y": y.ravel(), "x": x.ravel(), "z": z.ravel(), "firm": firm, "year": year}
    )


def rates(study):
    return dict(zip(study.rejections.method, study.rejections.rate, strict=True))


@pytest.mark.parametrize("family", SIGNED)
def test_signs_are_the_default_and_both_schemes_are_compared(family):
    fit = FAMILIES[family](DATA)
    hypothesis = f"{named(fit, 'x')} = 0.2"
    test, normal = (
        fit.test(hypothesis, method="bootstrap", resample=r) for r in ("auto", "normal")
    )
    assert (test.details["resample"], normal.details["resample"]) == ("signs", "normal")
    assert fit.test(hypothesis).pvalue == test.pvalue != normal.pvalue
    table = test.compare().set_index("method").p_value
    assert (table["bootstrap"], table["bootstrap-normal"]) == (test.pvalue, normal.pvalue)
    assert normal.compare().set_index("method").p_value["bootstrap-signs"] == test.pvalue


@pytest.mark.parametrize("family", SIGNED)
def test_the_table_agrees_with_the_test_on_any_threads(family):
    fit = FAMILIES[family](DATA)
    row, label = (
        fit.tidy(draws=399, threads=2).set_index("term").loc[["x"]].iloc[0],
        named(fit, "x"),
    )
    assert row.p_value == fit.test(f"{label} = 0", draws=399, threads=1).pvalue
    step = 3e-4 * row.std_error
    for end, outward in ((row.conf_low, -step), (row.conf_high, step)):
        inside, outside = (fit.test(f"{label} = {end + s}", draws=399) for s in (-outward, outward))
        assert outside.pvalue <= 0.05 < inside.pvalue


@settings(max_examples=20)
@given(st.sampled_from(SIGNED), st.integers(-6, 6), st.integers(-6, 6), st.randoms())
def test_units_and_the_order_of_rows_change_nothing(family, y_power, x_power, random):
    changed = DATA.assign(y=DATA.y * 10.0**y_power, x=DATA.x * 10.0**x_power)
    changed = changed.iloc[random.sample(range(len(DATA)), len(DATA))]
    fits = [FAMILIES[family](data) for data in (DATA, changed)]
    first, second = (fit.test(f"{named(fit, 'x')} = 0", draws=99).pvalue for fit in fits)
    assert first == second
    assert_same = np.testing.assert_allclose
    assert_same(*(fit.check(draws=39).tidy().statistic for fit in fits), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("make", "hypothesis", "effect"),
    [
        (lambda: ts.sur(INVEST, THREE, **PANEL), "[IBM]value = 0", 0.1),
        (lambda: ts.sur(INVEST, THREE, **PANEL, ar1=True), "value = 0, capital = 0", 0.1),
        (lambda: ts.sur(INVEST, THREE, **PANEL, common="all"), "value = 0", 0.05),
        (lambda: ts.ols(INVEST, THREE, **PANEL, cov="pcse", ar1=True), "capital = 0", 0.2),
        (lambda: ts.gls(INVEST, THREE, **PANEL, groups="firm"), "capital = 0", 0.2),
    ],
)
def test_the_default_holds_its_level_when_the_variance_breaks(make, hypothesis, effect):
    fit, options = make(), {"reps": 1500, "draws": 19, "levels": 0.05, "methods": "auto"}
    truth = {"scale": np.r_[np.ones(15), np.full(5, 4.0)]}
    signs, normal = (
        rates(fit.true_size(hypothesis, truth=truth, resample=scheme, **options))["auto"]
        for scheme in ("auto", "normal")
    )
    assert 0.025 < signs < 0.085 and abs(normal - 0.05) > abs(signs - 0.05)
    assert rates(fit.power(hypothesis, [effect], **{**options, "reps": 200}))["auto"] > 0.5


def test_crowded_systems_keep_their_level():
    parks = ts.sur("y ~ x + z", noise(28, 30), **PANEL, ar1=True, common=["x", "z"])
    market = ts.sur("y ~ x", noise(60, 75, shared=True), **PANEL)
    for fit, hypothesis in ((parks, "x = 0"), (market, "Intercept = 0")):
        assert fit.test(hypothesis, draws=199).method == "bootstrap"
        truth = {"sigma": 0.5 + 0.5 * np.eye(len(fit.sigma)), "rho": 0.0}
        options = {"reps": 200, "draws": 19, "levels": 0.05, "methods": ["uncorrected", "auto"]}
        found = rates(fit.true_size(hypothesis, truth=truth, **options))
        assert found["auto"] < 0.09 and found["uncorrected"] > 0.5


@pytest.mark.parametrize(
    ("make", "skipped"),
    [
        (lambda d: ts.sur("y ~ x + z", d, **PANEL, ar1=True), "sandwich"),
        (lambda d: ts.ols("y ~ x + z", d, **PANEL, cov="pcse"), "sandwich"),
        (lambda d: ts.gls("y ~ x + z", d[d.firm == 0], variance="z", link="exp"), "sandwich"),
        (lambda d: ts.simultaneous("y ~ x + z", d[d.firm == 0], estimator="2sls"), "sandwich"),
        (lambda d: ts.ols("y ~ x + z", d[d.firm == 0]), "analytic"),
        (lambda d: ts.ols("y ~ x + z", d[d.firm == 0], cov="ewc"), "analytic"),
    ],
)
def test_only_a_long_sample_skips_the_bootstrap_and_a_study_chooses_alike(make, skipped):
    data, hypothesis = noise(2, 600), "x = z = 0"
    fit = make(data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert {fit.test(hypothesis, draws=draws).method for draws in (1, 10**7)} == {skipped}
    assert fit.test(hypothesis, draws=19, resample="signs").method == "bootstrap"
    assert make(data[data.year < 390]).test(hypothesis, draws=19).method == "bootstrap"
    rare = make(data.assign(x=1.0 * (data.year % 20 == 0)))
    assert rare.test(hypothesis, draws=19).method == "bootstrap"
    options = {"reps": 30, "draws": 19, "levels": [0.1, 0.3, 0.5, 0.7]}
    for own, method in ((fit, skipped), (rare, "bootstrap")):
        auto, chosen = (own.true_size(hypothesis, methods=m, **options) for m in ("auto", method))
        assert auto.rejections.rate.tolist() == chosen.rejections.rate.tolist()


def test_a_near_unit_root_keeps_the_bootstrap():
    data = noise(1, 600)
    fit = ts.gls("y ~ x", data.assign(y=data.y.cumsum()), ar1=True)
    assert fit.test("x = 0", draws=19).method == "bootstrap"
    with pytest.warns(ts.TruesizeWarning, match="sandwich test can reject"):
        fit.test("x = 0", method="sandwich")


@pytest.mark.parametrize(
    "make",
    [
        lambda d: ts.sur("y ~ x + z", d, **PANEL),
        lambda d: ts.ols("y ~ x + z", d, **PANEL, cov="pcse"),
        lambda d: ts.gls("y ~ x + z", d[d.firm == 0], ar1=True),
        lambda d: ts.simultaneous("y ~ x + z", d[d.firm == 0]),
    ],
)
def test_a_dummy_for_few_periods_keeps_its_power_with_a_note(make):
    data = noise(2, 60)

    def tested(days):
        dummy = 1.0 * data.year.isin(days)
        fit = make(data.assign(z=dummy, y=data.y + 6 * dummy))
        label = next(name for name in fit.coef.index if name.endswith("z"))
        return fit, fit.test(f"{label} = 0", draws=199)

    fit, test = tested([30])
    assert test.pvalue < 0.02 and test.details["resample"] == "normal"
    assert "must assume a constant variance" in test.notes[0] and "p <= 0.005" in repr(test)
    assert any("constant variance" in note and "z" in note for note in fit.summary(draws=39).notes)
    test = tested(range(5, 55, 10))[1]
    assert test.details["resample"] == "signs" and "Fewer than 8" in test.notes[0]
    assert not tested(range(5, 55, 3))[1].notes


def test_a_short_wide_panel_draws_normal_errors_and_is_pointed_to_clusters():
    test = ts.ols("y ~ x", noise(30, 6), **PANEL, cov="pcse").test("x = 0")
    assert test.details["resample"] == "normal" and "cluster=" in test.notes[0]


def test_an_event_study_is_blind_to_panel_corrected_errors():
    data = noise(12, 10)
    data = data.assign(event=np.where(data.firm < 6, data.year, 0))
    fit = ts.ols("y ~ x + C(event) + C(firm) + C(year)", data, **PANEL, cov="pcse")
    blind = "C(event)[T.7] = 0"
    for method in ("auto", "bootstrap", "sandwich"):
        with pytest.raises(ts.TruesizeError, match=r"no trace.*cluster="):
            fit.test(blind, method=method)
    with pytest.warns(ts.TruesizeWarning, match="too often"):
        assert 0 <= fit.test(blind, method="uncorrected").pvalue < 1
    table = fit.tidy(draws=39).set_index("term")
    assert np.isnan(table.p_value["C(event)[T.7]"]) and table.p_value["x"] > 0
    truth = {"sigma": np.eye(12)}
    found = rates(fit.true_size(blind, truth=truth, reps=100, draws=19, levels=0.05))
    assert found["uncorrected"] > 0.7 and found["auto"] == 0


def test_the_visible_share_is_the_mean_of_the_variance_estimate():
    data, random = noise(5, 4), np.random.default_rng(0)
    data = data.assign(z=1.0 * (data.firm < 2) * (data.year > 1))[1:]

    def fitted(y):
        return ts.ols("y ~ x + z + C(firm)", data.assign(y=y), **PANEL, cov="pcse")

    X = fitted(data.y)._model.X
    # The estimate is a quadratic form, so its mean is its sum over any orthonormal errors.
    errors = np.linalg.qr(random.normal(size=(19, 19)))[0]
    mean = sum(fitted(data.y)._model.core.fit(y.copy()).covariance[2, 2] for y in errors)
    share = fitted(data.y)._model.visible_share(np.eye(X.shape[1])[2:3])
    assert share == pytest.approx(mean / np.linalg.inv(X.T @ X)[2, 2]) and share < 0.9


def test_a_pvalue_at_the_floor_is_printed_as_a_bound():
    summary = FAMILIES["sur"](DATA).summary(tests="[y]z = 0")
    assert str(summary).count("<= 0.0005") >= 2 and "&lt;= 0.0005" in summary.to_html()
    assert json.loads(summary.to_json())["tests"][0]["p_value"] == 0.0005


def test_a_long_test_and_a_long_table_show_progress(monkeypatch, capsys):
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0)
    monkeypatch.setattr(waiting, "is_watched", lambda: True)
    fit = FAMILIES["sur ar1"](DATA)
    fit.test("[y]x = 0", draws=2_000_000, threads=1)
    assert "draws/s" in capsys.readouterr().err
    fit.tidy(draws=39)
    assert "coefficients/s" in capsys.readouterr().err
