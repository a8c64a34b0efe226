"""What a user is told where a lagged response meets other features."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import truesize as ts
from truesize._cli.main import main

PANEL, MODEL = {"unit": "unit", "time": "t"}, "y ~ lag(y) + x"


def panel(units=4, periods=20, rho=0.0):
    x, u = np.random.default_rng(0).normal(size=(2, units, periods + 20))
    y = lfilter([1], [1, -0.6], 2 * x * bool(rho) + lfilter([1], [1, -rho], u))[:, 20:]
    unit, t = np.divmod(np.arange(y.size), periods)
    return pd.DataFrame({"y": y.ravel(), "x": x[:, 20:].ravel(), "unit": unit, "t": t})


def warned(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = call(*arguments, **options)
    return found, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("formula", "overlaps"),
    [
        ("lead(y, 4) ~ y + x", True),
        ("I(lead(y, 2) - lag(y)) ~ lag(diff(y)) + x", True),
        ("diff(y, 2) ~ lag(y, 2) + x", True),
        ("lead(y) ~ y + x", False),
        ("y ~ lag(y, 4) + x", False),
        ("diff(y, 4) ~ lag(diff(y, 4)) + x", False),
    ],
)
def test_overlapping_horizons_are_warned_of(formula, overlaps):
    assert ("overlap" in warned(ts.ols, formula, panel(1, 40), time="t")[1]) == overlaps


def test_overlapping_horizons_are_not_taken_for_ar1_errors():
    said = warned(ts.ols, "lead(y, 4) ~ y + x", panel(1, 40), time="t", cov="ewc")[1]
    assert "model of one period" in said and "inconsistent" not in said


@pytest.mark.parametrize("formula", [MODEL, "y ~ diff(x)"])
def test_lags_that_may_cross_groups_are_warned_of(formula):
    assert "Without unit=" in warned(ts.ols, f"{formula} | unit", panel())[1]
    assert "Without unit=" in warned(ts.ols, formula, panel(), cluster="unit")[1]
    assert "Without unit=" not in warned(ts.ols, f"{formula} | unit", panel(), unit="unit")[1]


@pytest.mark.parametrize("cluster", [None, "unit"])
@pytest.mark.parametrize(("units", "periods", "rho"), [(40, 12, 0.7), (1000, 6, 0.0)])
def test_serial_errors_are_told_from_the_bias_of_unit_effects(cluster, units, periods, rho):
    data = panel(units, periods, rho)
    fit, said = warned(ts.ols, f"{MODEL} | unit", data, **PANEL, cluster=cluster)
    serial = fit.check(draws=39).tidy().set_index("check").loc["serial correlation at lag 1"]
    assert ("persist" in said) == serial.failed == bool(rho)
    assert "further lags" in serial.advice


def test_approximate_power_says_that_it_fixes_the_lags():
    fit = ts.ols(MODEL, panel(1, 40), time="t")
    assert "as fixed" in warned(fit.approximate_power, "x = 0")[1]


def test_a_common_lag_has_one_median_unbiased_estimate():
    text = str(ts.sur(MODEL, panel(3), **PANEL, common=["lag(y)"]).summary(terms="x", draws=39))
    assert "Median-unbiased: lag(y)" in text and text.count("(estimate") == 1


def test_unit_dummies_forecast_as_absorbed_effects_do():
    data = panel(6, 19, 0.5)
    past, future, options = data[data.t < 15], data[data.t >= 15], {"cov": "pcse", "ar1": True}
    absorbed, dummies = (
        warned(ts.ols, formula, past, **PANEL, **options)[0].forecast(future, draws=19_999)
        for formula in ("y ~ x | unit", "y ~ x + C(unit)")
    )
    assert_allclose(dummies.forecast, absorbed.forecast)
    assert_allclose(dummies.high - dummies.low, absorbed.high - absorbed.low, rtol=0.05)


def test_the_command_line_names_lags_with_commas(tmp_path, capsys):
    panel(3).to_csv(path := tmp_path / "panel.csv", index=False)
    command = ["sur", str(path), "y ~ lag(y, 1:2) + x", "--unit", "unit", "--time", "t"]
    assert main([*command, "--common", "lag(y, 2),x", "--terms", "x", "--draws", "39"]) == 0
    assert "common lag(y, 2), x" in capsys.readouterr().out

    def simulated(value):
        truth = ["--truth", f"coef=lag(y, 2)={value}", "--test", "x = 0", "--simulate", "1"]
        assert main(["ols", *command[1:], *truth, "--terms", "x", "--draws", "39"]) == 0
        return capsys.readouterr().out

    assert simulated(0.1) != simulated(0.3)
