"""Rothenberg's power function, for every family that has it."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag, toeplitz

import truesize as ts
from truesize import rothenberg
from truesize._power import OlsExpansion

N = 50
W = np.linspace(-1, 1, N)
X, Z = np.column_stack([np.ones(N), W + np.cos(9 * W)]), np.column_stack([np.ones(N), W])
OTHER = np.column_stack([np.ones(N), np.sin(20 * W)])
SIGMA = np.array([[1.0, 0.6], [0.6, 2.0]])


def general(X, hypothesis, covariance, theta, estimator="ml"):
    model = {"covariance": covariance, "theta": theta, "estimator": estimator}
    return rothenberg.covariance_test((None, X), hypothesis=hypothesis, **model).approximate_power()


def ar1(theta):
    return theta[0] * toeplitz(theta[1] ** np.arange(N)) / (1 - theta[1] ** 2)


@pytest.mark.parametrize(
    ("fit", "hypothesis", "truth"),
    [
        (ts.gls((None, X), variance=Z, link="exp"), "x1 = 0", {"gamma": [0, 1.5]}),
        (ts.gls((None, X), ar1=True), "x1 = 0", {"rho": 0.3, "sigma": 1.0}),
        (ts.sur([(None, X), (None, OTHER)]), "[eq0]x1 = [eq1]x1", {"sigma": SIGMA}),
        (ts.ols((None, X)), "x1 = 0", {"variances": np.exp(W)}),
    ],
    ids=["heteroscedastic", "ar1", "sur", "ols"],
)
def test_the_formula_is_near_the_simulated_power(fit, hypothesis, truth):
    function = fit.approximate_power(hypothesis, truth=truth)
    effects = [function.detectable_effect(power) for power in (0.3, 0.8)]
    study = fit.power(hypothesis, effects, truth=truth, methods="edgeworth", levels=0.05)
    assert list(study.rejections.rate[1:]) == pytest.approx([0.3, 0.8], abs=0.03)


def check_against_general(fit, hypothesis, truth, X, covariance, theta, theta_cov):
    """V_S and V_Z take only the estimator's large-sample covariance, not its bias."""
    found = fit.approximate_power(hypothesis, truth=truth)
    expected = general(X, hypothesis, covariance, theta, (theta_cov, 0))
    assert found.std_error == pytest.approx(expected.std_error)
    for name in ("V_S", "V_Z"):
        assert found.terms[name] / N == pytest.approx(expected.terms[name] / len(X), rel=1e-7)


def test_heteroscedastic_terms_agree_with_the_general_formula():
    fit, gamma = ts.gls((None, X), variance=Z, link="exp", estimator="ml"), [0, 1.5]
    model = (lambda theta: np.exp(Z @ theta), gamma, 2 * np.linalg.inv(Z.T @ Z))
    check_against_general(fit, "x1 = 0", {"gamma": gamma}, X, *model)


@pytest.mark.parametrize("rho", [(0.0, 0.0), (0.2, 0.6)])
def test_sur_terms_agree_with_the_general_formula(rho):
    def colouring(rho):
        return np.tril(toeplitz(rho ** np.arange(N))) / np.r_[np.sqrt(1 - rho**2), np.ones(N - 1)]

    def covariance(theta):
        factor = block_diag(*map(colouring, theta[3:]))
        return factor @ np.kron([theta[:2], theta[1:3]], np.eye(N)) @ factor.T

    S, pairs, r = SIGMA, [(0, 0), (0, 1), (1, 1)], np.array(rho)
    of_sigma = [[S[i, k] * S[j, m] + S[i, m] * S[j, k] for k, m in pairs] for i, j in pairs]
    weights = (1 - r**2) / S.diagonal()
    of_rho = any(rho) * S**2 * np.outer(weights, weights) / (1 - np.outer(r, r))
    fit = ts.sur([(None, X), (None, OTHER)], ar1=any(rho))
    model = (covariance, [1, 0.6, 2, *rho], block_diag(of_sigma, of_rho) / N)
    truth = {"sigma": S, "rho": rho}
    check_against_general(fit, ([0, 1, 0, -1], 0), truth, block_diag(X, OTHER), *model)


def test_students_test_as_a_covariance_function():
    for unit in (1e-8, 1.0, 1e12):
        function = general(X, "x1 = 0", lambda theta: np.full(N, theta[0]), unit, "reml")
        assert function.terms == pytest.approx({"V_S": 2 * N / (N - 2), "V_Z": 0, "m": 0}, abs=1e-9)
    assert function.critical_value == pytest.approx(stats.t.isf(0.025, N - 2), abs=2e-3)
    given = general(X, "x1 = 0", lambda theta: np.full(N, theta[0]), 1.0, ([[2 / N]], [-2 / N]))
    assert given.terms == pytest.approx({"V_S": 2, "V_Z": 0, "m": -2}, abs=1e-9)


