"""Estimates against a textbook likelihood, and their invariances."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from textbook_fiml import MARKET, differences, dynamic_klein, klein, klein_from_1920, loglik, market

import truesize as ts

DATA = ts.datasets.kmenta()
Y, D, F, TREND = DATA[["q", "p"]].to_numpy(), *DATA[["d", "f", "trend"]].to_numpy().T

SYSTEMS = {
    "shared coefficient": (
        ["q = a + b*p + c*d", "p = e + h*q - c*f + k*trend"],
        lambda q, p, a, b, c, e, h, k: [q - a - b * p - c * D, p - e - h * q + c * F - k * TREND],
        {"a": 0, "b": 0, "c": 0, "e": 0, "h": 0, "k": 0},
    ),
    "logarithms throughout": (
        ["log(q) = a + b*log(p) + c*d", "log(p) = e + h*log(q) + k*f"],
        lambda q, p, a, b, c, e, h, k: [
            np.log(q) - a - b * np.log(p) - c * D,
            np.log(p) - e - h * np.log(q) - k * F,
        ],
        {"a": 0, "b": 0, "c": 0, "e": 0, "h": 0, "k": 0},
    ),
    "nonlinear in both": (
        ["q = 100 * exp(a) * (p/100)**b + c*sqrt(d)", "p/100 = e - h*(q/100)**-2 + tanh(k)*f/p"],
        lambda q, p, a, b, c, e, h, k: [
            q - 100 * np.exp(a) * (p / 100) ** b - c * np.sqrt(D),
            p / 100 - e + h * (q / 100) ** -2 - np.tanh(k) * F / p,
        ],
        {"a": -1, "b": -0.5, "c": 6, "e": 2, "h": 1, "k": -0.5},
    ),
}


@pytest.mark.filterwarnings("ignore:The Jacobian")
@pytest.mark.parametrize("name", SYSTEMS)
def test_against_the_textbook_likelihood(name):
    texts, errors, start = SYSTEMS[name]
    fit = market(DATA, dict(zip("AB", texts, strict=True)), start=start)

    def height(coef):
        return loglik(lambda y, a: np.column_stack(errors(*y.T, *a)), Y, coef)

    coef = fit.coef.to_numpy()
    assert fit.loglik == pytest.approx(height(coef), abs=1e-9)
    assert_allclose(differences(height, coef, 1e-7) * fit.se, 0, atol=1e-4)
    elsewhere = coef + 0.02 * fit.se.to_numpy()
    _, gradient, hessian = vars(fit._model.system.derivatives(elsewhere)).values()
    assert_allclose(gradient, differences(height, elsewhere, 1e-7), rtol=1e-4, atol=1e-5)
    slopes = differences(lambda a: fit._model.system.derivatives(a).gradient, elsewhere, 1e-7)
    assert_allclose(hessian, -slopes, rtol=1e-4, atol=1e-4)

    # A restriction across equations, against a general-purpose optimiser.
    result = fit.test("b + 0.5*k = -0.3", method="asymptotic")
    free = np.delete(result.details["restricted_coef"], 1)

    def restricted(rest):
        return -height(np.insert(rest, 1, -0.3 - 0.5 * rest[-1]))

    assert result.statistic == pytest.approx(2 * (fit.loglik + restricted(free)), abs=1e-7)
    assert optimize.minimize(restricted, free).fun > restricted(free) - 1e-7


def test_logarithms_throughout_make_a_linear_system():
    logged = market(DATA, {"d": "log(q) ~ log(p) + d", "s": "log(q) ~ log(p) + f + lag(log(q))"})
    data = DATA.assign(q=np.log(DATA.q), p=np.log(DATA.p))
    plain = market(data, {"d": "q ~ p + d", "s": "q ~ p + f + lag(q)"})
    assert_allclose(logged.coef, plain.coef, rtol=1e-8)
    assert_allclose(logged.predict(dynamic=True), np.exp(plain.predict(dynamic=True)), rtol=1e-8)
    assert logged.overidentification() == pytest.approx(plain.overidentification())


@pytest.mark.filterwarnings("ignore:The Jacobian")
def test_an_identity_that_cannot_be_substituted_out():
    data = DATA.assign(spending=DATA.q * DATA.p)
    options = {"endogenous": ["q", "p", "spending"]}
    fit = market(data, identities="log(spending) = log(q) + log(p)", **options)
    implicit = market(data, identities="spending**2 = (q*p)**2", **options)
    for other in (fit, implicit):
        assert_allclose(other.coef, market().coef, rtol=1e-7)
        assert_allclose(other.se, market().se, rtol=1e-6)
        assert_allclose(other.predict().eval("spending / q / p"), 1, rtol=1e-9)


def test_the_simple_italian_model_is_recovered():
    true = np.array([5, 0.4, 0.4, 3, 0.2, 0.6, 1, 0.3, 0.15])
    generator, periods = np.random.default_rng(1), 2000
    Z = 30 + 5 * generator.standard_normal(periods)
    u = generator.multivariate_normal(np.zeros(3), 0.7 * np.eye(3) + 0.3, periods)
    a1, a2, a3, a4, a5, a6, a7, a8, a9 = true
    A = [[1, 0, 0, -a2], [0, 1, 0, -a5], [0, a9 - a8, 1, -a9], [-1, -1, 1, 1]]
    rows = [np.array([60.0, 8, 15, 83])]
    for t in range(1, periods):
        C, investment, _, income = rows[-1]
        known = np.array([a1 + a3 * C, a4 - a5 * income + a6 * investment, a7]) + u[t]
        rows.append(np.linalg.solve(A, [*known, Z[t]]))
    data = pd.DataFrame(rows, columns=["C", "Inv", "M", "Y"]).assign(Z=Z)
    equations = ["C ~ Y + lag(C)", "Inv ~ I(Y - lag(Y)) + lag(Inv)", "M ~ Inv + I(Y - Inv)"]
    fit = ts.simultaneous(equations, data, identities=["Y = C + Inv + Z - M"])
    assert fit.diagnostics["instruments"] == 5
    assert (np.abs(fit.coef - true) < 3 * fit.se).all()
    assert_allclose(fit.coef.iloc[[1, 2, 4, 5, 7, 8]], true[[1, 2, 4, 5, 7, 8]], atol=0.04)
    assert fit.test((np.eye(9), true)).pvalue > 0.01


def test_just_identified_estimators_coincide():
    equations = {"demand": "q ~ p + d", "supply": "q ~ p + f"}
    fits = [market(DATA, equations, estimator=e) for e in ("fiml", "2sls", "3sls", "liml")]
    for fit in fits[1:]:
        assert_allclose(fit.coef, fits[0].coef, rtol=1e-9)
        assert_allclose(fit.cov, fits[0].cov, rtol=1e-7, atol=1e-12)
    assert fits[0].converged
    with pytest.raises(ts.TruesizeError, match="just identified"):
        fits[0].overidentification()


@pytest.mark.parametrize("start", ["ols", "3sls", "liml", {"[c]p": 0.1}])
def test_every_start_reaches_the_maximum(start):
    assert klein(start=start, random_starts=5).loglik == pytest.approx(-83.32380967, abs=1e-8)


def test_a_maximum_beyond_infinite_coefficients_is_reached():
    """With FIML's own estimates as the truth, a fixed normalisation diverges in 3.5% of samples."""
    fit = klein()
    truth = {"coef": fit.coef, "sigma": fit.sigma}
    study = fit.true_size((np.eye(12), fit.coef), truth=truth, reps=2000, methods="uncorrected")
    assert study.rejections["failed"].max() == 0


