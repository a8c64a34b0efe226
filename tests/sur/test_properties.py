"""Invariances, intervals that agree with tests, and sizes by seeded simulation."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import textbook_sur as textbook
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import truesize as ts
from truesize._inference import METHODS
from truesize._models.sur.estimator import RHO_ESTIMATORS, SIGMA_ESTIMATORS

GRUNFELD = ts.datasets.grunfeld()
FIRMS = GRUNFELD[GRUNFELD.firm.isin(["Chrysler", "IBM", "Westinghouse"])]
pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")


def firms(data=FIRMS, formula="invest ~ value + capital", **options):
    return ts.sur(formula, data, unit="firm", time="year", **{"ar1": True, **options})


def sur(ys, Xs, **options):
    return ts.sur(list(zip(ys, Xs, strict=True)), **options)


@given(
    seed=st.integers(0, 1000),
    rho=st.sampled_from(RHO_ESTIMATORS),
    sigma=st.sampled_from(SIGMA_ESTIMATORS),
    method=st.sampled_from(METHODS),
)
def test_units_change_no_statistic_or_pvalue(seed, rho, sigma, method):
    ys, Xs = textbook.random_system(seed)
    scaled_ys = [y * unit for y, unit in zip(ys, [1e4, 1e-7, 1], strict=True)]
    scaled_Xs = [X * [1, 1e9, 1e-6, 3][: X.shape[1]] for X in Xs]
    fits = [
        sur(*data, ar1=True, rho=rho, sigma=sigma) for data in [(ys, Xs), (scaled_ys, scaled_Xs)]
    ]
    for text in ("[eq1]x2 = 0", "x2 = 0, [eq0]x1 = 0"):
        plain, scaled = (fit.test(text, method=method, draws=49) for fit in fits)
        assert_allclose([scaled.statistic, scaled.pvalue], [plain.statistic, plain.pvalue], 1e-5)


@pytest.mark.parametrize("common", [None, "I(year**2)"])
def test_a_calendar_year_and_its_square_cost_no_accuracy(common):
    raw, centred = (
        firms(data, "invest ~ year + I(year**2)", common=common and ["I(year ** 2)"])
        for data in (FIRMS, FIRMS.assign(year=FIRMS.year - 1945))
    )
    for method in ("analytic", "bootstrap"):
        tests = [
            fit.test("[IBM]I(year**2) = 0", method=method, draws=199) for fit in (raw, centred)
        ]
        assert_allclose(*[[test.statistic, test.pvalue] for test in tests], rtol=1e-7)


def test_row_order_layout_and_threads_change_nothing():
    expected = firms().tidy(draws=199, threads=1)
    assert firms(FIRMS.sample(frac=1, random_state=0)).tidy(draws=199, threads=2).equals(expected)
    wide = FIRMS.pivot(index="year", columns="firm")
    wide.columns = [f"{name}_{firm}" for name, firm in wide.columns]
    formulas = {f: f"invest_{f} ~ value_{f} + capital_{f}" for f in sorted(set(FIRMS.firm))}
    found = ts.sur(formulas, wide.reset_index(), time="year", ar1=True).tidy(draws=199)
    assert found.drop(columns="term").equals(expected.drop(columns="term"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "options",
    [{}, {"ar1": False, "dof": "none"}, {"common": "value"}, {"common_rho": True}],
    ids=str,
)
@pytest.mark.parametrize("resample", ["normal", "signs"])
def test_an_interval_ends_where_its_test_starts_to_reject(method, options, resample):
    fit, settings = firms(**options), {"method": method, "draws": 199, "resample": resample}
    notes = fit.summary(level=0.9, **settings).notes
    for row, label in zip(
        fit.tidy(level=0.9, **settings).itertuples(), fit.coef.index, strict=True
    ):
        test = fit.test(label, **settings)
        assert (test.statistic, test.pvalue) == (row.statistic, row.p_value)
        # With signs, the rho under the hypothesis can jump, which leaves a hole that is flagged.
        in_hole = resample == "signs" and any("a hole" in n and label in n for n in notes)
        assert (row.p_value <= 0.1) == (in_hole or not row.conf_low <= 0 <= row.conf_high)
        for end, outward in [(row.conf_low, -row.std_error), (row.conf_high, row.std_error)]:
            # With signs an end is found to 1e-5 of its distance from the estimate.
            is_flipped = method == "bootstrap" and resample == "signs"
            near = 2e-5 * max((end - row.estimate) / outward, 1) if is_flipped else 1e-6
            steps = (-near, near, 0.3, 3)
            inside, *outside = (
                fit.test(f"{label} = {end + s * outward}", **settings) for s in steps
            )
            assert inside.pvalue > 0.1 >= max(test.pvalue for test in outside)


@settings(max_examples=20)
@given(seed=st.integers(0, 1000), method=st.sampled_from(METHODS))
def test_pvalues_fall_as_the_statistic_grows(seed, method):
    fit = sur(*textbook.random_system(seed), ar1=method != "bootstrap")
    for H in (np.eye(9)[[1]], np.eye(9)[[1, 3, 4]]):
        values = [H @ fit.coef + gap for gap in (0, 0.1, 0.3, 1, 3, 30, 1e6)]
        pvalues = [fit.test((H, h), method=method, draws=999).pvalue for h in values]
        assert pvalues == sorted(pvalues, reverse=True)
        assert pvalues[-1] <= 0.001


@pytest.mark.parametrize("method", METHODS)
def test_one_sided_pvalues_split_the_two_sided_one(method):
    fit = firms()
    both, greater, less = (
        fit.test("[IBM]value = 0.1", method=method, alternative=side).pvalue
        for side in ("two-sided", "greater", "less")
    )
    assert (greater, less) == pytest.approx((both / 2, 1 - both / 2))


@pytest.mark.parametrize("hypothesis", ["[eq0]x1", "x1 = x2 = 0", "[eq0]x1 = [eq1]x1", "[eq0]x0"])
def test_the_default_holds_its_level_where_the_usual_test_does_not(hypothesis):
    """The paper's design at T = 20 and rho = 0.8, over twenty draws of the regressors."""
    rng, rates = np.random.default_rng(0), []
    truth = {"rho": 0.8, "sigma": [[1, 0.75], [0.75, 1]]}
    settings = {"methods": ["uncorrected", "auto"], "truth": truth, "levels": 0.05, "draws": 19}
    for seed in range(20):
        x = textbook.stationary(rng.normal(size=(4, 20)), np.full(4, 0.8), 0.5 + 0.5 * np.eye(4))
        model = sur([None] * 2, [np.c_[np.ones(20), part.T] for part in (x[:2], x[2:])], ar1=True)
        rates.append(model.true_size(hypothesis, reps=150, seed=seed, **settings).rejections.rate)
    usual, default = np.mean(rates, axis=0)
    assert usual > 0.1
    assert 0.03 < default < 0.067


