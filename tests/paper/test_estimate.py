"""Functions of the coefficients: against Fieller's formula, an optimiser, and their own tests."""

import json
import math
import pickle

import numpy as np
import pytest
from every_family import FAMILIES, sample_data
from numpy.testing import assert_allclose
from scipy import optimize, stats

import truesize as ts

DATA = sample_data()
CLASSICAL = ts.ols("y ~ x + z + w + t + unit", DATA, cov="classical")
MODELS = {
    **FAMILIES,
    "clusters": lambda data: ts.ols("y ~ x + z | unit", data, cluster="period"),
    "reml": lambda data: FAMILIES["sur ar1"](data, estimator="reml"),
    "lag": lambda data: ts.ols("y ~ lag(y) + x + z", data, time="t"),
    "iv": lambda data: ts.iv("y ~ x + z + [y2 ~ w]", data),
}


def fieller(top, bottom, level):
    """The roots of (a - c b)^2 = t^2 var(a - c b), and whether the set lies between them."""
    coef, cov = CLASSICAL.coef[[top, bottom]], CLASSICAL.cov.loc[[top, bottom], [top, bottom]]
    form = np.outer(coef, coef) - stats.t.ppf((1 + level) / 2, 42) ** 2 * cov.to_numpy()
    roots = np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]])
    if np.iscomplexobj(roots):
        return [(-np.inf, np.inf)]
    low, high = sorted(roots)
    return [(low, high)] if form[1, 1] > 0 else [(-np.inf, low), (high, np.inf)]


def test_a_ratio_has_fiellers_set():
    shapes = set()
    for top in CLASSICAL.coef.index:
        for bottom in CLASSICAL.coef.index.drop(top):
            found = CLASSICAL.estimate(f"{top} / {bottom}")
            assert_allclose(found.conf_set, fieller(top, bottom, 0.95), rtol=1e-8)
            shapes.add((len(found.conf_set), math.isinf(found.conf_low)))
    assert shapes == {(1, False), (1, True), (2, True)}


@pytest.mark.filterwarnings("ignore:Inference on a function")
@pytest.mark.parametrize("model", MODELS)
def test_a_set_holds_the_values_that_the_test_accepts(model):
    fit, options = MODELS[model](DATA), {"draws": 99, "seed": 2}
    for text in ("x + 2*z - 1", "x / z", "x * z"):
        found = fit.estimate(text, level=0.9, **options)
        assert found.pvalue == fit.test(f"{text} = 0", **options).pvalue
        step = 1e-3 * found.std_error
        for end, outward in ((found.conf_low, -step), (found.conf_high, step)):
            inner, outer = (fit.test(f"{text} = {end + s}", **options) for s in (-outward, outward))
            assert inner.pvalue > 0.1 >= outer.pvalue
    own, row = fit.estimate("x", **options), fit.tidy(terms="x", **options).iloc[0]
    assert (own.conf_set, own.pvalue) == (row.conf_set, row.p_value)
    for alternative in ("two-sided", *["greater"] * (model != "iv")):
        texts = ("1 / (1 - x - z) = -2", "x + z = 1.5")
        first, second = (fit.test(text, alternative=alternative, **options) for text in texts)
        assert first.pvalue == pytest.approx(second.pvalue)


@pytest.mark.parametrize(
    ("text", "inverse"),
    [("exp(x)", np.log), ("log(x)", np.exp), ("sqrt(x)", np.square), ("x^3", np.cbrt)],
)
def test_a_rising_function_maps_the_interval(text, inverse):
    found = CLASSICAL.estimate(text)
    assert_allclose(inverse(found.conf_set[0]), CLASSICAL.confint().loc["x"], rtol=1e-7)


def test_the_edge_of_a_domain():
    weak = "w" if CLASSICAL.coef["w"] > 0 else "-w"
    low, high = CLASSICAL.estimate(weak, level=0.9999).conf_set[0]
    assert low < 0
    found = CLASSICAL.estimate([f"log({weak})", f"sqrt({weak})"], level=0.9999)
    assert_allclose(found.conf_low, [-np.inf, 0], atol=1e-4)
    assert_allclose(found.conf_high, [np.log(high), np.sqrt(high)], rtol=1e-7)


@pytest.mark.parametrize("value", [-0.3, 0.01, 0.2, 1.5, 30])
def test_the_nearest_point_is_an_optimisers(value):
    coef, inverse = CLASSICAL.coef[["x", "z"]], np.linalg.inv(CLASSICAL.cov.iloc[1:3, 1:3])

    def square(x):
        gap = np.array([x, value / x]) - coef
        return gap @ inverse @ gap

    sides = [(1e-4, 20), (-20, -1e-4)]
    least = min(optimize.minimize_scalar(square, bounds=own).fun for own in sides)
    result = CLASSICAL.test(f"x * z = {value}")
    assert result.details["distance"] ** 2 == pytest.approx(least, rel=1e-5)
    root = math.sqrt(least) / result.details["stretch"]
    assert result.pvalue == pytest.approx(2 * stats.t.sf(root, 42), rel=1e-4)
    assert CLASSICAL.test(f"x = {value} / z").pvalue == pytest.approx(result.pvalue, rel=1e-4)


