"""Formulas, refusals and warnings."""

import json
import pickle
import warnings

import numpy as np
import pytest
from iv_data import panel
from numpy.testing import assert_allclose

import truesize as ts

DATA = panel()
ONE, TWO = "y ~ w + [x ~ z1]", "y ~ w + [x ~ z1 + z2]"
KLEIN = "c ~ p_lag + [p + w ~ g + tax + k_lag]"
quietly = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")


@pytest.fixture(autouse=True)
def no_other_warnings(request):
    with warnings.catch_warnings():
        if not request.node.get_closest_marker("filterwarnings"):
            warnings.simplefilter("error")
        yield


def refused(match):
    return pytest.raises(ts.TruesizeError, match=match)


def warned(match):
    return pytest.warns(ts.TruesizeWarning, match=match)


def text(summary):
    return " ".join(str(summary).split())


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ [x ~ z1]", ["Intercept", "x"]),
        ("y ~ 0 + [x ~ z1]", ["x"]),
        ("y ~ [x ~ z1] + w - 1", ["w", "x"]),
        ("y~1+[x~z1]+w", ["Intercept", "w", "x"]),
        ("y ~ [x ~ z1] | g", ["x"]),
        ("y ~ `a [~] b` + [x ~ z1]", ["Intercept", "a [~] b", "x"]),
        ("y ~ w + [x + x:w ~ z1 + z1:w]", ["Intercept", "w", "x", "x:w"]),
        ("y ~ C(t > 2) + [x ~ C(g)]", ["Intercept", "C(t > 2)[T.1]", "x"]),
    ],
)
def test_formulas(formula, names):
    assert list(ts.iv(formula, DATA.assign(**{"a [~] b": DATA.w})).coef.index) == names


@pytest.mark.parametrize(
    ("formula", "match"),
    [
        ("y ~ w + x", "square brackets.*use ols"),
        ("y ~ [x ~ z1] + [x2 ~ z2]", "one pair of square brackets"),
        ("y ~ w + [x ~ z1", "one pair of square brackets"),
        ("y ~ w | x ~ z1", "instruments follow a"),
        ("y ~ w | g + [x ~ z1]", "square brackets"),
        ("y ~ w * [x ~ z1]", "must be added"),
        ("y ~ w + [x ~ ]", "no variable"),
        ("y ~ w + [1 ~ z1]", "no variable"),
        ("~ w + [x ~ z1]", "no response"),
        ("y ~ w + [x ~ x + z1]", "x is both endogenous and an instrument"),
        ("y ~ x + [x ~ z1]", "x is both endogenous and a control"),
        ("y ~ w + [x ~ w + z1]", "w is both a control and an excluded"),
        ("y ~ w + [x ~ z9]", "z9"),
        ("y ~ [x + x2 ~ z1]", "2 endogenous regressors.*only 1 excluded instrument"),
        ("y ~ w + [x ~ z1 + I(2 * z1 + w)]", r"'w', 'z1', 'I\(2 \* z1 \+ w\)'.*collinear"),
        ("y ~ w + [x + I(x + w) ~ z1 + z2]", r"'w', 'x', 'I\(x \+ w\)'.*collinear"),
        ("y ~ w + [x ~ I(g + 0)] | g", "constant within each g"),
        ("y ~ w + [sum ~ z1 + z2]", "'sum' is an exact function.*Move it to the controls"),
        ("sum ~ w + [x ~ z1 + z2]", "response is an exact function"),
        ("I(2 * x + w) ~ w + [x ~ z1]", "fit its response exactly"),
        ("y ~ [unmoved ~ z1]", "do not identify unmoved"),
        ((DATA.y, DATA.x), "as a formula"),
    ],
    ids=lambda value: value if isinstance(value, str) else "pair",
)
def test_refused_models(formula, match):
    unmoved = ts.ols("x ~ z1", DATA).resid
    with refused(match):
        ts.iv(formula, DATA.assign(sum=DATA.z1 + DATA.z2, unmoved=unmoved))


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"estimator": "gmm"}, "estimator"),
        ({"cov": "ewc"}, "cov"),
        ({"cov": "cr1"}, "cluster="),
        ({"cov": "hc1", "cluster": "g"}, "takes no clusters"),
        ({"cluster": ["g", "t"]}, "two-way"),
        ({"cluster": DATA.g % 2}, "2 clusters for 2 excluded instruments"),
    ],
)
def test_refused_options(options, match):
    with refused(match):
        ts.iv(TWO, DATA, **options)


def test_too_few_rows():
    with refused("4 rows for 2 controls and 2 instruments"):
        ts.iv(TWO, DATA.head(4))


