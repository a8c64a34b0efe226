"""Against a dense calculation, against `ols`, and against what must not change a result."""

import numpy as np
import pytest
from iv_data import panel
from numpy.testing import assert_allclose
from textbook_cluster import dummies
from textbook_iv import Textbook, k_class, orthonormal

import truesize as ts

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
DATA = panel()
BOTH = "y ~ w + [x + x2 ~ z1 + z2 + z3]"
LAYOUTS = [
    ([], {}),
    ([], {"weights": "pop"}),
    ([], {"cluster": "g"}),
    (["g"], {}),
    (["g", "t"], {"cluster": "g", "weights": "pop"}),
]


def fitted(formula, effects, **options):
    return ts.iv(formula + f" | {' + '.join(effects)}" * bool(effects), DATA, **options)


def columns(names, options):
    roots = np.sqrt(DATA[["pop"]].to_numpy()) if "weights" in options else 1.0
    return (DATA[names].to_numpy() if isinstance(names, list) else names) * roots


@pytest.mark.parametrize(("effects", "options"), LAYOUTS, ids=str)
@pytest.mark.parametrize(
    ("endogenous", "excluded"),
    [(["x"], ["z1"]), (["x"], ["z1", "z2", "z3", "z4"]), (["x", "x2"], ["z1", "z2", "z3"])],
    ids=str,
)
def test_tests_of_a_regressor_and_of_a_control(endogenous, excluded, effects, options):
    formula = f"y ~ w + [{' + '.join(endogenous)} ~ {' + '.join(excluded)}]"
    fit, y = fitted(formula, effects, **options), columns(["y"], options)
    fixed = columns(dummies(DATA, effects), options)
    clusters = DATA.g.to_numpy() if "cluster" in options else None
    X, Z, w = (columns(names, options) for names in (endogenous, excluded, ["w"]))
    for term, book in (
        ("x", Textbook(y, X, np.hstack([fixed, w]), Z, clusters)),
        ("w", Textbook(y, np.hstack([w, X]), fixed, np.hstack([w, Z]), clusters)),
    ):
        for value, method in [
            (0.7, "analytic"),
            (-3, "analytic"),
            (0.2, "ar"),
            (1.5, "asymptotic"),
        ]:
            found = fit.test(f"{term} = {value}", method=method)
            assert_allclose(found.pvalue, book.pvalue(value, method), rtol=1e-6)
        assert_allclose([found.details[n] for n in "KJr"], book.statistics(1.5), 1e-7, 1e-12)


@pytest.mark.parametrize(("effects", "options"), LAYOUTS, ids=str)
@pytest.mark.parametrize("estimator", ["2sls", "liml", "fuller"])
def test_estimates_and_standard_errors(estimator, effects, options):
    fit = fitted(BOTH, effects, estimator=estimator, **options)
    y, X, Z = (columns(names, options) for names in (["y"], ["x", "x2"], ["z1", "z2", "z3"]))
    W = np.hstack([orthonormal(columns(dummies(DATA, effects), options)), columns(["w"], options)])
    coef, both = k_class(y[:, 0], X, W, Z, fit.kappa), np.hstack([W, X])
    assert_allclose(fit.coef[-3:], coef[-3:], rtol=1e-9)
    e, exogenous = y[:, 0] - both @ coef, orthonormal(np.hstack([W, Z]))
    assert_allclose(columns(fit.resid.to_numpy()[:, None], options)[:, 0], e, atol=1e-9)
    assert_allclose(fit.predict() + fit.resid, DATA.y)
    projected = exogenous @ (exogenous.T @ both)
    bread = np.linalg.inv(both.T @ (both - fit.kappa * (both - projected)))
    M = np.eye(len(y)) - projected @ np.linalg.pinv(projected)
    labels = DATA.g.to_numpy() if "cluster" in options else np.arange(len(y))
    rows = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    scores = [projected[g].T @ np.linalg.pinv(M[np.ix_(g, g)], 1e-9) @ e[g] for g in rows]
    factor = 1 - ("cluster" in options) / len(rows)
    changes = (np.array(scores) @ bread)[:, -3:]
    assert_allclose(fit.cov.to_numpy()[-3:, -3:], factor * changes.T @ changes, rtol=1e-7)


