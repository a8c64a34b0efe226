import contextlib
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import truesize as ts
from truesize._core.engine import instruction_sets

FIRMS = ts.datasets.grunfeld().query("firm != 'American Steel'")
UNBALANCED = FIRMS.query(
    "not (firm == 'IBM' and year < 1940 or firm == 'Chrysler' and year > 1950"
    " or firm == 'US Steel' and year == 1945)"
)
STEPS = [{}, {"ar1": True}, {"ar1": True, "rho": "unit"}]


def grunfeld(data=FIRMS, formula="invest ~ value + capital", **options):
    return ts.ols(formula, data, cov="pcse", unit="firm", time="year", **options)


def panel(seed, units=6, periods=12, ragged=False):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(units, periods)) + rng.normal(size=periods)
    errors[:, 1:] += 0.4 * errors[:, :-1]
    unit, time = np.divmod(np.arange(units * periods), periods)
    x, z = rng.normal(size=(2, len(unit)))
    frame = pd.DataFrame({"unit": unit, "time": time, "x": x, "z": z, "y": x + errors.ravel()})
    return frame[time >= unit % 3] if ragged else frame


def fitted(data, formula="y ~ x + z", **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The estimate of rho")
        return ts.ols(formula, data, cov="pcse", unit="unit", time="time", **options)


def textbook(data, ar1=False, rho=None):
    """Beck and Katz (1995) with the full matrix of rows by rows."""
    y, X = data.y.to_numpy(), np.c_[np.ones(len(data)), data.x, data.z]
    unit, time = data.unit.to_numpy(), data.time.to_numpy()
    if ar1:
        if rho is None or isinstance(rho, str):
            u = y - X @ np.linalg.lstsq(X, y, rcond=None)[0]
            parts = [u[unit == i] for i in np.unique(unit)]
            slopes = np.array([p[1:] @ p[:-1] / (p[:-1] @ p[:-1]) for p in parts])
            mean = np.average(slopes.clip(-1, 1), weights=[len(p) - 1 for p in parts])
            rho = (slopes if rho == "unit" else np.full(len(parts), mean)).clip(-0.999, 0.999)
        r, first = np.asarray(rho)[unit], np.diff(unit, prepend=-1) > 0
        Q = np.diag(np.where(first, np.sqrt(1 - r**2), 1)) - np.diag((r * ~first)[1:], -1)
        y, X = Q @ y, Q @ X
    weights = np.linalg.pinv(X)
    grid = pd.Series(y - X @ weights @ y, [unit, time]).unstack().to_numpy()
    sigma = np.nanmean(grid[:, None] * grid, axis=2)
    omega = sigma[np.ix_(unit, unit)] * (time[:, None] == time)
    return weights @ y, weights @ omega @ weights.T, sigma


def test_matches_statas_published_standard_errors():
    # Stata's manual entry for xtpcse, which prints these digits.
    se = grunfeld().se
    np.testing.assert_allclose(se[["value", "capital"]], [0.0072124, 0.0278862], atol=5e-8)
    assert se["Intercept"] == pytest.approx(6.780965, abs=5e-7)


@pytest.mark.parametrize(
    ("data", "formula", "expected"),
    [
        (FIRMS, "", [6.7809648474649986, 0.0072124376733978, 0.0278862130352255]),
        (
            FIRMS[FIRMS.year < 1941],
            "",
            [7.3745112839995759, 0.0043842896959641, 0.0726792083620358],
        ),
        (UNBALANCED, "", [6.969366737946884, 0.007152852859138, 0.027608747929009]),
        (FIRMS, "+ C(firm)", [0.017556757175799, 0.024573091210795]),
    ],
)
def test_matches_plm(data, formula, expected):
    # plm 2.6-2, vcovBK(cluster="time"). gretl 2022c gives the same on the first and third.
    se = grunfeld(data, f"invest ~ value + capital {formula}").se
    terms = ["Intercept", "value", "capital"][-len(expected) :]
    np.testing.assert_allclose(se[terms], expected, rtol=1e-9)


@pytest.mark.parametrize("shape", [(6, 12, False), (6, 12, True), (14, 7, False), (14, 9, True)])
@pytest.mark.parametrize("step", [*STEPS, "known"])
def test_matches_the_textbook(shape, step):
    data = panel(0, *shape)
    step = {"ar1": True, "rho": np.linspace(-0.3, 0.9, shape[0])} if step == "known" else step
    fit, (coef, cov, sigma) = fitted(data, **step), textbook(data, **step)
    for found, expected in ((fit.coef, coef), (fit.cov, cov), (fit.sigma, sigma)):
        np.testing.assert_allclose(found, expected, rtol=1e-8)
    gap = coef[1:] - [1, 0]
    ratio = gap @ np.linalg.solve(cov[1:, 1:], gap) / 2
    assert fit.test("x = 1, z = 0", method="uncorrected").statistic == pytest.approx(ratio)
    assert fit.test("-x = -1", draws=19).statistic == pytest.approx(-gap[0] / cov[1, 1] ** 0.5)
    np.testing.assert_allclose(fit.resid + fit.predict(), data.y)


@pytest.mark.parametrize("step", STEPS)
def test_the_interval_is_the_accepted_set(step):
    fit = fitted(panel(1), **step)
    for term, (low, high) in fit.confint(draws=199).iterrows():
        margin = 1e-4 * (high - low)
        values = (low - margin, low + margin, high - margin, high + margin)
        rejects = [fit.test(f"{term} = {h}", draws=199).pvalue <= 0.05 for h in values]
        assert rejects == [True, False, False, True]
    assert fit.test("x = 1e12", resample="normal").pvalue == 0.001
    # Among 999 draws on 12 periods, one may flip no sign, or all, and so tie with the data.
    assert fit.test("x = 1e12").pvalue <= 0.002
    sides = [fit.test("z = 0", alternative=side).pvalue for side in ("greater", "less")]
    assert 2 * min(sides) == pytest.approx(fit.test("z = 0").pvalue) and sum(sides) == 1


def test_the_bootstrap_imposes_the_hypothesis_on_rho():
    fit = fitted(panel(2), ar1=True)
    near, far = (fit.test(f"Intercept = {h}", draws=19).details["rho"] for h in (0, 30))
    assert near < 0.6 and far == pytest.approx(0.98, abs=1e-3)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(-9, 9), st.sampled_from(STEPS), st.booleans())