@settings(max_examples=10)
@given(
    st.lists(st.sampled_from([1e-6, 1.0, 1e4, 1e9]), min_size=4, max_size=4),
    st.sampled_from(["fiml", "2sls", "3sls", "liml"]),
)
def test_units_change_no_test(scales, estimator):
    scaled = DATA.assign(**{n: DATA[n] * s for n, s in zip("qpdf", scales, strict=True)})
    fits = [market(data, estimator=estimator) for data in (DATA, scaled)]
    assert_allclose(*(fit.coef / fit.se for fit in fits), rtol=1e-7)
    tests = [fit.test("[demand]p = [supply]f = 0", draws=49) for fit in fits]
    assert tests[0].statistic == pytest.approx(tests[1].statistic, rel=1e-7)
    assert tests[0].pvalue == tests[1].pvalue


@pytest.mark.parametrize("options", [{}, {"cov": "hc3"}, {"estimator": "liml"}])
def test_a_calendar_year_and_its_square(options):
    fits = [
        market(DATA, {**MARKET, "supply": f"q ~ p + f + {t} + I({t}**2)"}, **options)
        for t in ("trend", "year")
    ]
    assert_allclose(*((fit.coef / fit.se).iloc[[0, 1, 2, 4, 5, 7]] for fit in fits), rtol=1e-7)
    assert len({fit.test("[supply]f = 0.2", draws=99).pvalue for fit in fits}) == 1