@pytest.mark.parametrize(
    "options",
    [{"cov": cov} for cov in ("hc3", "hc2", "hc1", "hc0", "classical")]
    + [{"cluster": "g", "cov": cov, "weights": "pop"} for cov in ("cr3", "cr2", "cr1")],
    ids=str,
)
def test_fixing_every_endogenous_coefficient_is_a_test_of_least_squares(options):
    fit = ts.iv(BOTH, DATA, **options)
    plain = ts.ols("I(y - x + 0.5 * x2 - 0.4 * w) ~ w + z1 + z2 + z3", DATA, **options)
    for control, own in (("", ""), (", w = 0.4", ", w = 0")):
        expected = plain.test(f"z1 = z2 = z3 = 0{own}", method="analytic").pvalue
        found = fit.test(f"x = 1, x2 = -0.5{control}")
        assert (found.method, found.pvalue) == ("ar", pytest.approx(expected, rel=1e-8))


def test_a_combination_is_one_coefficient_of_the_rewritten_model():
    fit = ts.iv(BOTH, DATA)
    for text, formula in (
        ("x + 2 * x2", "y ~ w + [x + I(x2 - 2 * x) ~ z1 + z2 + z3]"),
        ("x - 3 * w", "y ~ [x + I(w + 3 * x) + x2 ~ w + z1 + z2 + z3]"),
    ):
        found, expected = fit.estimate(text), ts.iv(formula, DATA).estimate("x")
        for name in ("estimate", "std_error", "pvalue", "conf_set"):
            assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-7)


def test_units_and_the_order_of_rows_change_nothing():
    moved = DATA.assign(y=DATA.y * 1e8, x=DATA.x * 1e-6 + 1, w=DATA.w + 2e4, z1=DATA.z1 * 1e9)
    moved = moved.assign(z2=moved.z2 + 1e6).sample(frac=1, random_state=0)
    for options in ({"estimator": "liml"}, {"cluster": "g"}):
        fits = [ts.iv(BOTH, data, **options) for data in (DATA, moved)]
        before, after = (fit.tidy(terms=["w", "x", "x2"]) for fit in fits)
        for name, unit in (("p_value", 1), ("p_uncorrected", 1), ("conf_low", [1e8, 1e14, 1e8])):
            assert_allclose(after[name], before[name] * unit, rtol=1e-6)
        assert_allclose(fits[0].first_stage(), fits[1].first_stage(), rtol=1e-6)


def test_a_tiny_error_costs_no_accuracy():
    fitted_part = DATA.x - DATA.x2
    sharp = DATA.assign(y=fitted_part + 1e-8 * (DATA.y - fitted_part))
    found, expected = (ts.iv(BOTH, data).test("x = 1, x2 = -1").pvalue for data in (sharp, DATA))
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_a_set_holds_the_values_that_its_test_accepts(seed):
    fit = ts.iv(BOTH, panel(seed, strength=0.1 * seed, units=8))
    method, level = ("auto", "ar", "asymptotic")[seed % 3], (0.95, 0.8)[seed % 2]
    for row in fit.tidy(method=method, level=level).itertuples():
        ends = [end for piece in row.conf_set for end in piece if np.isfinite(end)]
        for end in ends:
            assert fit.test(f"{row.term} = {end}", method=method).pvalue == pytest.approx(1 - level)
        for value in row.estimate + row.std_error * np.tan(np.linspace(-1.57, 1.57, 23)):
            is_accepted = fit.test(f"{row.term} = {value}", method=method).pvalue > 1 - level
            assert is_accepted == any(low <= value <= high for low, high in row.conf_set)


def test_a_very_large_statistic_has_a_very_small_pvalue():
    fit = ts.iv("y ~ w + x2 + [x ~ z1 + z2 + z3]", panel(strength=1e5, units=200))
    for method in ("auto", "ar", "asymptotic", "uncorrected"):
        pvalues = [fit.test(f"x = {value}", method=method).pvalue for value in (1.001, 1e3, 1e300)]
        assert all(0 <= pvalue < 1e-100 for pvalue in pvalues)
