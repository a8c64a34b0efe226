"""Figures from R, and from dense evaluations made apart from the package."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

import truesize as ts
from truesize._base.engine import Errors, Question, Resampling, Run
from truesize._models.ols.laws import Laws
from truesize._power import OlsExpansion

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
HET, AUTO = REFERENCE["heteroscedastic"], REFERENCE["autocorrelated"]
Z, Z_ONE_SIDED = REFERENCE["conventions"]["z"], REFERENCE["conventions"]["z_one_sided"]
HC = ["HC0", "HC1", "HC2", "HC3"]
SERIAL = {
    "all_lags": {"cov": "all-lags"},
    "toeplitz_bartlett_L3": {"cov": "all-lags", "lags": 3},
    "newey_west_L3": {"cov": "newey-west", "lags": 3},
    "ewc_nu3": {"cov": "ewc", "lags": 3},
}


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=0)


def fit_of(case, **options):
    return ts.ols((np.array(case["y"]), np.array(case["X"])), **options)


def check_test(fit, expected, c, method="auto"):
    result = fit.test((c, expected.get("null", 0)), method=method, resample="normal")
    assert (result.statistic, result.pvalue) == close((expected["T"], expected["p"]))
    assert c @ fit.coef == close(expected["estimate"])
    if "df" in expected:
        assert result.details["df"] == close(expected["df"])
    if sum(c) == 1:
        assert fit.se[c.index(1)] == close(expected["se"])
        assert fit.confint(method=method, resample="normal")[c.index(1)] == close(
            expected["interval"]
        )


def check_expansion(expansion, expected):
    law = expansion.law()
    found = {
        "A": expansion.A(Z),
        "B": expansion.B(Z, 2),
        "critical": law.critical(0.05),
        "critical_one_sided": law.critical(0.1),
        "power": ndtr(expansion.shift(Z, 2) - Z) + ndtr(expansion.shift(Z, -2) - Z),
        "power_one_sided": ndtr(expansion.shift(Z_ONE_SIDED, 2) - Z_ONE_SIDED),
        "p": law.pvalue(expected["T"]),
    }
    found |= {name.replace("_", ""): value for name, value in expansion.terms().items()}
    assert {k: float(v) for k, v in found.items()} == close({k: expected[k] for k in found})


def check_power(power_function, expected):
    for alternative, suffix in (("two-sided", ""), ("greater", "_one_sided")):
        function = power_function(alternative=alternative)
        assert function.power(2 * function.std_error) == close(expected["power" + suffix])
        assert function.critical_value == close(expected["critical" + suffix])


def check_known_sigma(fit, c, variances, rho, expected):
    laws, sd = Laws(fit._model, fit._hypothesis((c, 0))), np.sqrt(variances)
    std_error, expansion = laws.expansion(sd, rho)
    assert std_error**2 == close(expected["V"])
    check_expansion(expansion, expected)
    law, critical = laws.contrast.law(sd, rho, 400), expected["critical"]
    exact = [*law.power(Z, [0]), *law.power(critical, [0, 2])]
    names = ["exact_size_at_z", "exact_size_at_critical", "exact_power_at_critical"]
    assert exact == pytest.approx([expected[name] for name in names], abs=1e-12)
    if expected["B"] < fit.nobs:
        truth = {"variances": variances, "rho": rho}
        check_power(lambda **kw: fit.approximate_power((c, 0), truth=truth, **kw), expected)
        function = fit.approximate_power((c, 0), truth=truth)
        assert function.exact_power([0, 2 * std_error]) == pytest.approx(exact[1:], abs=1e-10)


@pytest.mark.parametrize("name", HC)
def test_hc_standard_errors_match_sandwich(name):
    assert fit_of(HET, cov=name.lower()).se == close(HET["standard_errors"][name])
    assert fit_of(AUTO, cov=name.lower()).se == close(AUTO["hc_standard_errors"][name])


@pytest.mark.parametrize("lags", [0, 1, 3, 7])
def test_newey_west_standard_errors_match_sandwich(lags):
    expected = AUTO["newey_west_standard_errors"][f"L{lags}"]
    assert fit_of(AUTO, cov="newey-west", lags=lags).se == close(expected)


def test_hc2_matches_club_sandwich():
    fit, expected = fit_of(HET, cov="hc2"), HET["bell_mccaffrey"]
    results = [fit.test(f"x{j} = 0") for j in range(3)]
    assert [result.details["df"] for result in results] == close(expected["df"])
    assert [result.pvalue for result in results] == close(expected["p"])


def test_heteroscedastic_default():
    check_test(fit_of(HET), HET["default"], HET["c"])
    check_test(fit_of(HET), HET["default_other_contrast"], HET["default_other_contrast"]["c"])


@pytest.mark.parametrize("name", HC)
def test_heteroscedastic_corrections(name):
    fit, c, expected = fit_of(HET, cov=name.lower()), HET["c"], HET["feasible"][name]
    result = fit.test((c, 0), method="edgeworth")
    assert (result.statistic, result.pvalue) == close((expected["T"], expected["p"]))
    check_expansion(OlsExpansion(16, *(result.details[k] for k in ("a", "b", "V_W"))), expected)
    check_power(lambda **options: fit.approximate_power((c, 0), **options), expected)
    check_known_sigma(fit, c, HET["true_variances"], 0.0, HET["known_sigma"][name])
    check_test(fit, HET["exact_homoscedastic"][name], c, "exact")


def test_wild_bootstrap_on_given_signs():
    fit, expected = fit_of(HET), HET["wild_bootstrap"]
    signs = np.array([[1.0 if s == "+" else -1.0 for s in draw] for draw in expected["signs"]])
    contrast, given = fit._model.design.contrast(np.array([HET["c"]])), Errors(given=signs)
    for null, pvalue in zip(expected["nulls"], expected["p"], strict=True):
        asked = Question(Resampling("signs", "two-sided", 19), Run(0, 19), shocks=given)
        found = contrast.bootstrap(fit._model.solved, [null], asked)[0]
        assert (found.pvalue, found.failed) == (pytest.approx(pvalue), 0)


@pytest.mark.parametrize("name", SERIAL)
def test_autocorrelated_corrections(name):
    fit, rho = fit_of(AUTO, **SERIAL[name]), AUTO["true_rho"]
    variances = np.full(30, 1 / (1 - rho**2))
    check_known_sigma(fit, AUTO["c"], variances, rho, AUTO["known_sigma"][name])
    if expected := AUTO["feasible"].get(name):
        result = fit.test("x1 = 0", method="edgeworth")
        assert (result.statistic, result.pvalue) == close((expected["T"], expected["p"]))
        assert result.details["rho"] == close(expected["rho"])
        check_power(lambda **options: fit.approximate_power("x1 = 0", **options), expected)


def test_autocorrelated_default():
    fit = fit_of(AUTO, cov="ewc")
    assert (fit.lags, fit.rho) == close((3, AUTO["default"]["rho"]))
    check_test(fit, AUTO["default"], AUTO["c"])
    check_test(fit_of(AUTO, cov="ewc", lags=7), AUTO["default_nu7"], AUTO["c"])
    check_test(fit_of(AUTO, cov="newey-west", lags=3), AUTO["exact_ar1_newey_west_L3"], AUTO["c"])
    check_test(ts.ols((AUTO["y"], np.ones(30)), cov="ewc"), AUTO["default_mean_only"], [1])


def test_probability_of_a_negative_all_lags_variance():
    design, expected = fit_of(AUTO, cov="all-lags")._model.design, "all_lags_negative_probability"
    for row, name in zip(np.eye(2), ("intercept", "slope"), strict=True):
        law = design.contrast(row[None]).law(np.ones(30), AUTO["true_rho"], 400)
        assert law.negative() == pytest.approx(AUTO[expected][name], abs=1e-12)


def check_gls(test, expected):
    assert (test.statistic, test.pvalue()) == close((expected["T"], expected["p"]))
    check_expansion(test._expansion, expected)
    check_power(test.approximate_power, expected)


def test_groupwise_example():
    case = REFERENCE["groupwise_gls"]
    test = ts.rothenberg.groupwise_test(
        "y ~ x - 1", {k: case[k] for k in "yx"}, groups=case["group"]
    )
    check_gls(test, case["expected"])
    assert list(test.parameters["variances"].values()) == close(case["expected"]["variances"])


def test_ar1_example():
    test = ts.rothenberg.ar1_test((AUTO["y"], np.array(AUTO["X"])[:, 1]))
    expected = REFERENCE["ar1_gls"]["expected"]
    check_gls(test, expected)
    assert test.parameters == close({name: expected[name] for name in ("rho", "sigma2")})


@pytest.mark.parametrize("estimator", ["REML", "ML"])
def test_covariance_function(estimator):
    X, expected = np.array(HET["X"]), REFERENCE["general_gls"][estimator]
    test = ts.rothenberg.covariance_test(
        (HET["y"], X),
        hypothesis="x1 = 0",
        covariance=lambda theta: np.exp(theta[0] + theta[1] * X[:, 2]),
        theta=REFERENCE["general_gls"]["theta"],
        estimator=estimator.lower(),
    )
    check_gls(test, expected)
    assert 16 * test.parameters["theta_cov"] == close(np.array(expected["Lambda"]))
    assert 16 * test.parameters["theta_bias"] == close(expected["mu"])


def test_table_1():
    frame = ts.replicate("rothenberg-1").frame.set_index(["rho", "r", "term"])
    for row in REFERENCE["table1"]["rows"]:
        found = frame.loc[row["rho"], row["r"]]
        assert found["default"].to_dict() == close({term: row[term] for term in found.index})
        assert len(found) == (2 if row["r"] == 1 else 4)
        terms = ts.rothenberg.ar1_power(row["rho"], row["r"], 500).terms
        assert list(terms.values()) == pytest.approx([row["VS"], row["VZ"], row["m"]], abs=1e-10)
        if row["r"] < 1:
            assert found["as_published"]["A2"] == close(row["A2_with_printed_b"])
            terms = ts.rothenberg.ar1_power(row["rho"], row["r"], 500, estimator="ols").terms
            assert list(terms.values()) == close([row["a"], row["b"], row["VW"]])
    gaps = (frame["published"] - frame["as_published"]).abs()
    assert list(gaps[gaps > 0.0501].index) == [(0.7, 0.5, "A1")]


def test_map_stays_monotone_where_the_cubic_would_turn():
    case = REFERENCE["monotone_map"]
    law = OlsExpansion(case["n"], case["a"], case["b"], case["VW"]).law()
    levels = [math.erfc(z / math.sqrt(2)) for z in case["z"]]
    assert law.critical(np.array(levels)) == close(case["critical"])
    # The map is flat at T = 2.5, so its inverse there has a third of the digits.
    pvalues = law.pvalue(np.array(case["T"]))
    assert pvalues[::2] == close(case["p"][::2])
    assert pvalues[1] == pytest.approx(case["p"][1], rel=1e-3)


def test_leverage_one():
    case = REFERENCE["edge_cases"]["leverage_one"]
    fit = ts.ols((HET["y"], np.column_stack([HET["X"], np.eye(16)[0]])))
    check_test(fit, case["default"], case["c"])
    check_test(ts.ols((HET["y"][1:], HET["X"][1:])), case["default"], HET["c"])
    with pytest.raises(ts.TruesizeError, match=r"row 0, .*leverage 1"):
        fit.test((case["c_that_must_fail"], 0))


def test_all_lags_variance_that_is_not_positive():
    negative = fit_of(REFERENCE["edge_cases"]["negative_all_lags_variance"], cov="all-lags")
    mean_only = ts.ols((AUTO["y"], np.ones(30)), cov="all-lags")
    for fit, hypothesis in ((negative, "x1 = 0"), (mean_only, "x0 = 0")):
        with pytest.raises(ts.TruesizeError, match=r"not positive.*ewc"):
            fit.test(hypothesis)
        with pytest.warns(ts.TruesizeWarning, match="no standard error for"):
            assert np.isnan(fit.se[-1])