def test_closed_forms():
    shares, z = np.array([0.5, 0.3, 0.2]), stats.norm.isf(0.025)
    deficiency = rothenberg.groupwise_power(7 * shares, 20).deficiency()
    assert deficiency == pytest.approx(6 + 1.5 * (z * z - 4) * shares @ shares)
    x = 1 + np.sin(np.arange(2000))
    closed = rothenberg.heteroscedastic_power(x, 1 + x)
    full = ts.ols((None, x), cov="hc0").approximate_power("x0 = 0", truth={"variances": 1 + x})
    assert closed.std_error == pytest.approx(full.std_error)
    assert closed.terms == pytest.approx(full.terms, rel=0.01)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_detectable_effect_has_the_power_asked_for(alternative):
    function = rothenberg.ar1_power(0.5, 0.5, 60, estimator="ols", alternative=alternative)
    effect = function.detectable_effect(0.9)
    assert (effect < 0) == (alternative == "less")
    assert function.power([0, effect]) == pytest.approx([0.05, 0.9])
    assert "extra observations" in repr(function)


def test_the_deficiency_is_the_number_of_observations_that_makes_up_the_loss():
    base = rothenberg.ar1_power(0.5, 0.7, 2000, alternative="greater")
    larger = rothenberg.ar1_power(0.5, 0.7, 2000 + round(base.deficiency()), alternative="greater")
    effect = stats.norm.isf(0.05) * base.std_error
    assert 0.5 - base.power(effect) > 8 * abs(0.5 - larger.power(effect))


@pytest.mark.parametrize("a", [-1.0, 0.0, 1.0])
def test_power_never_falls_as_the_effect_grows(a):
    function = ts.PowerFunction("b", 0.05, "greater", 1.0, OlsExpansion(20, a, 0.0, 4.0))
    assert (np.diff(function.power([-1e300, *np.linspace(-50, 50, 201), 1e300])) >= 0).all()


def test_the_exact_power_takes_over_where_the_formula_turns_down():
    x = np.random.default_rng(0).normal(size=20)
    with pytest.warns(ts.TruesizeWarning, match="rough"):
        function = ts.ols((None, x), cov="ewc").approximate_power("x0 = 0", truth={"rho": 0.9})
    effect = 12 * function.std_error
    assert function.power(effect) == function.exact_power(effect) > function._formula(12.0)


def test_an_examples_interval_agrees_with_its_test():
    y, groups = np.cos(np.arange(N) ** 2.0), np.arange(N) % 2
    _, high = rothenberg.groupwise_test((y, X[:, 1]), groups=groups).confint(0.9)
    at_end = rothenberg.groupwise_test((y, X[:, 1]), groups=groups, null=high)
    assert (at_end.pvalue(), at_end.pvalue("less")) == pytest.approx((0.1, 0.05))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ts.ols((None, X)).approximate_power("x0 = x1 = 0"), "one restriction"),
        (lambda: ts.ols((None, X)).approximate_power("x0 = 0", alpha=0.95), "alpha"),
        (lambda: ts.ols((None, X)).approximate_power("x0 = 0", truth=[{}]), "dict"),
        (lambda: rothenberg.ar1_power(0.7, 0.99, 10, estimator="ols"), "breaks down"),
        (lambda: rothenberg.ar1_power(1, 0, 50), "between -1 and 1"),
        (lambda: rothenberg.ar1_power(0, 0, 50).detectable_effect(0.01), "exceed the level"),
        (lambda: rothenberg.ar1_power(0, 0, 50).exact_power(1), "after least squares"),
        (lambda: rothenberg.groupwise_power([1, 2], [1, 9]), "at least 2"),
        (lambda: rothenberg.groupwise_test((W**2, W), groups=W < 1), "group 0"),
        (lambda: rothenberg.groupwise_test((np.maximum(W, W**2), W), groups=W > 0), "group 1"),
        (lambda: rothenberg.ar1_test(([1, 2, 4], [1, 0, 1])), "at least 4 rows"),
        (lambda: rothenberg.ar1_test((W, X)), "one regressor"),
        (lambda: general(X, "x1 = 0", ar1, [1, 1.5]), "not positive definite"),
        (lambda: general(X, "x1 = 0", lambda t: np.full(N, t.sum()), [1, 2]), "do not identify"),
        (lambda: general(X, "x1 = 0", lambda t: np.ones(N), [1]), "do not identify"),
        (lambda: general(X, "x1 = 0", lambda t: t, [1, 2]), "shape"),
        (lambda: general(X[:, [1, 1]], "x1 = 0", ar1, [1, 0]), "collinear"),
        (lambda: general(np.ones(3001), "x0 = 0", ar1, [1, 0]), "the limit is 3,000"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ts.TruesizeError, match=message):
        call()