def test_free_of_units_and_row_order(seed, power, step, ragged):
    data, scale = panel(seed, ragged=ragged), 10.0**power
    moved = data.assign(y=data.y * 1e4, x=data.x * scale, z=data.z / scale).sample(
        frac=1, random_state=0
    )
    before, after = (fitted(d, **step).test("x = 0, z = 0", draws=99) for d in (data, moved))
    assert after.statistic == pytest.approx(before.statistic) and after.pvalue == before.pvalue


def test_a_calendar_year_and_its_square_cost_nothing():
    data = panel(3)
    raw, centred = (
        fitted(data.assign(t=t, tt=t**2), "y ~ x + t + tt", ar1=True).test("t = 0, tt = 0")
        for t in (data.time + 2000.0, data.time - 6.0)
    )
    assert raw.statistic == pytest.approx(centred.statistic) and raw.pvalue == centred.pvalue


@pytest.mark.parametrize("step", STEPS)
def test_threads_and_instruction_sets_change_nothing(step, monkeypatch):
    def figures(threads):
        fit = fitted(panel(4), **step)
        study = fit.true_size("z = 0", reps=40, draws=19, threads=threads, keep_statistics=True)
        plain = fit.true_size("z = 0", reps=40, methods="uncorrected", keep_statistics=True)
        assert study.statistics.tolist() == plain.statistics.tolist()
        return fit.confint(threads=threads, draws=199).to_dict(), study.to_csv()

    expected = figures(1)
    for isa in instruction_sets():
        monkeypatch.setenv("TRUESIZE_ISA", isa)
        assert figures(2) == expected


@pytest.mark.parametrize(("step", "rho"), [(STEPS[0], 0), (STEPS[1], 0.7), (STEPS[2], 0.5)])
def test_the_default_holds_its_level(step, rho):
    fit = fitted(panel(5, 5, 15), "~ x + z", **step)
    truth = {"sigma": 0.5 + 0.5 * np.eye(5), "rho": rho}
    study = fit.true_size("Intercept = 0", reps=2_000, draws=19, truth=truth, levels=0.05)
    uncorrected, default = study.rejections.rate
    assert 0.03 < default < 0.068 and uncorrected > (0.15 if rho else 0.06)


def test_power_follows_the_side():
    settings = {"reps": 100, "draws": 19, "levels": 0.05, "alternative": "greater"}
    rows = fitted(panel(6), ar1=True).power("x = 1", [-1, 1], **settings).rejections
    assert (rows[rows.effect == -1].rate == 0).all() and (rows[rows.effect == 1].rate > 0.9).all()


def test_many_units_need_no_matrix_of_units_by_units():
    test = fitted(panel(7, 20_000, 4)).test("x = 1", draws=19)
    assert test.method == "bootstrap" and abs(test.statistic) < 4