def test_the_usual_methods_are_the_delta_method():
    slopes, found = (
        CLASSICAL.coef[["z", "x"]].to_numpy(),
        CLASSICAL.estimate("x*z", method="asymptotic"),
    )
    error = math.sqrt(slopes @ CLASSICAL.cov.iloc[1:3, 1:3] @ slopes)
    assert (found.estimate, found.std_error) == pytest.approx((slopes.prod(), error))
    assert_allclose(found.conf_set, [stats.norm.interval(0.95, slopes.prod(), error)])
    assert CLASSICAL.test("x*z = 0").statistic == pytest.approx(slopes.prod() / error)


def test_a_sum_of_squares_allows_for_its_curvature():
    result = CLASSICAL.test("x^2 + z^2 + w^2 = 0")
    assert result.details["stretch"] == pytest.approx(math.sqrt(3), rel=0.2)
    assert result.details["distance"] ** 2 == pytest.approx(3 * CLASSICAL.test("x=z=w=0").statistic)
    assert result.pvalue < 1e-3


def test_units_and_spelling_do_not_matter():
    scaled = ts.ols("y ~ x + z", DATA.assign(x=DATA.x * 1e9, z=DATA.z * 1e-6))
    plain = ts.ols("y ~ x + z", DATA)
    for text, factor in (("x / z", 1e-15), ("x * z", 1e-3)):
        assert_allclose(
            scaled.estimate(text).conf_set,
            np.multiply(plain.estimate(text).conf_set, factor),
            rtol=1e-6,
        )
    expected = plain.estimate("(x + Intercept) / z").conf_set
    for text in ("x/z + Intercept/z", "1 + (x + Intercept - z) * z / z^2"):
        assert_allclose(plain.estimate(text).conf_set, expected, rtol=1e-9)


def test_several_give_one_table():
    fit = FAMILIES["sur"](DATA)
    found = fit.estimate({"a_b": "1 / (1 - z)", "level": "2 * Intercept"}, method="analytic")
    assert list(found.estimate.index) == ["a_b", "[y]level", "[y2]level"]
    assert found.estimate["[y2]level"] == 2 * fit.coef["[y2]Intercept"]
    assert math.isnan(found.pvalue["a_b"]) and found.conf_high["a_b"] == np.inf
    assert "do not bound" in str(found) and r"a\_b" in found.to_latex()
    assert len(json.loads(found.to_json())["coefficients"][0]["conf_set"]) == 2
    assert pickle.loads(pickle.dumps(found)).tidy().equals(found.tidy())


def test_restrictions_imposed_on_the_fit():
    fit = ts.sur(["y ~ x + z", "y2 ~ x + z"], DATA, common="all", restrict="[y]Intercept = 1")
    assert fit.test("x * z = 0.3", draws=39).restrictions == 1
    common, own = (fit.estimate(text, method="analytic") for text in ("x / z", "[y2]x / [y2]z"))
    assert common.conf_low == pytest.approx(own.conf_low)
    with pytest.warns(ts.TruesizeWarning, match="already settle"):
        settled = fit.estimate("[y]x - [y2]x + 3")
    assert settled.estimate == pytest.approx(3) and settled.conf_set is None
    ratio, plain = (fit.estimate(t, method="analytic") for t in ("[y]x / [y]Intercept", "[y]x"))
    assert_allclose(ratio.conf_set, plain.conf_set, rtol=1e-7)
    with pytest.warns(ts.TruesizeWarning):
        assert fit.estimate("[y]x / [y2]x").conf_set is None


@pytest.mark.parametrize(
    ("verb", "text", "words"),
    [
        ("estimate", "x / z = 1", "is a hypothesis"),
        ("estimate", "x / (z - z)", "undefined"),
        ("estimate", "log(-x)", "undefined"),
        ("estimate", "x / x", "constant"),
        ("estimate", "x * ", "Cannot read"),
        ("estimate", "", "Cannot read"),
        ("estimate", "3", "Cannot read"),
        ("estimate", "x / zz", "Did you mean"),
        ("estimate", [], "as text"),
        ("estimate", {"two": "x, z"}, "several"),
        ("test", "exp(x) = -1", "No coefficients"),
        ("test", "sqrt(x) = -1", "No coefficients"),
        ("test", "1 / x = 0", "No coefficients"),
        ("test", "x * z = 1, x * z = 2", "No coefficients"),
        ("true_size", "x * z = 1", "not linear"),
    ],
)
def test_refusals(verb, text, words):
    with pytest.raises(ts.TruesizeError, match=words):
        getattr(CLASSICAL, verb)(text)


def test_a_long_run_effect_near_a_unit_root_is_unbounded():
    data = DATA.assign(y=(DATA.y - DATA.y.mean()).cumsum())
    found = ts.ols("y ~ lag(y) + z", data, time="t").estimate("z / (1 - lag(y))", draws=199)
    (low, first), (second, high) = found.conf_set
    assert (low, high) == (found.conf_low, found.conf_high) == (-np.inf, np.inf)
    assert first < 0 < second and "do not bound" in str(found)


def test_the_ends_rest_on_all_draws():
    fit = FAMILIES["sur"](DATA)
    found = fit.estimate("z / x")
    for end, outward in ((found.conf_low, -1e-3), (found.conf_high, 1e-2)):
        inner, outer = (fit.test(f"z / x = {end + s}").pvalue for s in (-outward, outward))
        assert inner > 0.05 >= outer
