"""What the likelihood ratio's tests must obey, and what they refuse."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import truesize as ts
from truesize._base.engine import NORMAL, Question, Resampling, Run
from truesize._core.engine import instruction_sets

pytestmark = pytest.mark.filterwarnings("ignore:The estimate of rho is at its bound")
GRUNFELD, INVEST = ts.datasets.grunfeld(), "invest ~ value + capital"
THREE = GRUNFELD.query("firm in ['Chrysler', 'IBM', 'Westinghouse']")
TESTS = [{"resample": "signs"}, {"resample": "normal"}, {"method": "worst-case"}]


def firms(data=THREE, formula=INVEST, **options):
    options = {"ar1": True, "estimator": "reml", **options}
    return ts.sur(formula, data, unit="firm", time="year", **options)


def chrysler():
    data = THREE[THREE.firm == "Chrysler"]
    return ts.gls(INVEST, data, time="year", ar1=True, estimator="reml")


@pytest.mark.parametrize("options", TESTS)
@pytest.mark.parametrize("scale", [1e-90, 1e4, 1e90])
def test_units_and_the_order_of_rows_change_nothing(options, scale):
    is_ibm = THREE.firm == "IBM"
    changed = THREE.assign(
        invest=THREE.invest * np.where(is_ibm, scale, 1), value=THREE.value / 1e6
    )
    fits = firms(), firms(changed.sample(frac=1, random_state=0).sort_values("firm", kind="stable"))
    for hypothesis in ("[IBM]value = 0", "capital = 0"):
        first, second = (fit.test(hypothesis, draws=39, **options) for fit in fits)
        assert (first.statistic, first.pvalue) == pytest.approx((second.statistic, second.pvalue))


@pytest.mark.parametrize("options", TESTS)
@pytest.mark.parametrize("name", ["value", "[Westinghouse]capital"])
def test_an_interval_inverts_its_test(options, name):
    fit, options = firms() if "[" in name else chrysler(), {"draws": 199, **options}
    row = fit.tidy(terms=name, **options).iloc[0]
    assert row.p_value == fit.test(f"{name} = 0", **options).pvalue
    margin = 0.01 * (row.conf_high - row.conf_low)
    for end, outward in ((row.conf_low, -margin), (row.conf_high, margin)):
        inside, outside = (fit.test(f"{name} = {end + s * outward}", **options) for s in (-1, 1))
        assert outside.pvalue <= 0.05 < inside.pvalue


@pytest.mark.parametrize("options", TESTS)
def test_far_values_are_rejected(options):
    tests = [firms().test(f"[IBM]value = {v}", draws=99, **options) for v in (1, 1e2, 1e6, 1e40)]
    assert (np.diff([test.statistic for test in tests]) > 0).all()
    assert max(test.pvalue for test in tests) <= 0.02


def test_one_side_takes_the_signed_root():
    fit = chrysler()
    both, above, below = (
        fit.test("value = 0.05", alternative=side, draws=199)
        for side in ("two-sided", "greater", "less")
    )
    assert above.statistic == pytest.approx(both.statistic**0.5)
    assert (above.pvalue, below.pvalue) == pytest.approx((both.pvalue / 2, 1 - both.pvalue / 2))


@pytest.mark.parametrize(
    "options", [{}, {"common": "value", "common_rho": True}, {"estimator": "ml"}]
)
def test_lanes_and_threads_change_no_bit(options):
    fit = firms(**options)
    tested = fit._hypothesis("[IBM]capital = 0")

    def draws(**run):
        question = Question(
            Resampling("normal", "two-sided", 150), Run(0, 150, **run), None, NORMAL
        )
        found = fit._system.likelihood.bootstrap(
            fit._solved.core, (tested.H, tested.h), False, question
        )
        return found[0].statistics

    for isa in instruction_sets():
        assert_array_equal(draws(isa=isa, threads=2), draws(isa="scalar", threads=1))


def test_a_study_finds_the_level_and_more_power_than_two_steps():
    truth = {"rho": 0.8, "sigma": 0.5 + 0.5 * np.eye(3)}
    options = {"reps": 600, "draws": 39, "levels": 0.05, "truth": truth, "methods": "auto"}
    hypothesis = "[Chrysler]capital = 0"
    effect = 4 * firms(estimator="twostep").approximate_power(hypothesis, truth=truth).std_error
    (size, power), (_, two_step) = (
        firms(estimator=name).power(hypothesis, [effect], **options).rejections.rate
        for name in ("reml", "twostep")
    )
    assert 0.025 < size < 0.08 and power > two_step + 0.1


def test_the_worst_case_is_never_below_the_bootstrap():
    for fit, name in ((chrysler(), "capital"), (firms(), "[Chrysler]capital")):
        for value in (0.2, 0.25, 0.3):
            worst, plain = (fit.test(f"{name} = {value}", draws=99, **o) for o in TESTS[:0:-1])
            assert worst.method == "worst-case" and worst.pvalue >= plain.pvalue
        assert any("not guaranteed" in note for note in worst.notes) == ("[" in name)


def test_the_worst_case_holds_its_level_on_a_trend_near_a_unit_root():
    X = np.column_stack([np.ones(15), np.arange(15)])
    fit = ts.gls((None, X), ar1=True, estimator="reml")
    options = {"reps": 1500, "draws": 19, "levels": 0.05, "truth": {"rho": 0.98, "sigma": 1}}
    study = fit.true_size("x1 = 0", methods=["uncorrected", "worst-case"], **options)
    usual, worst = study.rejections.rate
    assert 0.02 < worst < 0.062 and usual > 0.12


def shares(left_out, restricted=True, **options):
    """Three shares on two log prices, with symmetry written for the two that are kept."""
    random, T = np.random.default_rng(1), 30
    prices = random.normal(size=(2, T)).cumsum(axis=1) / 5
    means = [[0.3], [0.3]] + np.array([[0.04, -0.01], [-0.01, 0.03]]) @ prices
    a, b = means + lfilter([0.01], [1, -0.6], [[1, 0], [-0.4, 1]] @ random.normal(size=(2, T)))
    data = pd.DataFrame({"a": a, "b": b, "c": 1 - a - b, "pa": prices[0], "pb": prices[1]})
    symmetry = {"c": "[a]pb = [b]pa", "b": "[a]pb = -[a]pa - [c]pa"}[left_out]
    equations = [f"{name} ~ pa + pb" for name in "abc" if name != left_out]
    return ts.sur(equations, data, ar1=True, restrict=symmetry if restricted else None, **options)


@pytest.mark.parametrize("restricted", [False, True])
def test_ml_with_a_common_rho_ignores_which_share_is_left_out(restricted):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first, second = (shares(out, restricted, estimator="ml", common_rho=True) for out in "cb")
    assert_allclose(first.rho.iloc[0], second.rho.iloc[0], rtol=1e-8)
    assert_allclose([first.coef[:3], first.se[:3]], [second.coef[:3], second.se[:3]], rtol=1e-7)
    for options in TESTS:
        one = first.test("[b]pb = 0.025", draws=199, **options)
        other = second.test("-[a]pb - [c]pb = 0.025", draws=199, **options)
        assert 0.02 < one.pvalue == other.pvalue and one.statistic == pytest.approx(other.statistic)


@pytest.mark.parametrize(
    "options",
    [{}, {"common_rho": True}, {"estimator": "ml"}, {"estimator": "reml", "common_rho": True}],
)
def test_other_estimators_warn_of_shares(options):
    with pytest.warns(ts.TruesizeWarning, match="look like shares"):
        first, second = (shares(out, **options) for out in "cb")
    assert abs(first.coef["[a]pa"] - second.coef["[a]pa"]) > 1e-7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": "dw"}, "rho='dw' belongs to the two-step"),
        ({"sigma": "ig", "steps": 3}, "sigma='ig' belongs"),
        ({"dof": "geomean"}, "dof='geomean' belongs"),
        ({"estimator": "rml"}, "Did you mean"),
        ({"estimator": "ml", "data": GRUNFELD[GRUNFELD.year < 1949]}, "Use estimator='reml'"),
        ({"formula": f"{INVEST} + C(year)", "common": "all"}, "every period.*cov='pcse'"),
    ],
)
def test_refused_fits(options, message):
    with pytest.raises(ts.TruesizeError, match=message):
        firms(**options)


def test_refused_tests():
    fit = chrysler()
    with pytest.raises(ts.TruesizeError, match="draws normal errors"):
        fit.test("value = 0", method="worst-case", resample="signs")
    with pytest.raises(ts.TruesizeError, match="method"):
        fit.test("value = 0", method="analytic")
    with pytest.raises(ts.TruesizeError, match=r"with power\(\)"):
        fit.approximate_power("value = 0")


@pytest.mark.parametrize("ar1", [False, True])
def test_a_lagged_response_is_warned_of(ar1):
    with pytest.warns(ts.TruesizeWarning, match="lagged response"):
        firms(formula="invest ~ lag(invest) + value", ar1=ar1)


def test_a_stored_fit_tests_the_same():
    for fit in (chrysler(), firms(common="all")):
        restored = pickle.loads(pickle.dumps(fit))
        assert type(restored) is type(fit)
        assert restored.test("value = 0", draws=39).pvalue == fit.test("value = 0", draws=39).pvalue
