"""Invariance, intervals, the options that take lags as fixed, storage, and size and power."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import truesize as ts

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
PANEL, MODEL = {"unit": "unit", "time": "t"}, "y ~ lag(y) + x"
KINDS = {
    "one": lambda data: ts.ols(MODEL, data[data.unit == 0], time="t"),
    "hc3": lambda data: ts.ols(f"{MODEL} | unit", data, **PANEL),
    "pcse": lambda data: ts.ols(f"{MODEL} | unit", data, **PANEL, cov="pcse"),
    "by period": lambda data: ts.ols(f"{MODEL} | unit + t", data, **PANEL, cluster="t"),
    "by unit": lambda data: ts.ols(f"{MODEL} | unit", data, **PANEL, cluster="unit"),
    "two ways": lambda data: ts.ols(f"{MODEL} | unit", data, **PANEL, cluster=["unit", "t"]),
    "sur": lambda data: ts.sur(MODEL, data[data.unit < 3], **PANEL),
}


def panel(seed=0, gamma=0.7, units=8, periods=21):
    random = np.random.default_rng(seed)
    x, u = random.normal(size=(2, units, periods))
    y = lfilter([1], [1, -gamma], 0.5 * x + u + random.normal(size=(units, 1)))
    unit, t = np.divmod(np.arange(y.size), periods)
    return pd.DataFrame({"y": y.ravel(), "x": x.ravel(), "unit": unit, "t": t})


def lag_of(fit):
    return next(name for name in fit.coef.index if "lag" in name)


@settings(max_examples=20)
@given(st.sampled_from(list(KINDS)), st.integers(0, 99), st.sampled_from([1e-60, 1e-3, 1e40]))
def test_units_origin_and_row_order_change_nothing(kind, seed, scale):
    data = panel(seed)
    moved = data.assign(y=(data.y + 1e3) * scale, x=data.x / scale).sample(frac=1, random_state=0)
    first, second = KINDS[kind](data), KINDS[kind](moved)
    text = f"{lag_of(first)} = 0.6"
    assert first.test(text, draws=199).pvalue == second.test(text, draws=199).pvalue


@settings(max_examples=25)
@given(st.sampled_from(list(KINDS)), st.integers(0, 99), st.sampled_from([0.3, 0.95]))
def test_an_interval_ends_where_the_test_rejects(kind, seed, gamma):
    fit = KINDS[kind](panel(seed, gamma))
    for name, row in zip(fit.coef.index[:3], fit.tidy(draws=199).itertuples(), strict=False):
        assert row.p_value == fit.test(f"{name} = 0", draws=199).pvalue
        assert row.p_value <= 0.05 or row.conf_low <= 0 <= row.conf_high
        for end, way in ((row.conf_low, -1), (row.conf_high, 1)):
            if np.isfinite(end):
                step = 2e-5 * way * (row.std_error + abs(end - row.estimate))
                inside, outside = (
                    fit.test(f"{name} = {end + d}", draws=199) for d in (-step / 1e3, step)
                )
                assert outside.pvalue <= 0.05 < inside.pvalue


def test_one_sided_pvalues_are_monotone_and_make_up_the_two_sided():
    fit = KINDS["pcse"](panel())
    texts = [f"lag(y) = {value}" for value in np.linspace(0.4, 0.9, 11)]
    less, greater, both = (
        np.array([fit.test(text, alternative=side).pvalue for text in texts])
        for side in ("less", "greater", "two-sided")
    )
    assert (np.diff(less) <= 0).all() and (np.diff(greater) >= 0).all()
    assert_allclose(both, np.minimum(1, 2 * np.minimum(less, greater)))
    assert "p <= 0.002" in str(fit.test("lag(y) = 0"))


def test_an_estimate_may_lie_outside_its_interval_and_the_median_inside():
    fit = KINDS["by unit"](panel(gamma=0.8, units=200, periods=6))
    (low, high), median = fit.confint(terms="lag(y)").iloc[0], fit.median_unbiased["lag(y)"]
    assert fit.coef["lag(y)"] < low < 0.8 < high and low < median < high
    assert "Median-unbiased: lag(y)" in str(fit)
    assert str(median) in json.dumps(json.loads(fit.summary().to_json()))


def test_a_long_run_effect_near_a_unit_root_is_unbounded_and_says_so():
    found = KINDS["one"](panel(gamma=0.99)).estimate("x / (1 - lag(y))")
    assert np.isinf(found.conf_high) and "do not bound" in str(found)


@pytest.mark.parametrize("kind", KINDS)
def test_normal_draws_take_the_lags_as_fixed_and_warn(kind):
    data = panel()
    fit = KINDS[kind](data)
    fixed = next(c for c in type(fit).__bases__ if "Lagged" not in c.__name__)
    plain = fixed(*(getattr(fit, name) for name in fit.__dataclass_fields__))
    text = f"{lag_of(fit)} = 0.7"
    with pytest.warns(ts.TruesizeWarning, match="resample='normal' .* as fixed"):
        found = fit.test(text, resample="normal")
    assert found.pvalue == plain.test(text, resample="normal").pvalue
    assert pickle.loads(pickle.dumps(fit)).test(text).pvalue == fit.test(text).pvalue


def test_an_explosive_hypothesis_keeps_the_lags_and_warns():
    with pytest.warns(ts.TruesizeWarning, match="explodes"):
        found = KINDS["one"](panel()).test("lag(y) = 3")
    assert found.details["lags"] == "fixed" and found.pvalue < 0.01


def test_a_dummy_for_one_period_gets_normal_draws_with_the_lags_regenerated():
    data = panel(units=3, periods=40)
    fit = ts.sur(f"{MODEL} + I(t == 20)", data.assign(y=data.y + 9 * (data.t == 20)), **PANEL)
    found = fit.test("[0]I(t == 20) = 0")
    assert (found.details["resample"], found.details["lags"]) == ("normal", "regenerated")
    assert found.pvalue < 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_the_default_holds_its_level_where_the_usual_test_fails(kind):
    fit = KINDS[kind](panel(gamma=0.95))
    text, truth = f"{lag_of(fit)} = 0.95", {"scale": np.linspace(1, 3, 20)}
    study = fit.power(text, [-0.5], reps=500, draws=39, levels=0.05, truth=truth, methods="auto")
    size, power = study.rejections.sort_values("effect", ascending=False).rate
    assert 0.02 < size < 0.085 and power > 0.2
    if kind in ("hc3", "pcse"):
        assert (
            fit.true_size(text, reps=300, methods="uncorrected", levels=0.05).rejections.rate[0]
            > 0.1
        )


def test_a_study_runs_the_fixed_tests_on_regenerated_samples():
    fit = KINDS["hc3"](panel(gamma=0.9, units=30, periods=8))
    options = {"reps": 60, "levels": 0.05, "truth": {"coef": {"x": 0.0}}}
    named = fit.true_size("lag(y) = 0.9", methods="analytic", **options).rejections.rate[0]
    normal = fit.true_size("lag(y) = 0.9", methods="auto", resample="normal", **options)
    assert named == normal.rejections.rate[0] > 0.3


def test_simulated_responses_follow_the_estimates():
    fit = KINDS["one"](panel())
    drawn = fit.simulate(4_000, truth={"variances": 1.0})
    rest = drawn[:, 1:] - fit.coef["lag(y)"] * drawn[:, :-1]
    mean = fit.coef["Intercept"] + fit.coef["x"] * fit._sample.equations[0].X[1:, 2]
    assert_allclose(rest.mean(0), mean, atol=0.07)
    assert_allclose(rest.std(0), 1, atol=0.05)
