"""`check`, `stress`, and what summaries and studies say of their assumptions."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from every_family import FAMILIES, named, sample_data
from scipy import stats

import truesize as ts

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
DATA, PANEL = sample_data(), {"unit": "unit", "time": "t"}
QUICK = {"reps": 40, "draws": 19, "levels": [0.1, 0.3, 0.5]}


def panel(seed=0, units=6, periods=60, errors=lambda e, x: e):
    x, z, e = np.random.default_rng(seed).normal(size=(3, units, periods))
    unit, t = np.divmod(np.arange(units * periods), periods)
    columns = {"y": 2 * x + errors(e, x), "x": x, "z": z}
    return pd.DataFrame({**{k: v.ravel() for k, v in columns.items()}, "unit": unit, "t": t})


def failed(fit):
    table = fit.check().tidy()
    return set(table[table.failed].check)


DEPARTURES = {
    "variance over time": lambda e, x: e * np.linspace(1, 4, e.shape[1]),
    "variance with the regressors": lambda e, x: e * np.exp(x / 2),
    "serial correlation at lag 1": lambda e, x: e + 0.7 * np.roll(e, 1, 1),
    "serial correlation at lag 2": lambda e, x: e + 0.7 * np.roll(e, 2, 1),
    "correlation across units": lambda e, x: e + e[0],
    "functional form": lambda e, x: e + x**2,
    "normality": lambda e, x: e**2,
}


@pytest.mark.parametrize("check", DEPARTURES)
def test_each_check_finds_its_departure_in_every_kind_of_model(check):
    data = panel(errors=DEPARTURES[check])
    assert check in failed(ts.sur("y ~ x + z", data, **PANEL))
    assert check in failed(ts.ols("y ~ x + z", data, **PANEL))
    assert check in failed(ts.ols("y ~ x + z", data, **PANEL, cov="pcse"))
    assert check in failed(ts.gls("y ~ x + z", data, **PANEL, groups="unit"))


def test_the_statistics_are_the_textbook_ones():
    data = panel(units=1)
    fit, X, n = ts.ols("y ~ x + z", data), np.c_[np.ones(60), data.x, data.z], 60
    e, found = fit.resid.to_numpy(), fit.check().tidy().set_index("check").statistic
    hat = X @ np.linalg.pinv(X)

    def koenker(Z):
        Z = np.c_[np.ones(n), Z]
        return n * np.var(Z @ np.linalg.lstsq(Z, e**2, rcond=None)[0]) / np.var(e**2)

    def ratio(terms):
        return terms.sum() / np.sqrt(terms @ terms)

    square = (np.eye(n) - hat) @ (hat @ data.y) ** 2
    expected = [
        koenker(np.cos(np.pi * np.outer(np.arange(n) + 0.5, [1, 2, 3]) / n)),
        koenker(np.c_[hat.diagonal(), X[:, 1:]]),
        ratio(e[1:] * e[:-1]),
        ratio(e[2:] * e[:-2]),
        ratio(square * e) ** 2,
        stats.jarque_bera(e).statistic,
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_pvalues_are_uniform_and_serial_ones_ignore_a_break_in_variance():
    def rejected(errors):
        fits = (ts.ols("y ~ x", panel(seed, 1, 24, errors)) for seed in range(300))
        checks = (fit.check(draws=39, seed=seed) for seed, fit in enumerate(fits))
        return np.mean([[own.p_value <= 0.1 for own in c._findings] for c in checks], axis=0)

    assert abs(rejected(lambda e, x: e) - 0.1).max() < 0.055
    time, _, *robust, _ = rejected(lambda e, x: e * np.where(np.arange(24) < 18, 1, 4))
    assert time > 0.6 and max(robust) < 0.16


def test_summaries_stay_calm_when_the_usual_rho_is_too_small():
    def persistent(e, x):
        for t in range(1, e.shape[1]):
            e[:, t] += 0.8 * e[:, t - 1]
        return e

    fits = (
        ts.sur("y ~ x", panel(seed, 10, 20, persistent), **PANEL, ar1=True) for seed in range(60)
    )
    summaries = (fit.summary(method="uncorrected") for fit in fits)
    assert sum("serial correlation" in " ".join(summary.notes) for summary in summaries) <= 3


def test_a_summary_notes_only_what_its_test_relies_on():
    fit = ts.sur("y ~ x", panel(units=2, errors=DEPARTURES["variance over time"]), **PANEL)
    signs, normal = (fit.summary(draws=39, resample=scheme) for scheme in ("auto", "normal"))
    assert signs.description[-1].endswith("but not a constant variance.") and not signs.notes
    assert normal.description[-1].endswith("and a constant variance.")
    assert "variance over time" in normal.notes[-1] and "random signs" in normal.notes[-1]
    data = panel(errors=DEPARTURES["serial correlation at lag 1"])
    assert "cluster=" in ts.ols("y ~ x", data, **PANEL).summary().notes[-1]
    assert not ts.ols("y ~ x", data[data.unit == 0], cov="ewc").summary(draws=39).notes
    fiml = ts.simultaneous("y ~ x", panel(0, 1, 150, DEPARTURES["serial correlation at lag 1"]))
    assert "serial correlation at lag 1" in fiml.summary(draws=19).notes[-1]


@pytest.mark.parametrize(("units", "periods"), [(1, 30_000), (3_000, 10), (4, 8_000)])
def test_a_summary_of_many_rows_checks_part_of_them(units, periods):
    for check in (None, "serial correlation at lag 1"):
        data = panel(2, units, periods, DEPARTURES.get(check, lambda e, x: e))
        fits = [ts.ols("y ~ x", data, **PANEL)]
        fits += [ts.sur("y ~ x", data, **PANEL)] if units == 4 else []
        for fit in fits:
            assert [check in note for note in fit.summary().notes] == [True] * bool(check)


def test_r_squared():
    fit, centred = FAMILIES["sur ar1"](DATA), DATA.y - DATA.y.mean()
    expected = 1 - (fit.resid.y**2).sum() / (centred**2).sum()
    summary = fit.summary(method="uncorrected")
    assert summary.facts["r_squared"]["y"] == pytest.approx(expected)
    assert f"R-squared: y {expected:.3f}" in str(summary)
    for terms, total in (("x - 1", DATA.y), ("C(unit) - 1", centred)):
        fit = ts.ols(f"y ~ {terms}", DATA)
        expected = 1 - (fit.resid**2).sum() / (total**2).sum()
        assert fit.summary().facts["r_squared"]["y"] == pytest.approx(expected)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_model_checks_and_stresses(family, tmp_path):
    fit = FAMILIES[family](DATA)
    checks = fit.check(draws=99)
    table = checks.tidy()
    assert list(table)[:5] == ["check", "equation", "statistic", "p_value", "advice"]
    assert table.p_value.between(0.01, 1).all() and table.advice.str.len().min() > 20
    assert len(json.loads(checks.to_json())["checks"]) == len(table) >= 6
    assert pickle.loads(pickle.dumps(checks)).to_latex() == checks.to_latex()

    hypothesis = f"{named(fit, 'x')} = 0"
    study = fit.stress(hypothesis, checkpoint=tmp_path / "stress", keep_statistics=True, **QUICK)
    rows = study.rejections
    assert rows.scenario.nunique() == 7 and set(rows.method) == {"uncorrected", "auto"}
    assert len({tuple(statistics) for statistics in study.statistics}) == 7
    assumed = fit.true_size(hypothesis, methods=["uncorrected", "auto"], **QUICK)
    assert rows[rows.scenario == "as assumed"].rate.tolist() == assumed.rejections.rate.tolist()
    assert len(str(study).splitlines()) < 18 and "stress()" in str(assumed)


def test_stress_shows_what_the_usual_test_and_a_missing_ar1_cost():
    firms = ts.datasets.grunfeld().query("firm in ['Chrysler', 'IBM', 'Westinghouse']")
    fit = ts.sur("invest ~ value + capital", firms, unit="firm", time="year")
    study = fit.stress("[Chrysler]capital = 0", draws=19, levels=0.05)
    rates = study.rejections.pivot(index="scenario", columns="method", values="rate")
    assert rates.uncorrected["variance breaks"] > 2 * rates.auto["variance breaks"]
    assert rates.auto["more persistence"] > 0.1 > rates.auto["as assumed"]
    axes = study.plot()
    assert [label.get_text() for label in axes.get_yticklabels()][-1] == "more persistence"
    np.testing.assert_allclose(
        axes.lines[1].get_xdata(), rates.auto[study.rejections.scenario.unique()]
    )


def test_persistence_stays_within_units():
    data = panel(units=40, periods=5)
    fit = ts.ols("y ~ 1", data, **PANEL, cov="classical")
    study = fit.stress("Intercept = 0", reps=4000, methods="uncorrected", keep_statistics=True)
    variance = (0.5 ** abs(np.subtract.outer(range(5), range(5)))).sum() / 5
    assert study.statistics[-1].var() == pytest.approx(variance, rel=0.08)


def test_a_study_takes_residuals_and_a_scale_for_each_period():
    data, options = panel(units=1, periods=12), {"methods": "uncorrected", "keep_statistics": True}
    fit, scale = ts.ols("y ~ 1", data, cov="classical"), np.arange(1.0, 13)
    drawn = fit.power("Intercept = 0", [0.5], errors="residuals", reps=50, **options).statistics
    signs = ts._core.engine.draw_errors(
        ts._base.engine.Errors("signs"), 1, 12, ts._base.engine.Run(0, 50)
    )
    samples = 0.5 + signs * fit.resid.to_numpy()
    np.testing.assert_allclose(drawn[1], stats.ttest_1samp(samples, 0, axis=1).statistic)
    scaled, given = (
        fit.true_size("Intercept = 0", truth=truth, reps=50, **options).statistics
        for truth in ({"scale": scale}, {"variances": scale**2})
    )
    np.testing.assert_allclose(scaled, given)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": {"scale": [1, 2]}}, "one for each period"),
        ({"truth": {"scale": 0}}, "positive"),
        ({"truth": {"scale": pd.Series([1, 2], index=["a", "b"])}}, "labelled a"),
        ({"errors": "residuals", "truth": {"sigma": np.eye(2)}}, "no effect"),
        ({"errors": ("residuals", 3)}, "no degrees of freedom"),
        ({"resample": "sign"}, "Did you mean 'signs'"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ts.TruesizeError, match=message):
        FAMILIES["sur"](DATA).true_size("[y]x = 0", **options)


def test_a_plan_has_no_residuals():
    plan = ts.ols("~ x", DATA)
    assert plan.stress("x = 0", **QUICK).rejections.scenario.nunique() == 6
    for call in (plan.check, lambda: plan.true_size("x = 0", errors="residuals")):
        with pytest.raises(ts.TruesizeError, match="response"):
            call()


def test_a_scale_goes_by_period_whatever_the_order_of_the_rows():
    data, scale = panel(0, 3, 12, lambda e, x: e), np.linspace(1, 5, 12)
    fit = ts.ols("y ~ x", data.sample(frac=1, random_state=0), **PANEL)
    labelled = pd.Series(scale, index=sorted(set(data[PANEL["time"]]))).iloc[::-1]
    first, second = (
        fit.true_size("x = 0", truth={"scale": given}, reps=20, keep_statistics=True).statistics
        for given in (scale, labelled)
    )
    np.testing.assert_array_equal(first, second)
    with pytest.raises(ts.TruesizeError, match="one for each period"):
        fit.true_size("x = 0", truth={"scale": np.ones(36)}, reps=20)


def test_too_few_draws_give_no_all_clear():
    fit = ts.sur("y ~ x", panel(0, 8, 60, DEPARTURES["serial correlation at lag 1"]), **PANEL)
    assert "no check can fail" in repr(fit.check(draws=199))
    table = fit.check().tidy().query("check == 'serial correlation at lag 1'")
    assert table.failed.sum() > 5
