"""Tests, intervals and studies."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from textbook_fiml import EQUATIONS, MARKET, differences, dynamic_klein, klein, market

import truesize as ts
from truesize._base.engine import NORMAL, ErrorProcess, Errors, Resampling, Run
from truesize._core import engine
from truesize._models.simultaneous.model import TestSpec
from truesize._models.simultaneous.pilot import pilot_sample
from truesize._replicate.fiml import Cell, design, model, truth

DATA = ts.datasets.kmenta()
FIT = market()
EVERYTHING = (np.eye(12), truth()["coef"])
LOGLINEAR = ["log(c) ~ log(p) + log(p_lag) + log(w1 + w2)", *EQUATIONS[1:]]


def rate(fit, hypothesis, **settings):
    return 100 * fit.true_size(hypothesis, levels=0.05, **settings).rejections["rate"].to_numpy()


def test_uncorrected_sizes_at_42_periods():
    fit = design(Cell("historical", "static", 42))
    settings = {"truth": truth(), "reps": 3000, "methods": "uncorrected"}
    assert rate(fit, EVERYTHING, **settings) == pytest.approx(9.6, abs=1.6)
    assert rate(fit, EVERYTHING, statistic="wald", **settings) == pytest.approx(18.7, abs=2.2)
    robust = rate(fit, EVERYTHING, statistic="wald", cov="sandwich", **settings)
    assert robust == pytest.approx(51.3, abs=2.8)


def test_the_default_holds_its_level_in_a_dynamic_model():
    fit = design(Cell("historical", "dynamic", 21))
    uncorrected, _, default = rate(fit, EVERYTHING, truth=truth(), reps=1200, draws=19)
    assert uncorrected > 15 and default == pytest.approx(5, abs=1.8)


def test_the_overidentification_bootstrap_has_the_reduced_form():
    found = FIT._model.system.estimates(
        FIT._estimate, ErrorProcess(sigma=FIT.sigma.to_numpy()), Run(3, 1)
    )
    refit = market(sample(FIT, Run(3, 1)))
    assert found.statistic[0] == pytest.approx(refit.overidentification().statistic, abs=1e-6)


def sample(fit, run):
    """The data of a run's first replication."""
    normals = engine.draw_errors(NORMAL, 2, 20, run).reshape(2, 20)
    path = fit._model.system.solve(fit._estimate, np.linalg.cholesky(fit.sigma) @ normals, True)
    return DATA.assign(q=path[:, 0], p=path[:, 1])


@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "lr"},
        {"statistic": "lm"},
        {"statistic": "wald", "cov": "hc2"},
        {"estimator": "liml"},
        {"estimator": "3sls"},
    ],
)
def test_a_replication_is_a_fit_of_its_sample(options):
    estimator = {"estimator": options.pop("estimator")} if "estimator" in options else {}
    hypothesis = (np.eye(7)[[1, 4]], FIT.coef.iloc[[1, 4]])
    true = {"coef": FIT.coef, "sigma": FIT.sigma}
    study = market(**estimator).true_size(
        hypothesis,
        truth=true,
        reps=1,
        seed=5,
        methods="uncorrected",
        keep_statistics=True,
        **options,
    )
    refit = market(sample(FIT, Run(5, 1)), **estimator).test(
        hypothesis, method="uncorrected", **options
    )
    assert study.statistics[0] == pytest.approx(refit.statistic, rel=1e-5)


@pytest.mark.filterwarnings("ignore:The Jacobian")
@pytest.mark.parametrize("model", [dynamic_klein, lambda: klein(None, LOGLINEAR)])
@pytest.mark.parametrize("statistic", ["lr", "lm", "hc2", "opg"])
def test_lanes_threads_and_runs_give_the_same_bits(model, statistic):
    fit = model()
    spec = TestSpec(fit._estimate, (np.eye(12)[[5]], np.zeros(1)), "fiml", statistic)
    truth = ErrorProcess(sigma=fit.sigma.to_numpy())

    def rows(*run, **options):
        found = fit._model.system.study(spec, fit._estimate, truth, None, Run(1, *run, **options))
        return np.column_stack(list(vars(found).values()))

    expected = rows(70, threads=1)
    assert_array_equal(rows(70, threads=2), expected)
    assert_array_equal(rows(25, 45), expected[45:])
    for isa in engine.instruction_sets():
        assert_array_equal(rows(70, isa=isa), expected)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"resample": "signs"},
        # With seed 0 a draw fails at scattered values, so the accepted set ends in specks.
        {"statistic": "wald", "seed": 1},
        {"statistic": "lm", "method": "asymptotic"},
        {"method": "analytic"},
        {"statistic": "wald", "cov": "hc3", "method": "asymptotic"},
    ],
)
@pytest.mark.filterwarnings("ignore:Under .*d = 0")
def test_intervals_agree_with_tests(options):
    options = {"draws": 99, **options}
    for label, ends in FIT.confint(0.9, **options).iloc[[1, 5]].iterrows():
        for end, outward in zip(ends, np.array([-0.002, 0.002]) * FIT.se[label], strict=True):
            assert FIT.test(f"{label} = {end + outward}", **options).pvalue <= 0.1
            assert FIT.test(f"{label} = {end - outward}", **options).pvalue > 0.1


