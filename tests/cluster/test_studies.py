"""Size and power, placebo treatments, stress and checks."""

import numpy as np
import pandas as pd
import pytest
from textbook_cluster import panel

import truesize as ts


def rates(study, **where):
    table = study.rejections.query("level == 0.05")
    for name, value in where.items():
        table = table[table[name] == value]
    return dict(zip(table.method, table.rate, strict=True))


def laws(treated, states=20):
    state, year = np.divmod(np.arange(states * 8), 8)
    data = {"state": state, "year": year, "law": ((state < treated) & (year >= 4)) * 1.0}
    return ts.ols("~ law | state + year", data, cluster="state", cov="cr3")


@pytest.mark.parametrize("errors", ["normal", "t(3)", "skewed"])
def test_size_and_power_with_few_noisy_treated_clusters(errors):
    truth = {"rho": 0.8, "variances": np.where(np.arange(20) < 3, 16.0, 1.0)}
    study = laws(3).power("law = 0", [8], reps=4_000, truth=truth, errors=errors)
    size = rates(study, effect=0)
    assert size["auto"] < 0.062 < 0.09 < size["uncorrected"]
    assert rates(study, effect=8)["auto"] > 0.5


def test_exact_test_of_one_treated_cluster():
    with pytest.raises(ts.TruesizeError, match="rests on one cluster"):
        laws(1).true_size("law = 0")
    size = rates(laws(1).true_size("law = 0", reps=4_000, methods=["uncorrected", "exact"]))
    assert size["uncorrected"] > 0.55
    assert abs(size["exact"] - 0.05) < 0.011


def test_the_errors_are_correlated_within_clusters():
    state = np.arange(400) // 10
    data = {"x": np.sin(state), "state": state}
    plain = ts.ols("~ x", data, cluster="state")
    spreads = [
        plain.power("x = 0", [0.5], reps=2_000, truth={"correlation": own}, keep_statistics=True)
        .statistics[..., -1, :]
        .mean()
        for own in (0.0, 0.5)
    ]
    assert spreads[0] / spreads[1] == pytest.approx(np.sqrt(1 + 9 * 0.5), rel=0.05)


def test_joint_tests_on_real_regressors():
    fit = ts.ols("invest ~ value + capital | firm + year", ts.datasets.grunfeld(), cluster="firm")
    options = {"reps": 400, "draws": 99, "methods": ["uncorrected", "bootstrap", "auto"]}
    study = fit.power("value = capital = 0", [0.5], errors="skewed", **options)
    size = rates(study, effect=0)
    assert size["auto"] < 0.08
    assert size["auto"] <= size["bootstrap"]
    assert rates(study, effect=0.5)["auto"] > 0.5


def test_placebo_laws_on_real_outcomes(tmp_path):
    data = ts.datasets.grunfeld()
    data["law"] = (data.firm.isin(data.firm.unique()[:4]) & (data.year > 1944)) * 1.0
    formula = "log(invest) ~ law | firm + year"
    fit = ts.ols(formula, data, cluster="firm")
    study = fit.placebo("law", reps=600, keep_statistics=True, methods=["auto", "bootstrap"])
    assert rates(study)["auto"] < 0.075
    again = fit.placebo(
        "law", reps=600, methods=["auto", "bootstrap"], threads=1, checkpoint=tmp_path / "a"
    )
    pd.testing.assert_frame_equal(again.rejections, study.rejections)
    # Four of eleven firms can be chosen in 330 ways, and the real choice is one of them.
    drawn = np.unique(study.statistics.round(8))
    assert 240 < len(drawn) <= 330
    many = fit.placebo("law", reps=3_000, keep_statistics=True).statistics
    assert np.abs(many - fit.test("law = 0").statistic).min() < 1e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["x"], "varies within one state"), (["law", "x = 0"], "does not make"), (["lwa"], "'law'")],
)
def test_placebo_refusals(arguments, message):
    with pytest.raises(ts.TruesizeError, match=message):
        ts.ols("y ~ law + x | unit + year", panel(24, 8, 8), cluster="state").placebo(*arguments)


def test_a_placebo_moves_the_whole_treatment():
    with pytest.raises(ts.TruesizeError, match="law:x, which would stay behind"):
        ts.ols("y ~ law * x | unit + year", panel(24, 8, 8), cluster="state").placebo("law")


@pytest.mark.parametrize("cluster", ["state", ["state", "year"], None])
def test_stress(cluster):
    fit = ts.ols("y ~ x + law | unit + year", panel(36, 8, 12), cluster=cluster)
    table = fit.stress("x = 0", reps=500).rejections.query("level == 0.05 and method == 'auto'")
    assert len(table) == (8 if cluster else 7)
    assert table.rate.max() < 0.085
    assert table.rate.nunique() > 3


def test_checks_allow_for_clusters_and_find_faults():
    def failed(data):
        fit = ts.ols("y ~ x | unit", data, cluster="state", unit="unit", time="year")
        return set(fit.check().tidy().query("failed").check)

    data = panel(60, 8, 20).sort_values(["unit", "year"])
    shocks = np.random.default_rng(0).normal(size=(20, 8)).cumsum(1)
    data["y"] = data.x + shocks[data.state, data.year - 2000]
    assert not failed(data)
    assert "functional form" in failed(data.assign(y=data.y + data.x**2))
    assert "correlation across units" in failed(data.assign(y=data.y + data.year % 2 * 3))


def test_the_checks_print_the_level_at_which_they_fail():
    fit = ts.ols("log(invest) ~ log(value) | firm + year", ts.datasets.grunfeld(), cluster="firm")
    checks = fit.check()
    table = checks.tidy()
    assert "0.03 / 4" in " ".join(repr(checks).split()) and len(table) < 4
    assert (table.failed == (table.p_value <= 0.03 / 4)).all()
