"""Every route through the core, against dense matrices with explicit dummies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from textbook_cluster import Textbook, dummies, panel

import truesize as ts
from truesize._base.engine import Errors, Run
from truesize._study import Request

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
TERMS = ["x", "z"]
LAYOUTS = {
    "no effects": ((30, 6, 7), [], "state"),
    "nested": ((30, 6, 7), ["unit"], "state"),
    "nested and crossed": ((30, 6, 7), ["unit", "year"], "state"),
    "two nested": ((30, 6, 5), ["unit", "state:year", "year"], "state"),
    "nested in a crossed component": ((45, 5, 5), ["unit", "state:year", "industry:year"], "state"),
    "several crossed components": ((30, 6, 3), ["unit", "state:year"], "unit"),
    "crossed alone": ((30, 6, 7), ["year"], "state"),
    "workers and firms": ((90, 3, 7), ["unit", "firm", "year"], "unit"),
    "many small clusters": ((150, 3, 7), ["unit", "year"], "unit"),
    "large crossed effect": ((140, 4, 7), ["unit", "year"], "year"),
    "rows": ((20, 5, 4), ["unit", "year"], None),
}


def fitted(data, effects, cluster, terms=TERMS, **options):
    formula = f"y ~ {' + '.join(terms)}" + f" | {' + '.join(effects)}" * bool(effects)
    return ts.ols(formula, data, cluster=cluster, **options)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_covariances_and_degrees_of_freedom(layout, weights):
    shape, effects, cluster = LAYOUTS[layout]
    data, kind = panel(*shape), "cr" if cluster else "hc"
    data = data.loc[fitted(data, effects, cluster).resid.index]
    book = Textbook(data, TERMS, effects, data[cluster] if cluster else data.index, weights)
    count = len(book.rows)
    for number, nu, factor in [(0, 0, 1), (2, 0.5, 1), (3, 1, 1 - bool(cluster) / count)]:
        fit = fitted(data, effects, cluster, weights=weights, cov=f"{kind}{number}")
        assert_allclose(fit.cov.loc[TERMS, TERMS], book.cov(nu) * factor, rtol=1e-8)
    assert_allclose(fit.coef[TERMS], book.coef, rtol=1e-9)
    assert_allclose(fit.test("x = z").details["df"], book.df(np.array([[1, -1]])), rtol=1e-8)
    joint = fit.test("x = z = 0", method="analytic")
    assert_allclose(joint.details["df"], book.df(np.eye(2)), rtol=1e-8)
    assert fit._model.residual_df == len(data) - np.linalg.matrix_rank(book.Z)
    assert_allclose(fit.predict(data), data.y - fit.resid, atol=1e-9)
    assert_allclose(fit.predict(), data.y - fit.resid, atol=1e-9)


def test_cr3_is_the_jackknife():
    data, effects = panel(30, 6, 7), ["unit", "year"]
    expected = Textbook(data, TERMS, effects, data.state, "w").jackknife()
    assert_allclose(fitted(data, effects, "state", weights="w").cov, expected, rtol=1e-8)


def test_cr1_counts_crossed_effects_by_their_rank():
    data, effects = panel(45, 5, 5), ["unit", "year", "industry:year", "firm"]
    book, n = Textbook(data, TERMS, effects, data.state), len(data)
    counted = 2 + np.linalg.matrix_rank(dummies(data, effects[1:]))
    expected = book.cov(0) * 5 / 4 * (n - 1) / (n - counted)
    assert_allclose(fitted(data, effects, "state", cov="cr1").cov, expected, rtol=1e-8)


def test_two_ways():
    data, effects = panel(30, 6, 7), ["unit", "year"]
    keys = [data.state, data.year, data.state * 10_000 + data.year]
    books = [Textbook(data, TERMS, effects, key, "w") for key in keys]
    H = np.array([[1.0, 2.0]])
    a, b, cells = ((H @ own.cov(1) @ H.T).item() * (1 - 1 / len(own.rows)) for own in books)
    found = fitted(data, effects, ["state", "year"], weights="w").test("x + 2*z = 0")
    assert_allclose(found.statistic, (H @ books[0].coef).item() / max(a + b - cells, a, b) ** 0.5)
    assert_allclose(found.details["df"], min(own.df(H) for own in books[:2]))


@pytest.mark.parametrize("variant", ["wcr-b", "wcr-s", "wcr-c"])
@pytest.mark.parametrize(("cluster", "units"), [("state", 20), ("year", 140)])
def test_bootstrap_on_every_vector_of_webb_weights(variant, cluster, units):
    data, effects = panel(units, 4, 4), ["unit", "year"]
    points = [sign * np.sqrt(square) for sign in (1, -1) for square in (0.5, 1, 1.5)]
    book = Textbook(data, TERMS, effects, data[cluster], "w")
    fit = fitted(data, effects, cluster, weights="w", bootstrap=variant)
    for H, h in [(np.array([[1.0, 0.0]]), [0.2]), (np.eye(2), [0.2, 0.1])]:
        found = fit.test((H, h), method="bootstrap", draws=6**4)
        assert found.details["every_pattern"]
        assert_allclose(found.pvalue, book.wild(H, h, variant, points))


def test_tilted_and_exact_laws_match_errors_drawn_row_by_row():
    data, effects, terms = panel(24, 5, 8), ["unit", "year"], ["law", "z"]
    book, fit = Textbook(data, terms, effects, data.state), fitted(data, effects, "state", terms)
    errors, H = np.random.default_rng(0).normal(size=(20_000, len(data))), np.eye(2)
    shares = (np.linalg.qr(book.weights.T)[0] ** 2).sum(1)
    sd = np.sqrt(np.bincount(data.state, shares))[data.state]
    joint = fit.test((H, fit.coef - 1.5 * fit.se), draws=19_999)
    drawn = book.wald(H, errors * sd, 1) * 8 / 7 / 2
    assert abs(joint.details["p_tilted"] - np.mean(drawn >= joint.statistic)) < 0.018
    single = fit.test((H[:1], fit.coef.law - 2 * fit.se.law), method="exact")
    assert abs(single.pvalue - np.mean(book.wald(H[:1], errors, 1) * 8 / 7 >= 4)) < 0.007


@pytest.mark.parametrize(
    ("cluster", "cov"),
    [
        ("state", "cr3"),
        ("state", "cr1"),
        (["state", "year"], "cr3"),
        (None, "hc2"),
        (None, "classical"),
    ],
)
def test_a_study_computes_the_statistic_of_a_real_fit(cluster, cov):
    data, options = panel(20, 5, 5).sort_values(["state", "unit"]), {"cov": cov, "weights": "w"}
    fit = fitted(data, ["unit", "year"], cluster, **options)
    truth = {"variances": 1.0} | ({"correlation": 0.0} if cluster else {})
    sampler = fit._sampler(fit._hypothesis("x = 0"), Request(truth=truth))
    shocks = sum(way.count for way in fit._sample.clusters)
    errors = np.random.default_rng(1).normal(size=len(data) + shocks)
    found = sampler.simulate(np.array([0.4]), Errors(given=errors), None, Run(0, 1)).statistic
    data["y"] = 0.4 * data.x + errors[: len(data)] / np.sqrt(data.w / data.w.mean())
    assert_allclose(
        found, fitted(data, ["unit", "year"], cluster, **options).test("x = 0").statistic
    )


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    "options",
    [{"cov": cov} for cov in ("hc0", "hc1", "hc3", "classical", "pcse")]
    + [{"cov": "pcse", "rho": 0.4}],
    ids=str,
)
def test_absorbing_equals_dummies(options, weights):
    data, options = panel(8, 12, 4, kept=1), {"unit": "unit", "time": "year", **options}
    absorbed = ts.ols("y ~ x + z | unit + year", data, weights=weights, **options)
    explicit = ts.ols("y ~ x + z + C(unit) + C(year)", data, weights=weights, **options)
    assert list(absorbed.coef.index) == TERMS
    assert_allclose(absorbed.cov, explicit.cov.loc[TERMS, TERMS], rtol=1e-8)
    assert_allclose(absorbed.test("x = 0.2").pvalue, explicit.test("x = 0.2").pvalue, rtol=1e-7)
    assert_allclose(absorbed.resid, explicit.resid, atol=1e-9)
    assert_allclose(absorbed.predict(data[:9]), explicit.predict(data[:9]))
    years = absorbed.effects["year"]
    assert_allclose(years[2005] - years[2000], explicit.coef["C(year)[T.2005]"])


@pytest.mark.parametrize("cov", ["hc3", "classical", "ewc", "newey-west", "pcse"])
def test_weights_multiply_rows(cov):
    data = panel(6, 10, 3, kept=1)
    options = {"cov": cov} | ({"unit": data.unit, "time": data.year} if cov == "pcse" else {})
    roots, X = np.sqrt(data.w.to_numpy()), np.c_[np.ones(len(data)), data.x]
    weighted = ts.ols("y ~ x", data, weights="1e9 * w", **options)
    plain = ts.ols((data.y.to_numpy() * roots, X * roots[:, None]), **options)
    assert_allclose(weighted.tidy().p_value, plain.tidy().p_value, rtol=1e-7)
    assert_allclose(weighted.se, plain.se)
    assert_allclose(np.sort(weighted.resid), np.sort(data.y - X @ plain.coef))


def test_a_large_problem_bounds_the_degrees_of_freedom_closely():
    data = panel(2_500, 8, 5, kept=1)
    found = ts.ols("y ~ x | unit", data).test("x = 0").details
    # With one balanced effect and no other regressor, the sum over pairs has a closed form.
    v = data.x - data.groupby("unit").x.transform("mean")
    v /= np.linalg.norm(v)
    h = 1 / 8 + v**2
    g = v**2 / (1 - h)
    by_unit = ((g / 8).groupby(data.unit).sum() ** 2).sum()
    across = 2 * ((g * v).groupby(data.unit).sum() ** 2).sum() / 8
    exact = 1 / ((g**2 * (1 - 2 * h)).sum() + (g @ v**2) ** 2 + by_unit + across)
    assert found["df_is_lower_bound"]
    assert 0.85 * exact < found["df"] <= exact