@settings(max_examples=15)
@given(st.floats(0, 3), st.floats(0.05, 3), st.sampled_from(["uncorrected", "analytic"]))
def test_pvalues_fall_with_distance(near, further, method):
    values = FIT.coef["[demand]d"] + FIT.se["[demand]d"] * np.array([near, near + further])
    first, second = (FIT.test(f"[demand]d = {v}", method=method).pvalue for v in values)
    assert second < first


def test_a_very_large_statistic_has_a_very_small_pvalue():
    table = FIT.test("[demand]d = 1e4, [supply]f = -1e4, [demand]p = [supply]p + 5").compare()
    assert (table["p_value"] <= 0.001).all() and len(table) == 6


def test_one_sided_tests_use_the_signed_root():
    both = FIT.test("[demand]p = 0", method="asymptotic")
    less = FIT.test("[demand]p = 0", method="asymptotic", alternative="less")
    assert less.statistic == pytest.approx(-np.sqrt(both.statistic))
    assert less.pvalue == pytest.approx(both.pvalue / 2)
    tails = [FIT.test("[demand]p = 0", alternative=side).pvalue for side in ("less", "greater")]
    assert tails[0] < 0.06 and sum(tails) == pytest.approx(1.001)


def test_a_nonlinear_hypothesis_is_a_delta_method_wald_test():
    def gaps(a):
        return np.array([a[1] / a[4] + 1, np.log(a[2]) - np.exp(a[5]) * a[6] ** 2 + 1.2])

    text = "[demand]p / [supply]p = -1, log(d) + 1.2 = exp([supply]f) * trend^2"
    coef, result = FIT.coef.to_numpy(), FIT.test(text, method="asymptotic")
    slopes = differences(gaps, coef).T
    wald = gaps(coef) @ np.linalg.solve(slopes @ FIT.cov.to_numpy() @ slopes.T, gaps(coef))
    assert (result.statistic_name, result.statistic) == ("Wald", pytest.approx(wald, rel=1e-6))
    assert result.pvalue == pytest.approx(stats.chi2.sf(wald, 2), rel=1e-5)
    default = FIT.test(text)
    assert default.method == "bootstrap"
    assert_allclose(gaps(default.details["restricted_coef"]), 0, atol=1e-8)
    with pytest.raises(ts.TruesizeError, match=r"\[equation\]term"):
        FIT.test("p * d = 1")


def test_a_hypothesis_that_removes_identification():
    """Without d in demand, nothing identifies supply, and LR has one more degree of freedom."""
    long = market(DATA.iloc[np.arange(400) % 20])
    assert long.test("[demand]d = 0", draws=19).method == "bootstrap"
    with pytest.warns(ts.TruesizeWarning, match="not identified"):
        result = FIT.test("[demand]d = 0", method="analytic")
    assert result.details["converged"]
    same = market(DATA, {"demand": "q ~ p", "supply": "p ~ f + trend"})
    assert result.details["restricted_loglik"] == pytest.approx(same.loglik, abs=1e-8)
    uncorrected, _, default = rate(FIT, "[demand]d = 0", reps=600, draws=19)
    assert uncorrected > 12 and default < 8


def test_the_restricted_maximum_is_found_far_from_a_weak_estimate():
    """The two usual starts end at a local maximum in these cases, with ratios of 15 to 23."""
    assert klein().test("[i]Intercept = 0", method="analytic").statistic < 7.1
    ratios = [klein().test(f"[i]p = {v}", method="analytic").statistic for v in (-14, -15, -100)]
    assert ratios == sorted(ratios) and ratios[-1] < 3