def test_shuffled_rows_and_other_frames_give_identical_results():
    import polars as pl

    data, expected = klein_from_1920(), dynamic_klein().test("[i]p = 0", draws=99)
    shuffled = data.sample(frac=1, random_state=0)
    columns = {name: shuffled[name].to_numpy() for name in shuffled}
    for frame in (shuffled, shuffled.convert_dtypes(), columns, pl.DataFrame(columns)):
        result = dynamic_klein(frame).test("[i]p = 0", draws=99)
        assert (result.statistic, result.pvalue) == (expected.statistic, expected.pvalue)


def test_lags_never_cross_a_gap():
    data = klein_from_1920().query("year != 1930")
    with pytest.warns(ts.TruesizeWarning, match=r"lag\(p\).* is missing in 1931"):
        fit = dynamic_klein(data)
    assert_allclose(fit.coef, klein(data.query("year > 1920 and year != 1931")).coef, rtol=1e-8)
    assert_allclose(fit.predict(dynamic=True).loc[1932], fit.predict().loc[1932])
    equations = {**MARKET, "supply": "q ~ p + f + lag(p)"}
    assert market(DATA.drop(index=9), equations, time="year", consecutive=True).nobs == 18


def test_categories_interactions_and_awkward_names():
    era = pd.Categorical(np.repeat(["a", "b"], 10), ["a", "b", "unused"])
    data = DATA.rename(columns={"p": "food price", "f": "lambda"}).assign(era=era, late=era == "b")
    options = {"endogenous": ["Q", "food price"]}
    demand = "q ~ `food price` + d"
    fits = [
        market(
            data,
            {"d": demand, "s": f"q ~ `food price` + lambda + {t} + {t}:`food price`"},
            **options,
        )
        for t in ("era", "I(late * 1)")
    ]
    assert_allclose(fits[0].coef, fits[1].coef, rtol=1e-7)
    assert "[s]era[T.b]" in fits[0].coef.index


def test_pairs_of_arrays():
    q, p, one = *Y.T, np.ones(20)
    pairs = [(q, np.column_stack([one, p, D])), (q, np.column_stack([one, p, F, TREND]))]
    fit = ts.simultaneous(pairs, endogenous=Y)
    assert isinstance(fit.coef, np.ndarray)
    assert_allclose(fit.coef, market().coef, rtol=1e-9)
    assert_allclose(fit.predict(), market().predict(), rtol=1e-9)
    assert fit.test("[eq0]x1 = 0").pvalue == market().test("[demand]p = 0").pvalue
    with pytest.raises(ts.TruesizeError, match="1 different endogenous"):
        ts.simultaneous(pairs)


def test_static_and_dynamic_solutions():
    fit, data = dynamic_klein(), klein_from_1920().set_index("year")
    a, exogenous = fit.coef.to_numpy(), data.loc[1921:]
    for dynamic in (False, True):
        y = fit.predict(dynamic=dynamic)
        past = (pd.concat([data.loc[[1920]], y]) if dynamic else data).shift().loc[1921:]
        assert_allclose(y.c, a[0] + a[1] * y.p + a[2] * past.p + a[3] * (y.w1 + exogenous.w2))
        assert_allclose(y.i, a[4] + a[5] * y.p + a[6] * past.p + a[7] * past.k, atol=1e-10)
        assert_allclose([y.x, y.k], [y.c + y.i + exogenous.g, past.k + y.i])


@pytest.mark.filterwarnings("ignore:There is no prediction")
def test_a_forecast_needs_only_initial_values():
    fit, future = dynamic_klein(), klein_from_1920().drop(columns=["c", "i", "w1"])
    future.loc[1:, ["p", "k", "x"]] = np.nan
    forecast = fit.predict(future.iloc[::-1], dynamic=True).sort_index()
    assert_allclose(forecast.iloc[1:], fit.predict(dynamic=True), atol=1e-9)
    with pytest.raises(ts.TruesizeError, match=r"lag\(p\) is missing .*1922.*dynamic=True"):
        fit.predict(future)


def test_a_pickled_fit_tests_and_predicts():
    fit = dynamic_klein()
    stored = (Path(__file__).parents[1] / "stored" / "fiml-1.pickle").read_bytes()
    for loaded in (pickle.loads(pickle.dumps(fit)), pickle.loads(stored)):
        assert_allclose(loaded.coef, fit.coef, rtol=1e-9)
        assert loaded.test("[i]p = 0", draws=99).pvalue == fit.test("[i]p = 0", draws=99).pvalue
        assert_allclose(loaded.predict(dynamic=True), fit.predict(dynamic=True), rtol=1e-8)
    assert_array_equal(pickle.loads(pickle.dumps(fit)).cov, fit.cov)