@pytest.mark.parametrize(
    "options", [{"common": "x1"}, {"common_rho": True, "dof": "geomean"}], ids=str
)
def test_the_analytic_test_removes_most_of_the_size_error(options):
    _, Xs = textbook.random_system(1, T=40)
    truth = {"rho": 0.3, "sigma": 0.5 + 0.5 * np.eye(3)}
    study = sur([None] * 3, Xs, ar1=True, **options).true_size(
        "[eq0]x1 = 0", reps=10_000, methods=["uncorrected", "analytic"], truth=truth, levels=0.05
    )
    usual, analytic = study.rejections.rate
    assert usual > 0.06
    assert analytic == pytest.approx(0.05, abs=0.007)


def stored_fit():
    return firms(formula="invest ~ value + log(capital)", restrict="[IBM]value = [Chrysler]value")


@pytest.mark.parametrize("source", ["fresh", "sur-1.pickle"])
def test_a_pickled_fit_tests_and_predicts(source):
    fit = stored_fit()
    stored = Path(__file__).parents[1] / "stored" / source
    loaded = pickle.loads(pickle.dumps(fit) if source == "fresh" else stored.read_bytes())
    assert_allclose(loaded.confint(draws=99), fit.confint(draws=99), rtol=1e-7)
    assert_allclose(loaded.predict(FIRMS.tail(3)), fit.predict().tail(3).Westinghouse)
    assert_allclose(
        loaded.predict() + loaded.resid, FIRMS.pivot(index="year", columns="firm").invest
    )