def test_a_control_needs_one_more_cluster():
    with warned("only 3 clusters"):
        fit = ts.iv(TWO, DATA, cluster=DATA.g % 3)
    assert 0 < fit.test("x = 1", method="asymptotic").pvalue <= 1
    with refused("3 instruments, with the controls"):
        fit.test("w = 0")


def test_a_function_of_an_endogenous_regressor_among_the_controls():
    with warned(r"I\(x \*\* 2\) is taken as exogenous, but is built from x"):
        ts.iv("y ~ I(x**2) + [x ~ z1]", DATA)


def test_lags_follow_the_panel():
    fit = ts.iv("y ~ lag(y) + [x ~ z1 + lag(x, 2)]", DATA, unit="g", time="t")
    assert fit.nobs == 60 and "lag(y), is taken as exogenous" in text(fit.summary(terms="x"))


def test_a_missing_instrument_costs_its_row():
    with warned("z2 is missing"):
        fit = ts.iv(TWO, DATA.assign(z2=DATA.z2.mask(DATA.index == 7)))
    assert_allclose(fit.coef, ts.iv(TWO, DATA.drop(7)).coef)


def test_many_instruments_warn_of_low_power():
    formula = "y ~ [x ~ z1 + z2 + z3 + z4]"
    with warned("little power.*fewer instruments, or cov='classical'"):
        ts.iv(formula, DATA.head(20)).test("x = 0")
    ts.iv(formula, DATA.head(20), cov="classical").test("x = 0")
    with warned("no power"):
        row = ts.iv(formula, DATA, cluster=(DATA.g - 9).clip(0)).tidy(terms="x").iloc[0]
    assert (row.p_value, row.conf_set) == (1, ((-np.inf, np.inf),))


def test_leverage_one():
    data = DATA.assign(lone=DATA.index == 5)
    with refused("depends on row 5.*leverage 1"):
        ts.iv("y ~ w + [x ~ z1 + lone]", data).test("x = 1")
    assert "n/a" in text(ts.iv("y ~ w + [x ~ z1 + lone]", data))
    ts.iv("y ~ w + [x ~ z1 + lone]", data, cov="classical").test("x = 1")
    with warned("'lone = 0' cannot be tested.*row 5"):
        found = ts.iv("y ~ w + lone + [x ~ z1 + z2]", data).tidy().set_index("term").p_value
    assert np.isnan(found["lone"])
    assert_allclose(found.drop("lone"), ts.iv(TWO, DATA.drop(5)).tidy().p_value)


def test_an_instrument_that_rests_on_one_cluster():
    with refused("rests on one cluster, 4"):
        ts.iv("y ~ [x ~ I(g == 4)]", DATA, cluster="g").test("x = 1")


def test_dependent_first_stage_errors_are_valid():
    """As where experience is age less schooling, and age is an instrument."""
    data = DATA.assign(experience=DATA.z3 - DATA.x - 6)
    for estimator in ("2sls", "liml"):
        fit = ts.iv("y ~ w + [x + experience ~ z1 + z2 + z3]", data, estimator=estimator)
        same = ts.iv("y ~ w + z3 + [x ~ z1 + z2]", data, estimator=estimator)
        for own, other, method in (("experience", "z3", "auto"), ("x - experience", "x", "ar")):
            found, expected = fit.estimate(own, method=method), same.estimate(other, method=method)
            assert_allclose(found.estimate, expected.estimate)
            assert_allclose(found.conf_set, expected.conf_set, rtol=1e-6)


def test_an_empty_set():
    fit = ts.iv(TWO, DATA.assign(y=DATA.y + 9 * (DATA.z1 - DATA.z2)))
    with warned("rejects every other value too.*overidentification"):
        row = fit.tidy(terms="x", method="ar").iloc[0]
    assert row.conf_set == () and np.isnan([row.conf_low, row.conf_high]).all()
    summary = fit.summary(terms="x", method="ar")
    for shown in (str(summary), summary.to_latex(), summary.to_html(), summary.to_csv()):
        assert "empty" in shown
    assert fit.overidentification().pvalue < 1e-4
    assert "check of over-identification" in text(summary)
    assert fit.check().tidy().set_index("check").failed["over-identification"]


@quietly
def test_two_rays_are_never_shown_as_an_interval():
    fit = ts.iv(KLEIN, ts.datasets.klein())
    assert fit.confint(terms="p").to_numpy().tolist() == [[-np.inf, np.inf]]
    summary = fit.summary(terms="p")
    assert "-inf 0.2077 or 0.4435 inf" in text(summary) and "too weak to bound" in text(summary)
    assert "(-inf, 0.2077] U [0.4435, inf)" in summary.to_markdown(wide=True).replace("\\", "")
    assert "] U [0.4434" in summary.to_csv()
    assert len(json.loads(summary.to_json())["coefficients"][0]["conf_set"]) == 2