def test_the_summary_says_what_to_worry_about():
    notes = " ".join(grunfeld(UNBALANCED).summary().notes)
    assert "unbalanced" in notes and "IBM 15, Chrysler 16, US Steel 19" in notes
    assert "Consider ar1=True" in notes
    with pytest.warns(ts.TruesizeWarning, match=r"unit root for .*Goodyear \(1.100\)"):
        fit = grunfeld(ar1=True, rho="unit")
    assert fit.rho["Goodyear"] == 0.999 and fit.rho_raw["Goodyear"] > 1.09
    assert "bound of 0.98" in " ".join(fit.summary(draws=199).notes)


def test_gaps_are_closed_only_on_request():
    data = panel(8).query("not (unit == 2 and time == 5)")
    with pytest.raises(ts.TruesizeError, match="gap"):
        fitted(data, ar1=True)
    fit = fitted(data, ar1=True, consecutive=True)
    np.testing.assert_allclose(fit.cov, textbook(data, ar1=True)[1])


@pytest.mark.parametrize("step", STEPS[:2])
def test_period_effects_leave_only_the_slopes_testable(step):
    with pytest.warns(ts.TruesizeWarning, match="effect for every period"):
        table = fitted(panel(9), "y ~ x + C(time)", **step).tidy(draws=19)
    assert table.dropna().term.tolist() == ["x"]


def test_rows_that_are_fitted_exactly():
    data = panel(10).query("unit < 5 or time == 0")
    with pytest.warns(ts.TruesizeWarning, match="every row of 5"):
        table = fitted(data, "y ~ x + C(unit)", ar1=True, rho="unit").tidy(draws=19)
    assert table.p_value.isna().tolist() == ["5" in term for term in table.term]
    # The unit's other periods supply the variance of a dummy for one row.
    dummy = fitted(panel(10).assign(z=np.arange(72) == 7))
    assert dummy.tidy(draws=19).p_value.notna().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: ts.ols("y ~ x", d, cov="pcse", unit="unit"), "Give unit= and time="),
        (lambda d: fitted(pd.concat([d, d[:1]])), "more than one row"),
        (lambda d: fitted(d[d.time == 0]), "two or more periods"),
        (lambda d: fitted(d[:3]), "3 regressors for 3 rows"),
        (lambda d: fitted(d.assign(z=2 * d.x)), "'x', 'z' of the model are collinear"),
        (lambda d: fitted(d.assign(y=d.x)), "fit its response exactly"),
        (lambda d: fitted(d.assign(y=d.y * 1e-200)), "Rescale"),
        (lambda d: fitted(d, rho="unit"), "Add ar1=True"),
        (lambda d: fitted(d, ar1=True, rho="units"), "Did you mean 'unit'"),
        (lambda d: fitted(d, ar1=True, rho=1.2), "strictly between"),
        (lambda d: fitted(panel(0, 2_001, 4, ragged=True)), "the limit is 2,000"),
        (lambda d: fitted(d).test("x = 0", method="edgeworth"), "not available"),
        (lambda d: fitted(d, "~ x").true_size("x = 0"), "true value of sigma"),
        (lambda d: fitted(d).true_size("x = 0", truth={"sigma": -np.eye(6)}), "semidefinite"),
        (lambda d: fitted(d, "y ~ C(time)").true_size("Intercept = 0"), "every period"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ts.TruesizeError, match=message):
        call(panel(11))


def test_a_stored_fit_loads_tests_and_predicts():
    stored = pickle.loads((Path(__file__).parents[1] / "stored/pcse-1.pickle").read_bytes())
    fresh = grunfeld(formula="invest ~ value + capital + C(firm)", ar1=True)
    np.testing.assert_allclose(stored.cov, fresh.cov, rtol=1e-9)
    np.testing.assert_allclose(stored.predict(FIRMS[:3]), fresh.predict(FIRMS[:3]))
    assert stored.test("value = 0.1").pvalue == fresh.test("value = 0.1").pvalue


@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from(STEPS))
def test_degenerate_arrays_give_a_result_or_a_clear_error(seed, rows, step):
    rng = np.random.default_rng(seed)
    values = [0.0, 1.0, 1.0, -2.0, 0.3, 7.0, 1e-200, 1e200][: rng.integers(2, 9)]
    unit, time = np.divmod(rng.permutation(12)[:rows], 4)
    pair = rng.choice(values, rows), rng.choice(values, (rows, rng.integers(0, 3)))
    with contextlib.suppress(ts.TruesizeError), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", ts.TruesizeWarning)
        fit = ts.ols(pair, cov="pcse", unit=unit, time=time, consecutive=True, **step)
        pvalues = [row["p_value"] for row in fit.summary(draws=19).rows]
        assert all(p is None or 0 < p <= 1 for p in pvalues)
