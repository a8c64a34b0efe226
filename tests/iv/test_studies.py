"""Studies of size and power, with instruments of a chosen strength."""

import pickle

import numpy as np
import pytest
from iv_data import panel
from numpy.testing import assert_allclose
from scipy import stats

import truesize as ts

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
DATA = panel()
THREE = "y ~ w + [x ~ z1 + z2 + z3]"
WEAK = {"strength": 1, "endogeneity": 0.95}


def rates(study):
    return study.rejections.query("level == 0.05").groupby("method").rate.apply(list)


@pytest.mark.parametrize(
    ("formula", "options", "term"),
    [
        (THREE, {}, "x"),
        (THREE, {"weights": "pop"}, "w"),
        (f"{THREE} | t", {"cluster": "g"}, "x"),
    ],
)
def test_the_default_holds_its_level_where_the_usual_test_fails(formula, options, term):
    fit = ts.iv(formula, DATA, **options)
    found = rates(fit.true_size(f"{term} = 0", truth={**WEAK, "variances": 1}, reps=1_500))
    assert 0.01 < found["auto"][0] < 0.06 and found["uncorrected"][0] > 0.2


def test_the_power_of_the_classical_test_follows_from_the_strength():
    """With no endogeneity, y - x beta0 has a variance of 1 + effect^2 var(v)."""
    fit, effect = ts.iv(THREE, DATA, cov="classical"), 0.5
    first = ts.ols("x ~ w + z1 + z2 + z3", DATA).resid
    truth = {"strength": 30, "endogeneity": 0, "variances": 1}
    share = effect**2 * (first @ first) / 85
    expected = stats.ncf.sf(stats.f.isf(0.05, 3, 85), 3, 85, 30 * share / (1 + share))
    found = rates(fit.power("x = 0", [effect], truth=truth, methods="ar", reps=6_000))["ar"]
    assert_allclose(found, [0.05, expected], atol=0.015)


@pytest.mark.parametrize(
    ("effects", "options", "errors"),
    [
        ("", {"estimator": "fuller"}, "skewed"),
        (" | t", {"cluster": "g", "weights": "pop", "estimator": "liml"}, "residuals"),
        ("", {"cluster": "g"}, lambda rng, shape: rng.laplace(size=shape)),
    ],
)
def test_a_study_runs_the_tests_that_real_data_get(effects, options, errors):
    formula, text = f"y ~ w + [x + x2 ~ z1 + z2 + z3]{effects}", "x + w = 1"
    fit, settings = ts.iv(formula, DATA, **options), {"errors": errors, "truth": {"strength": 9}}
    samples = fit.simulate(12, hypothesis=text, effect=0.3, **settings)
    refits = [
        ts.iv(formula, DATA.assign(y=y, x=x, x2=x2), **options)
        for y, x, x2 in samples.transpose(0, 2, 1)
    ]
    levels = np.linspace(0.02, 0.98, 25)
    study = fit.power(text, [0.3], reps=12, levels=levels, keep_statistics=True, **settings)
    usual = [own.test(text, method="uncorrected").statistic for own in refits]
    assert_allclose(study.statistics.reshape(2, -1)[1], usual, rtol=1e-7)
    pvalues = np.array([own.test(text).pvalue for own in refits])
    found = study.rejections.query("method == 'auto' and effect > 0").rate
    assert_allclose(found, np.mean(pvalues[:, None] <= levels, axis=0))


def test_threads_and_pickles_change_nothing():
    fit = ts.iv(THREE, DATA)
    first, second = (
        own.true_size("x = 0", reps=300, threads=threads, keep_statistics=True)
        for own, threads in ((fit, 1), (pickle.loads(pickle.dumps(fit)), 2))
    )
    assert np.array_equal(first.statistics, second.statistics)
    assert first.rejections.equals(second.rejections)


def test_stress_tries_weak_instruments():
    study = ts.iv(THREE, DATA).stress("x = 0", reps=400, truth={"strength": 300})
    found = study.rejections.query("level == 0.05").set_index(["scenario", "method"]).rate
    assert found["weak instruments", "uncorrected"] > 0.3 > found["own residuals", "uncorrected"]
    assert found["weak instruments", "auto"] < 0.07


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"truth": {"strenght": 1}}, "Did you mean 'strength'"),
        ({"truth": {"strength": -1}}, "concentration"),
        ({"truth": {"strength": [1, 2]}}, "strength"),
        ({"truth": {"endogeneity": 1}}, "between -1 and 1"),
        ({"truth": {"endogeneity": 0.5}, "errors": "residuals"}, "residuals give"),
        ({"alternative": "less"}, "methods='uncorrected'"),
        ({"methods": "bootstrap"}, "methods"),
        ({"resample": "signs"}, "draw nothing"),
    ],
)
def test_refusals(options, match):
    with pytest.raises(ts.TruesizeError, match=match):
        ts.iv(THREE, DATA).true_size("x = 0", **options)