@quietly
def test_an_estimate_outside_its_set():
    fit = ts.iv("y ~ w + [x ~ z1 + z2 + z3 + z4]", panel(strength=0.2))
    row = fit.tidy(terms="x", level=0.1).iloc[0]
    assert row.conf_set and not any(low <= row.estimate <= high for low, high in row.conf_set)
    shown = text(fit.summary(terms="x", level=0.1))
    assert "outside its confidence set" in shown and "fuller" in shown


def test_one_sided_and_joint_tests():
    fit = ts.iv(TWO, DATA)
    with refused("No one-sided test.*method='uncorrected'"):
        fit.test("x = 1", alternative="less")
    with warned("assumes strong instruments"):
        fit.test("x = 1", alternative="less", method="uncorrected")
    with warned("assumes strong instruments"):
        fit.test("x = 1, w = 0", method="uncorrected")
    with warned("leave an endogenous coefficient free"):
        assert fit.test("Intercept = 1, w = 0.5").method == "ar"
    assert fit.test("x = 1, w = 0.5").method == "ar"
    with refused("draw nothing"):
        fit.test("x = 1", resample="signs")
    assert list(fit.test("x = 1").compare().method) == [
        "uncorrected",
        "asymptotic",
        "ar",
        "analytic",
    ]


def test_functions_that_are_not_linear_warn():
    fit = ts.iv(TWO, DATA)
    assert fit.estimate("x + w").method == "analytic"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit.estimate("w / x").method == "analytic"  # Fieller's set inverts linear tests.
    with warned("assumes strong instruments"):
        fit.estimate("x * w")
    with warned("assumes strong instruments"):
        fit.test("x * w = 0.5")


def test_a_just_identified_model_has_no_restrictions_to_test():
    fit = ts.iv(ONE, DATA)
    with refused("just identified"):
        fit.overidentification()
    assert fit.test("x = 1").method == "ar" and "Over-identification" not in text(fit)


def test_a_pickled_fit_tests_and_predicts():
    fit = ts.iv(f"{TWO} | t", DATA, estimator="fuller", cluster="g", weights="pop")
    loaded = pickle.loads(pickle.dumps(fit))
    assert loaded.summary().to_json() == fit.summary().to_json()
    assert_allclose(loaded.predict(DATA[["w", "x", "t"]]), fit.predict())


def test_a_system_warns_of_weak_identification():
    equations = {
        "c": "c ~ p + p_lag + w",
        "i": "i ~ p + p_lag + k_lag",
        "w1": "w1 ~ x + x_lag + trend",
    }
    identities = ["x = c + i + g", "p = x - tax - w1", "w = w1 + w2"]
    fit = ts.simultaneous(equations, ts.datasets.klein(), identities=identities, estimator="2sls")
    with warned(r"equation c \(F = 3.65\).* i \(F = 1.93\).* w1 \(F = 5.27\).*iv\(\)"):
        fit.test("[c]p = 0", method="asymptotic")
    assert "instruments are weak" in text(fit.summary(method="asymptotic"))
    market = {"demand": "q ~ p + d", "supply": "q ~ p + f + trend"}
    strong = ts.simultaneous(market, ts.datasets.kmenta(), endogenous=["q", "p"])
    strong.test("[supply]p = 0")
    assert [round(own.F) for own in strong._strengths] == [88, 256]


@pytest.mark.parametrize("estimator", ["2sls", "liml"])
def test_a_system_says_when_it_is_least_squares(estimator):
    with warned(r"y has no endogenous regressor.*least squares.*iv\("):
        ts.simultaneous(["y ~ w + x"], DATA, estimator=estimator)
    fit = ts.simultaneous(["y ~ w + x", "x ~ w + z1"], DATA, estimator=estimator)
    assert "Equation x has no endogenous" in text(fit.summary(method="asymptotic"))


def test_tables_of_several_models_and_forecasts():
    fit = ts.iv(KLEIN, ts.datasets.klein())
    shown = text(ts.table({"IV": fit}, terms="p"))
    assert "(-inf, 0.2077] U [0.4435, inf)" in shown and "First-stage F 3.132, 17.56" in shown
    with warned("take p, w to be set from outside"):
        found = fit.forecast(ts.datasets.klein().tail(2))
    assert_allclose(found.forecast, fit.predict()[-2:])
