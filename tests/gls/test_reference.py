"""Against figures computed apart from this package; reference.json names their source."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import truesize as ts
from truesize._base.engine import Errors, Question, Resampling, Run

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
CASES = [(data, case) for data in REFERENCE["datasets"] for case in data["cases"]]
FITS = [
    pytest.param(data, case, name, id=f"{case['name']}-{name}")
    for data, case in CASES
    for name in case["estimators"]
]
METHODS = {
    "plain": "uncorrected",
    "normal": "asymptotic",
    "normal_edgeworth": "edgeworth-asymptotic",
    "edgeworth": "edgeworth",
    "cornish_fisher": "cornish-fisher",
    "scaled": "scaled",
}

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")


def fitted(data, case, estimator):
    Z, options = np.array(case["Z"]), {"link": case["model"], "estimator": estimator}
    options |= {"groups": Z.argmax(1)} if case["name"] == "groups" else {"variance": Z}
    if case["name"] == "linear_repaired":
        options["floor"] = case["floor"]
    return ts.gls((np.array(data["y"]), np.array(data["X"])), **options)


def close(actual, expected, estimator):
    rtol = 1e-7 if estimator in ("ml", "preml") else 1e-9
    assert_allclose(actual, expected, rtol=rtol, atol=1e-10)


@pytest.mark.parametrize(("data", "case", "name"), FITS)
def test_estimates_and_moments(data, case, name):
    fit, expected = fitted(data, case, name), case["estimators"][name]
    close(fit.gamma, expected["gamma"], name)
    close(fit.coef, expected["beta"], name)
    close(fit.sigma2, expected["sigma2"], name)
    close(fit.variances.min(), expected["min_variance"], name)
    close(fit.gamma_se**2 * fit.nobs, np.diag(expected["moments"]["Lambda"]), name)
    assert fit.repaired == (case["name"] == "linear_repaired")
    symbols = ("Lambda", "mu", "lambda", "lambda0", "mu0")
    for key, value in zip(symbols, vars(fit._core.moments()).values(), strict=True):
        close(value, expected["moments"][key], name)
    if "r_check" in expected:
        assert_allclose(fit.gamma, expected["r_check"]["gamma"], atol=1e-6)
        assert_allclose(fit.coef, expected["r_check"]["beta"], atol=1e-6)


@pytest.mark.parametrize("kind", ["t", "F"])
@pytest.mark.parametrize(("data", "case", "name"), FITS)
def test_analytic_tests(data, case, name, kind):
    fit, expected = fitted(data, case, name), case["estimators"][name][kind]
    given = case.get("hypotheses", data["hypotheses"])[kind]
    hypothesis, r = (given["H"], given["h"]), len(given["h"])
    alternative = "greater" if kind == "t" else "two-sided"

    scaled = fit.test(hypothesis, method="scaled")
    close(scaled.statistic, expected[kind], name)
    close(scaled.details["nu"], expected["df"], name)
    for key in expected.keys() - {kind, "df", "tests"}:
        close(scaled.details[key], expected[key], name)

    for label, figures in expected["tests"].items():
        method = METHODS[label.removesuffix("_sigma_one").replace("chi2", "normal")]
        options = {"method": method, "sigma_one": label.endswith("_sigma_one")}
        result = fit.test(hypothesis, alternative=alternative, **options)
        law = fit._plan(*result._source[1:]).tester().law
        if method == "cornish-fisher":
            close(law.polynomial(result.statistic), figures["statistic"], name)
            assert result.details["folded"] == figures["folded"]
        else:
            critical = law.critical(0.1 if r == 1 else 0.05)
            close(critical * (r if "chi2" in label else 1), figures["critical"], name)
        if figures.get("folded"):
            assert result.pvalue < 1e-10 < 0.99 < figures["p"]
        else:
            close(result.pvalue, figures["p"], name)


@pytest.mark.parametrize("kind", ["t", "F"])
@pytest.mark.parametrize(("data", "case"), [pair for pair in CASES if "default_test" in pair[1]])
def test_score_statistic_and_its_draws(data, case, kind):
    fit, expected = fitted(data, case, "preml"), case["default_test"][kind]
    H, h = (np.array(data["hypotheses"][kind][key], dtype=float) for key in "Hh")
    details = fit.test((H, h), method="bootstrap", resample="normal", draws=19).details
    close(details["null_gamma"], expected["gamma"], "preml")
    close(details["score_statistic"], expected["statistic"], "preml")
    close([details["Q"], details["w_ols"]], [expected["Q"], expected["w_ols"]], "preml")
    if kind == "t":
        assert expected["sign"] * (0.5 - fit.test((H, h), alternative="greater").pvalue) > 0

    draws = np.array(data["draws"])
    asked = Question(Resampling("normal", "two-sided", 3), Run(0, 3), shocks=Errors(given=draws))
    model = fit._model
    drawn = model.design.bootstrap(model.y, H, h, model.estimator, (0, 1), asked)[0].statistics
    drawn **= 2 if kind == "t" else 1
    # Draws stop iterating early. As data, the same samples are fitted in full.
    assert_allclose(drawn, expected["replicates"], rtol=1e-3, atol=1e-5)
    index = np.array(case["Z"]) @ details["null_gamma"]
    samples = draws * np.sqrt(np.exp(index) if case["model"] == "exp" else index)
    for y, value in zip(samples, expected["replicates"], strict=True):
        again = fitted(data | {"y": y}, case, "preml").test(
            (H, 0 * h), method="bootstrap", resample="normal", draws=1
        )
        close(again.details["score_statistic"], value, "preml")


def test_a_repair_and_a_fold_are_announced():
    data, cases = REFERENCE["datasets"][0], {case["name"]: case for _, case in CASES}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        folded = fitted(data, cases["linear_folded"], "amemiya")
    with pytest.warns(ts.TruesizeWarning, match="turning point"):
        folded.test("x2 = -20", method="cornish-fisher")
    with pytest.warns(ts.TruesizeWarning, match="shrunk toward a constant"):
        repaired = fitted(data, cases["linear_repaired"], "amemiya")
    assert "shrunk" in " ".join(repaired.summary(method="analytic").notes)
