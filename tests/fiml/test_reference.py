"""Klein's Model I and Kmenta's market against other programs; reference.json names the sources."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from textbook_fiml import EQUATIONS, dynamic_klein, klein, market

import truesize as ts

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())


def papers_form(**options):
    equations = [*EQUATIONS[:2], "w1 ~ I(y + tax - w2) + x_lag + trend"]
    identities = ["y = c + i + g_total - tax", "p = y - w1 - w2", "k = k_lag + i"]
    return klein(None, equations, identities, **options)


def named_form(**options):
    equations = [
        "c = a1 + a2*p + a3*p_lag + a4*w",
        "i = a5 + a6*p + a7*p_lag + a8*k_lag",
        "w1 = a9 + a10*x + a11*x_lag + a12*trend",
    ]
    identities = ["p = x - tax - w1", "w = w1 + w2", "x = c + i + g"]
    return klein(None, equations, identities, start={f"a{k}": 0 for k in range(1, 13)}, **options)


def loglinear(**options):
    return klein(None, ["log(c) ~ log(p) + log(p_lag) + log(w1 + w2)", *EQUATIONS[1:]], **options)


LINEAR = [(form, "klein") for form in (klein, papers_form, named_form, dynamic_klein)]
LINEAR.append((market, "kmenta"))
ALL = [*LINEAR, (loglinear, "klein_loglinear")]


def fixing(fit, null):
    return ", ".join(f"{fit.coef.index[int(a[1:]) - 1]} = {value}" for a, value in null.items())


@pytest.mark.parametrize("estimator", ["2sls", "3sls", "liml"])
@pytest.mark.parametrize(("model", "name"), LINEAR)
def test_instrumental_estimators(model, name, estimator):
    fit, expected = model(estimator=estimator), REFERENCE[name][estimator]
    for figure in ("coef", "se", "sigma"):
        assert_allclose(getattr(fit, figure), expected[figure], rtol=1e-7)
    if estimator == "liml":
        assert_allclose(list(fit.diagnostics["kappa"].values()), expected["kappa"], rtol=1e-7)


@pytest.mark.parametrize(("model", "name"), ALL)
def test_fiml_and_its_covariances(model, name):
    expected = REFERENCE[name]["fiml"]
    for cov, errors in expected["se"].items():
        fit = model(cov=cov)
        assert_allclose(fit.se, errors, rtol=1e-6)
    assert_allclose(fit.coef, expected["coef"], rtol=1e-7)
    assert_allclose(fit.sigma, expected["sigma"], rtol=1e-7)
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-8)


@pytest.mark.parametrize(("model", "name"), LINEAR)
def test_gretl_and_the_diagnostics(model, name):
    fit, expected, gretl = model(cov="gls"), REFERENCE[name]["fiml"], REFERENCE[name]["fiml_gretl"]
    # gretl stops a little short of the maximum.
    assert_allclose([fit.coef, fit.se], [gretl["coef"], gretl["se_gls"]], rtol=3e-5)
    figures, test = fit.diagnostics, fit.overidentification(draws=9)
    assert figures["leverage"] == pytest.approx(expected["max_leverage"], rel=1e-6)
    assert figures["sandwich_shortfall"] == pytest.approx(expected["sandwich_shortfall"], rel=1e-6)
    assert test.statistic == pytest.approx(expected["overidentification_lr"], rel=1e-7)
    assert test.df == {"klein": 12, "kmenta": 1}[name]


@pytest.mark.parametrize(("model", "name"), ALL)
def test_statistics(model, name):
    fit = model()
    for case in REFERENCE[name]["tests"].values():
        text = fixing(fit, case["null"])
        scaled = fit.test(text, method="analytic")
        found = {"lr": scaled.statistic, "lr_scaled": scaled.details["scaled"]}
        found["lm"] = fit.test(text, method="asymptotic", statistic="lm").statistic
        for key in case["statistics"].keys() - found:
            cov = key.removeprefix("wald_")
            found[key] = fit.test(text, method="asymptotic", statistic="wald", cov=cov).statistic
        assert found == pytest.approx(case["statistics"], rel=1e-6)
        assert_allclose(scaled.details["restricted_coef"], case["restricted_coef"], rtol=1e-6)
        loglik = scaled.details["restricted_loglik"]
        assert loglik == pytest.approx(case["restricted_loglik"], abs=1e-7)


@pytest.mark.parametrize(
    ("model", "kind", "case"), [(klein, "static", "a2_zero"), (dynamic_klein, "dynamic", "a6_zero")]
)
def test_bootstrap_pvalues(model, kind, case):
    fit, expected = model(), REFERENCE["klein"]["tests"][case]
    result = fit.test(fixing(fit, expected["null"]), draws=19_999, resample="normal")
    assert result.method == "bootstrap"
    assert result.pvalue == pytest.approx(expected[f"bootstrap_lr_p_{kind}"], abs=0.015)
    assert result.details["failed"] <= 10


def test_derivatives_of_a_system_nonlinear_in_everything():
    expected = REFERENCE["kmenta_nonlinear_derivatives"]
    equations = {
        "demand": "q = exp(a1) * p**a2 * d**a3",
        "supply": "log(q) = a4 + a5*log(p) + a2*a6*log(f) + a7*trend",
    }
    start = {f"a{k + 1}": value for k, value in enumerate(expected["at"])}
    fit = market(ts.datasets.kmenta(), equations, start=start)
    loglik, gradient, hessian = vars(
        fit._model.system.derivatives(np.array(expected["at"]))
    ).values()
    assert loglik + fit._structure.log_jacobian(fit._data) == pytest.approx(
        expected["loglik"], abs=1e-8
    )
    assert_allclose(gradient, expected["gradient"], rtol=1e-7)
    assert_allclose(hessian, expected["H"], rtol=1e-7)
    assert fit.converged and list(fit.coef.index) == list(start)