@pytest.mark.parametrize("hypothesis", ["[i]p = -3", "[c]p = [i]p", "[c]p_lag + [w1]x = 2"])
def test_centring_changes_no_test(hypothesis):
    """A constant that comes last in its equation is maximised over like any other term."""
    last = [text.replace("~", "~ 0 +") + " + one" for text in EQUATIONS]
    plain = klein(ts.datasets.klein().assign(one=1.0), last).test(hypothesis, draws=199)
    centred = klein().test(hypothesis, draws=199)
    assert centred.statistic == pytest.approx(plain.statistic, abs=1e-7)
    assert centred.pvalue == plain.pvalue


def test_auto_keeps_the_bootstrap_on_a_long_sample():
    assert market(DATA.iloc[np.arange(400) % 20]).test("[demand]p = 0").method == "bootstrap"


def test_sign_flips_are_exact_under_heteroscedasticity():
    fit, reps = design(Cell("historical", "static", 21)), 800
    scales = np.where(np.abs(np.arange(-10, 11)) <= 5, 0.1, 1.4)
    given = Errors(given=np.random.default_rng(0).standard_normal((reps, 3, 21)) * scales)
    pilot = fit._experiment(
        ts._study.Request(
            EVERYTHING, truth=truth(), options={"statistic": "lr", "resample": "signs"}
        )
    ).sampler
    system, spec = (
        pilot.structure.system(pilot.data),
        TestSpec(pilot.coef, EVERYTHING, "fiml", "lr"),
    )
    process = ErrorProcess(given, pilot.sigma)
    normal, signs = (
        np.mean(system.study(spec, pilot.coef, process, nested, Run(0, reps)).pvalue <= 0.05)
        for nested in (Resampling(scheme, "two-sided", 19) for scheme in ("normal", "signs"))
    )
    assert normal > 0.09 and signs == pytest.approx(0.05, abs=0.022)


def test_a_study_needs_no_endogenous_data():
    true = {"coef": FIT.coef, "sigma": FIT.sigma}
    plan = market(DATA.drop(columns=["q", "p"]))
    studies = [
        fit.power("[supply]f = 0.2", [0.1], truth=true, reps=200, draws=19, keep_statistics=True)
        for fit in (plan, FIT)
    ]
    assert_allclose(*(study.statistics for study in studies), atol=1e-6)
    size, power = studies[0].rejections.query("method == 'auto' and level == 0.05")["rate"]
    assert size < 0.1 < 0.3 < power
    with pytest.raises(ts.TruesizeError, match="truth="):
        plan.true_size("[supply]f = 0")
    with pytest.raises(ts.TruesizeError, match="no response"):
        plan.test("[supply]f = 0")
    with pytest.raises(ts.TruesizeError, match=r"lag\(p\) is missing"):
        market(DATA.drop(columns=["q", "p"]), {**MARKET, "supply": "q ~ p + lag(p)"})


@pytest.mark.filterwarnings("ignore:The Jacobian")
def test_draws_without_a_solution_are_counted():
    fit = klein(None, LOGLINEAR)
    with pytest.warns(ts.TruesizeWarning, match="samples failed"):
        study = fit.true_size(
            (np.eye(12), fit.coef),
            truth={"sigma": 4 * fit.sigma},
            reps=100,
            methods="uncorrected",
            keep_statistics=True,
        )
    assert study.rejections["failed"][0] >= np.isnan(study.statistics).sum() > 1
    with pytest.warns(ts.TruesizeWarning, match="draws had no solution"):
        result = fit.test(
            "[i]Intercept = 0, [i]k_lag = 0, [i]p = 0, [i]p_lag = 0", draws=199, resample="normal"
        )
    assert result.details["failed"] >= result.details["unsolved"] > 1
    gap = result.pvalue - result.details["pvalue_if_unsolved_accept"]
    assert gap == pytest.approx(result.details["unsolved"] / 200)


def test_the_summary_says_what_was_done():
    text = repr(FIT.summary(draws=39))
    assert "FIML" in text and "static bootstrap" in text and "Over-identification" in text
    assert max(map(len, text.splitlines())) <= 100


