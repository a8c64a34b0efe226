"""Figures from systemfit, gretl, nlme, SAS and a dense evaluation; each file names its sources."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import truesize as ts
from truesize._models.sur import ar1_regression

CORRECTIONS = json.loads(Path(__file__).with_name("corrections.json").read_text())
PEERS = json.loads(Path(__file__).with_name("peers.json").read_text())
GRUNFELD = ts.datasets.grunfeld()
FORMULA = "invest ~ value + capital"
pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")


def fit_firms(firms, **options):
    parts = {firm: GRUNFELD[GRUNFELD.firm == firm] for firm in firms}
    pairs = {
        firm: (part.invest.to_numpy(), np.column_stack([np.ones(20), part.value, part.capital]))
        for firm, part in parts.items()
    }
    return ts.sur(pairs, **options)


def entries(prefix):
    chosen = [entry for entry in PEERS["entries"] if entry["name"].startswith(prefix)]
    return pytest.mark.parametrize("entry", chosen, ids=lambda e: f"{e['name']}-{len(e['firms'])}")


@pytest.mark.parametrize(
    "case", CORRECTIONS["cases"], ids=lambda c: f"{c['rho_estimator']}-{c['sigma_estimator']}"
)
def test_estimates_and_correction_terms(case):
    rho, rtol = case["rho_estimator"], case["rtol"]
    fit = fit_firms(
        CORRECTIONS["firms"], ar1=bool(rho), rho=rho or "ls", sigma=case["sigma_estimator"]
    )
    found = {"rho": fit.rho, "Sigma": fit.sigma, "sigma2": fit.s2, "coef": fit.coef, "se": fit.se}
    for name, value in found.items():
        assert_allclose(value, case[name], rtol=rtol, err_msg=name)
    for name, expected in case["tests"].items():
        hypothesis = (CORRECTIONS["hypotheses"][name], 0)
        test = fit.test(hypothesis, method="analytic")
        found = test.details | {
            "F": test.statistic ** (2 if test.restrictions == 1 else 1),
            "p_analytic": test.pvalue,
            "p_F": fit.test(hypothesis, method="uncorrected").pvalue,
            "p_chi2": fit.test(hypothesis, method="asymptotic").pvalue,
        }
        for key in expected.keys() - {"printed"}:
            assert found[key] == pytest.approx(expected[key], rel=rtol, abs=1e-30), (name, key)
        printed = fit.test(hypothesis, method="edgeworth", as_published=True).details
        for key, value in expected.get("printed", {}).items():
            assert printed[key] == pytest.approx(value, rel=rtol), (name, key)


@pytest.mark.parametrize("as_published", [False, True])
def test_the_statistic_that_the_printed_polynomial_turns_negative_is_significant(as_published):
    fit = fit_firms(CORRECTIONS["firms"], ar1=True)
    test = fit.test("x1 = x2 = 0", as_published=as_published)
    F, q1, q2 = test.statistic, test.details["q1"], test.details["q2"]
    assert round(F, 1) == 34.6
    assert as_published or F - (q1 + q2 * F) * F / 20 < 0
    assert not as_published or round(F - (q1 + q2 * F) * F / 20, 1) == -28.3
    pvalues = test.compare().set_index("method").p_value
    assert (pvalues.drop(["bootstrap", "bootstrap-normal", "sandwich"]) < 1e-4).all()
    # Without slopes the three series look like random walks, and such an F is then less rare.
    assert pvalues["bootstrap"] < 0.05 and pvalues["bootstrap-normal"] < 0.05


@entries("ols")
def test_a_diagonal_sigma_gives_least_squares(entry):
    fit, values = fit_firms(entry["firms"], diagonal=True, dof="geomean"), entry["values"]
    assert_allclose([fit.coef, fit.se], [values["coef"], values["se"]], rtol=entry["rtol"])
    assert_allclose(fit.resid.T @ fit.resid / 20, values["sigma_residuals"], rtol=entry["rtol"])
    assert fit.loglik == pytest.approx(values["loglik_diagonal"], rel=entry["rtol"])


@entries(("sur", "restricted"))
def test_two_step_and_iterated_sur(entry):
    name, values = entry["name"], entry["values"]
    fit = fit_firms(
        entry["firms"],
        sigma="ml" if "iterated" in name else "rl",
        dof="geomean" if "geomean" in name else "none",
        common=["x1", "x2"] if "restricted" in name else None,
        first_stage="free" if "free" in name else "restricted",
    )
    products = fit.resid.T @ fit.resid / (17 if "geomean" in name else 20)
    found = [fit.coef, fit.se, fit.sigma, products, fit.loglik]
    keys = ["coef", "se", "sigma_weights", "sigma_residuals", "loglik"]
    for key, value in zip(keys, found, strict=True):
        assert_allclose(value, values[key], rtol=entry["rtol"], err_msg=key)


@entries("wald")
def test_wald_statistics(entry):
    firms, values = entry["firms"], entry["values"]
    text = f"[{firms[0]}]x1 = [{firms[1]}]x1"
    if "common" in entry["name"]:
        text = f"x1 = [{firms[0]}]x1, x2 = [{firms[0]}]x2"
    own = "geomean" if "geomean" in entry["name"] else "none"
    for key, dof, method in [
        ("chi2", own, "asymptotic"),
        ("F", own, "uncorrected"),
        ("theil_F", "scaled", "uncorrected"),
    ]:
        test = fit_firms(firms, dof=dof).test(text, method=method)
        F = test.statistic ** (2 if test.restrictions == 1 else 1)
        assert F * (test.restrictions if key == "chi2" else 1) == pytest.approx(
            values[key], rel=1e-7
        )
        # systemfit rounds a tiny p-value of Theil's F to zero.
        floor = 1e-15 if key == "theil_F" else 0
        assert test.pvalue == pytest.approx(values[f"{key}_pvalue"], rel=1e-5, abs=floor)


@entries("ar1")
def test_one_equation_with_ar1_errors(entry):
    rho = "ml" if entry["name"] == "ar1.ml" else "regress-iterated"
    for firm, values in entry["values"].items():
        fit = ar1_regression(FORMULA, GRUNFELD[GRUNFELD.firm == firm], rho=rho, time="year")
        assert_allclose([fit.coef, fit.se], [values["coef"], values["se"]], rtol=entry["rtol"])
        assert fit.rho == pytest.approx(values["rho"], abs=1e-5)
        if rho == "ml":
            assert fit.loglik == pytest.approx(values["loglik"], abs=1e-7)
        else:
            assert (fit.sigma * fit.s2) ** 0.5 == pytest.approx(values["sigma"], rel=entry["rtol"])


@pytest.mark.skipif(
    "TRUESIZE_LIQUID_ASSETS" not in os.environ,
    reason="set TRUESIZE_LIQUID_ASSETS to a CSV file of Feige's (1964) data, which is not bundled",
)
@pytest.mark.parametrize("entry", PEERS["parks"], ids=lambda entry: entry["response"])
def test_pooled_parks_as_sas_publishes_it(entry):
    data = ts.read(os.environ["TRUESIZE_LIQUID_ASSETS"])
    options = {"ar1": True, "rho": "parks", "common": "all", "dof": "geomean"}
    fit = ts.sur(
        f"{entry['response']} ~ y + rd + rt + rs", data, unit="state", time="year", **options
    )
    for term, value in entry["published"].items():
        assert fit.coef[f"[CA]{term}"] == pytest.approx(value, abs=entry["atol"])
    found = {"coef": fit.coef[:5], "se": fit.se[:5], "rho": fit.rho, "rho_raw": fit.rho_raw}
    for key, value in found.items():
        assert_allclose(value, entry[key], rtol=1e-7, err_msg=key)
