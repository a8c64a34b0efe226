"""Joint estimates and their ratio, against other programs and the slow way."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from textbook_likelihood import Criterion

import truesize as ts

pytestmark = pytest.mark.filterwarnings("ignore:The estimate of rho is at its bound")
REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
GRUNFELD, INVEST = ts.datasets.grunfeld(), "invest ~ value + capital"

# R 4.2.2, nlme 3.1-162: gls(correlation = corAR1(form = ~year)). Rho, the innovations' variance,
# the coefficients and their standard errors.
# fmt: off
NLME = {
    ("Chrysler", "reml"):
        [0.0875236, 178.0667, -5.15387, 0.07689104, 0.3133578, 13.5659, 0.01983977, 0.03066598],
    ("Chrysler", "ml"):
        [-0.02131854, 149.8071, -6.438144, 0.07821465, 0.3162096, 13.49931, 0.02000725, 0.02842682],
    ("US Steel", "reml"):
        [0.8092395, 6083.162, -22.99975, 0.2132764, 0.01628024, 154.7798, 0.05430055, 0.2156333],
    ("US Steel", "ml"):
        [0.6608564, 5111.651, -57.51277, 0.2175066, 0.1144328, 135.9679, 0.05595341, 0.1886656],
}
# fmt: on


def one_firm(name, estimator):
    data = GRUNFELD[GRUNFELD.firm == name]
    return ts.gls(INVEST, data, time="year", ar1=True, estimator=estimator)


@pytest.mark.parametrize(("firm", "estimator"), NLME)
def test_one_equation_matches_nlme(firm, estimator):
    fit = one_firm(firm, estimator)
    assert_allclose([fit.rho, fit.sigma, *fit.coef, *fit.se], NLME[firm, estimator], rtol=5e-5)


def test_the_log_likelihood_matches_nlme():
    assert one_firm("US Steel", "ml").loglik == pytest.approx(-114.0585, abs=1e-4)


def test_rho_stops_at_its_bound():
    walk = np.arange(30.0) ** 2
    with pytest.warns(ts.TruesizeWarning, match="bound of 0.98"):
        assert ts.gls((walk, np.ones((30, 1))), ar1=True, estimator="reml").rho == 0.98


@pytest.mark.parametrize("case", list(REFERENCE)[2:])
def test_ratios_match_the_reference(case):
    firms = GRUNFELD.query("firm in ['Chrysler', 'IBM', 'Westinghouse']")
    options = {"ar1": True, "estimator": "reml", "common": "all" if "common" in case else None}
    fit = ts.sur(INVEST, firms, unit="firm", time="year", **options)
    fit = one_firm("Chrysler", "reml") if "alone" in case else fit
    for hypothesis, expected in REFERENCE[case].items():
        test = fit.test(hypothesis, draws=1)
        assert test.details["lr"] == pytest.approx(expected["LR"], abs=0.02)
        assert test.details["wald"] == pytest.approx(expected["W"], rel=0.02)
        assert_allclose(test.details["null_rho"], expected["null_rho"], atol=0.02)
        assert test.statistic == pytest.approx(test.details["lr"] + test.details["wald"] / 20)


@pytest.mark.parametrize(
    ("estimator", "options", "slow"),
    [
        ("reml", {"ar1": True}, {}),
        ("ml", {"ar1": True}, {}),
        ("reml", {}, {"rho": 0.0}),
        ("reml", {"rho": [0.3, 0.6]}, {"rho": [0.3, 0.6]}),
        ("reml", {"ar1": True, "diagonal": True}, {"diagonal": True}),
        ("reml", {"ar1": True, "common_rho": True, "common": "x1"}, {"common": True}),
        ("ml", {"ar1": True, "common_rho": True, "common": "x1"}, {"common": True}),
    ],
)
def test_estimates_and_ratios_match_the_slow_way(estimator, options, slow):
    random, T = np.random.default_rng(3), 16
    Xs = [np.column_stack([np.ones(T), random.normal(size=(T, 2))]) for _ in range(2)]
    errors = lfilter([1], [1, -0.4], [[1, 0], [0.6, 0.8]] @ random.normal(size=(2, T)))
    ys = [X @ [1, 0.5, 0.4] + own for X, own in zip(Xs, errors, strict=True)]
    fit = ts.sur(list(zip(ys, Xs, strict=True)), estimator=estimator, dof="none", **options)
    imposed = np.array([[0, 1, 0, 0, -1, 0.0]]) if "common" in options else None
    slow = {"reml": estimator == "reml", "imposed": imposed, **slow}

    whole = Criterion(ys, Xs, **slow)
    _, rho, sigma = whole.minimise(whole.free, (0.0, 0.9))
    coefficients, covariance, squares, _ = whole.gls(rho, sigma, whole.free)
    expected = (rho, sigma, coefficients, covariance, squares / fit.df_resid)
    for ours, theirs in zip((fit.rho, fit.sigma, fit.coef, fit.cov, fit.s2), expected, strict=True):
        assert_allclose(ours, theirs, atol=2e-5)

    H = np.array([[0, 0, 1, 0, 0, 0], [0, 0, 1, 0, 0, -1.0]])
    details = fit.test((H, np.zeros(2)), draws=1).details
    lr, wald = Criterion(ys, Xs, tested=H, **slow).ratio()
    assert (details["lr"], details["wald"]) == (
        pytest.approx(lr, abs=0.02),
        pytest.approx(wald, rel=0.02),
    )


def test_ml_without_ar1_is_iterated_gls():
    klein, equations = ts.datasets.klein(), ["c ~ w + p_lag", "w1 ~ x + trend"]
    joint, iterated = ts.sur(equations, klein, estimator="ml"), ts.sur(equations, klein, sigma="ml")
    assert_allclose([joint.coef, joint.se], [iterated.coef, iterated.se], rtol=1e-7)
