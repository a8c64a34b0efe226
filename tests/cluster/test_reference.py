"""Figures from pyfixest, clubSandwich, sandwich, wildboottest and Stata, each with its source."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import truesize as ts

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
DATA = ts.datasets.grunfeld()
STARTS = DATA.firm.map({"US Steel": 1942, "IBM": 1945, "Goodyear": 1948})
DATA["law3"] = (DATA.year >= STARTS) * 1.0
DATA["law1"] = DATA.law3 * (DATA.firm == "IBM")
each_case = pytest.mark.parametrize(
    "case", REFERENCE["cases"], ids=lambda case: f"{case['formula']}, {case['weights']}"
)


def fitted(case, **options):
    given = {name: case.get(name) for name in ("cluster", "weights")}
    return ts.ols(case["formula"], DATA, **given, **options)


def details(fit, name):
    return [fit.test(f"{term} = 0").details[name] for term in fit.coef.index]


@each_case
def test_default(case):
    fit, expected = fitted(case), case["default"]
    table = fit.tidy()
    assert (fit.nobs, list(table.term)) == (case["n"], case["names"])
    assert_allclose(fit.coef, case["coef"], rtol=1e-8)
    assert_allclose(fit.se, expected["se"], rtol=1e-8)
    assert_allclose(details(fit, "df"), expected["df"], rtol=1e-8)
    assert_allclose(details(fit, "largest_share"), case["largest_share"], rtol=1e-8)
    assert_allclose(table.p_value, expected["pvalue"], rtol=1e-7)
    assert_allclose(table.conf_low, expected["low"], rtol=1e-8)
    assert_allclose(table.conf_high, expected["high"], rtol=1e-8)
    assert_allclose(fit.tidy(method="exact").p_value, case["exact_pvalue"], rtol=1e-7)


@each_case
def test_other_estimators(case):
    cr1, cr2 = fitted(case, cov="cr1"), fitted(case, cov="cr2")
    assert_allclose(cr1.se, case["cr1"]["se"], rtol=1e-8)
    assert_allclose(cr1.tidy(method="uncorrected").p_value, case["cr1"]["pvalue"], rtol=1e-7)
    assert_allclose(fitted(case, cov="cr1-areg").se, case["cr1_areg"]["se"], rtol=1e-8)
    assert_allclose(cr2.se, case["cr2"]["se"], rtol=1e-8)
    assert_allclose(cr2.tidy().p_value, case["cr2"]["pvalue"], rtol=1e-7)


@each_case
def test_joint(case):
    fit, expected = fitted(case), case["joint"]
    hypothesis = expected["hypothesis"]
    htz = fitted(case, cov="cr2").test(hypothesis, method="analytic")
    assert_allclose(htz.pvalue, expected["htz"]["pvalue"], rtol=1e-7)
    hotelling = fit.test(hypothesis, method="analytic")
    assert_allclose(2 * hotelling.statistic, expected["cr3_wald"], rtol=1e-8)
    assert_allclose(hotelling.details["df"], expected["eta"], rtol=1e-8)
    assert_allclose(hotelling.pvalue, expected["cr3_htz_pvalue"], rtol=1e-7)
    signs = fit.test(hypothesis, method="bootstrap", resample="signs", draws=2048)
    assert signs.pvalue == expected["WCR-B_count"] / 2048
    default, p, draws = fit.test(hypothesis, draws=49_999), expected["tilted_pvalue"], 49_999
    error = 4 * np.sqrt(p * (1 - p) * (1 / draws + 1 / 200_000)) + 2 / draws
    assert abs(default.details["p_tilted"] - p) < error
    assert default.pvalue == max(default.details["p_tilted"], default.details["p_bootstrap"])


@each_case
@pytest.mark.parametrize("variant", ["WCR-C", "WCR-S", "WCR-B"])
def test_wild_bootstrap_on_every_sign_vector(case, variant):
    fit, wild = fitted(case, bootstrap=variant.lower()), case["wild"]
    options = {"method": "bootstrap", "resample": "signs", "draws": wild["draws"]}
    result = fit.test(f"{wild['coefficient']} = {wild['null']}", **options)
    assert result.pvalue == wild[variant]["count"] / wild["draws"]
    interval = fit.confint(**options).loc[wild["coefficient"]]
    assert_allclose(interval, wild[variant]["interval"], rtol=1e-6, atol=1e-9)


def test_one_treated_cluster():
    case = REFERENCE["one_treated"]
    fit = fitted(case)
    with pytest.raises(ts.TruesizeError, match="rests on one cluster, IBM"):
        fit.test("law1 = 0")
    with pytest.warns(ts.TruesizeWarning, match="rests on one cluster, IBM"):
        table = fit.tidy().set_index("term")
    assert_allclose(table.estimate["law1"], case["law1"]["coef"], rtol=1e-8)
    assert table.loc["law1", ["std_error", "p_value", "conf_low"]].isna().all()
    assert_allclose(table.std_error["value"], case["value"]["se"], rtol=1e-8)
    assert_allclose(table.p_value["value"], case["value"]["pvalue"], rtol=1e-7)
    assert_allclose(fit._model.supports[0].blind[0], case["law1"]["blind_share"], rtol=1e-8)
    with pytest.warns(ts.TruesizeWarning, match="same variance"):
        exact = fit.test("law1 = 0", method="exact")
    assert_allclose(exact.pvalue, case["law1"]["exact_pvalue"], rtol=1e-7)
    with pytest.warns(ts.TruesizeWarning, match="rests on one cluster, IBM"):
        assert fitted(case, cov="cr1").test("law1 = 0").method == "uncorrected"


@pytest.mark.parametrize("case", REFERENCE["two_way"])
def test_two_way(case):
    fit, cr1 = fitted(case), fitted(case, cov="cr1")
    assert_allclose(cr1.se, case["cr1"]["se"], rtol=1e-8)
    assert cr1.test("value = 0", method="uncorrected").details["df"] == case["cr1"]["df"]
    assert_allclose(fit.se, case["default"]["se"], rtol=1e-8)
    assert_allclose(details(fit, "df"), case["default"]["df"], rtol=1e-8)
    assert_allclose(fit.tidy().p_value, case["default"]["pvalue"], rtol=1e-7)


@pytest.mark.parametrize("case", REFERENCE["unclustered"])
def test_effects_without_clusters(case):
    fit = fitted(case)
    assert_allclose(fitted(case, cov="hc2").se, case["hc2_se"], rtol=1e-8)
    assert_allclose(fit.se, case["hc3_se"], rtol=1e-8)
    assert_allclose(details(fit, "df"), case["df"], rtol=1e-8)
    assert_allclose(fit.tidy().p_value, case["hc3_pvalue"], rtol=1e-7)


def test_stata_xtreg():
    case = REFERENCE["published"]
    fit = ts.ols(case["formula"], DATA[DATA.firm != "American Steel"], cluster="firm", cov="cr1")
    assert_allclose(fit.se, case["cr1_se"], rtol=case["rtol"])