@pytest.mark.parametrize("name", ["fiml-historical", "fiml-random", "fiml-loglinear"])
def test_the_papers_experiments_run(name, monkeypatch):
    monkeypatch.setattr("truesize._replicate.fiml.PERIODS", (42,))
    frame = ts.replicate(name, reps=20).frame.query("T <= 42")
    by_test = frame.groupby("test")["as_published"].mean()
    assert by_test["robust Wald"] > 50 > 30 > by_test["LR"] and frame["default"].mean() < 12
    if name != "fiml-random":
        shortest = frame.query("T == 21").groupby("test")["as_published"].mean()
        assert shortest["robust Wald"] > 60 > 40 > shortest["LR"]
    if name == "fiml-loglinear":
        static = frame.query("model == 'static'")
        assert set(static["regressors"]) == {"historical", "normal", "platykurtic", "leptokurtic"}


def loglinear_statistics(fit):
    true = truth(loglinear=True)
    settings = {"reps": 40, "methods": "uncorrected", "keep_statistics": True}
    return fit.true_size((np.eye(12), true["coef"]), truth=true, **settings).statistics


def test_a_nonlinear_study_needs_no_endogenous_values_to_start_from():
    data = ts.datasets.klein()
    regressors = data.drop(columns=["c", "i", "w1", "x", "p", "k"])
    fitted, planned = (model(given, loglinear=True) for given in (data, regressors))
    np.testing.assert_allclose(
        loglinear_statistics(planned), loglinear_statistics(fitted), rtol=1e-5
    )


@pytest.mark.filterwarnings("error")
def test_a_plan_keeps_every_period_on_one_solution():
    # The other solution has profits near zero. Some of these periods reach it from the first guess.
    plan = design(Cell("normal", "static", 420, loglinear=True), np.random.default_rng(0))
    profits = pilot_sample(plan._model, **truth(loglinear=True)).path[:, 4]
    assert plan._structure.endogenous[4] == "p" and profits.min() > 2


def test_a_plan_whose_periods_cannot_share_a_solution_warns():
    # The slope of the left side in y has the sign of x, which changes.
    x = np.r_[-np.arange(1.0, 11), np.arange(1.0, 11)]
    plan = ts.simultaneous(
        {"y": "x * y + 0.001 * y**3 = a + b * z"},
        {"x": x, "z": np.sin(x)},
        endogenous=["y"],
        start={"a": 0, "b": 1},
    )
    with pytest.warns(ts.TruesizeWarning, match="different solutions"):
        plan.true_size("b = 1", truth={"coef": [0, 1], "sigma": [[0.01]]}, reps=8, draws=19)


@pytest.mark.parametrize(
    ("text", "statistic", "usual", "drawn"),
    [
        ("[d]p / [s]p = -2", 2.1157, 0.1458, 0.187),
        ("[d]p * [s]p = -0.1", 6.8968, 0.0086, 0.026),
        ("[d]p / [s]p = -2, [s]f = 0.2", 2.835, 0.2423, 0.328),
    ],
)
def test_named_methods_give_the_released_nonlinear_tests(text, statistic, usual, drawn):
    """The figures are those of release d2baec3."""
    equations = {"d": "q ~ p + d", "s": "q ~ p + f + trend"}
    fit = ts.simultaneous(equations, ts.datasets.kmenta(), endogenous=["q", "p"])
    plain = fit.test(text, method="asymptotic")
    assert [plain.statistic, plain.pvalue] == pytest.approx([statistic, usual], abs=1e-4)
    assert fit.test(text, method="bootstrap", resample="normal").pvalue == drawn


@pytest.mark.filterwarnings("ignore:The instruments are weak")
def test_a_far_intercept_finds_the_ridge_that_its_slopes_do():
    """As investment's own weight vanishes, every ratio along that line tends to one limit."""
    fit = klein()

    def ratio(term, distance):
        row = np.eye(12)[[term]]
        value = row @ (fit.coef + distance * fit.se).to_numpy()
        return fit.test((row, value), method="asymptotic").statistic

    intercept, slope = 4, 5
    along = [ratio(intercept, distance) for distance in (10, 30, 100, 1000)]
    assert along == sorted(along)
    assert along[-1] == pytest.approx(ratio(slope, -1000), abs=0.02)
    assert fit.tidy(terms=["[i]Intercept"]).conf_high.item() == np.inf
