"""Seeded simulations of size and power."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import truesize as ts
from truesize._base.engine import Run
from truesize._study import Request


def design(n, seed=0):
    return np.column_stack([np.ones(n), np.random.default_rng(seed).normal(size=(n, 2))])


def rates(study):
    return study.rejections.query("level == 0.05").set_index("method").rate


def test_the_heteroscedastic_default_holds_its_level_where_whites_test_does_not():
    Z = design(25)
    X, truth = np.exp(Z), {"variances": np.exp(2 * Z[:, 1])}
    assert (
        rates(ts.ols((None, X), cov="hc0").true_size("x1 = 0", truth=truth))["uncorrected"] > 0.12
    )
    assert rates(ts.ols((None, X)).true_size("x1 = 0", truth=truth))["auto"] < 0.065


@pytest.mark.parametrize("cov", ["ewc", "newey-west"])
def test_the_autocorrelated_default_holds_its_level(cov):
    fit = ts.ols((None, np.cumsum(design(50), 0)[:, 1:]), cov=cov)
    found = rates(fit.true_size("x0 = 0", truth={"rho": 0.6}))
    assert 0.04 < found["auto"] < 0.07 < found["uncorrected"]


@pytest.mark.parametrize(("cov", "truth"), [("hc3", {}), ("newey-west", {"rho": 0.5})])
def test_the_joint_bootstrap_holds_its_level(cov, truth):
    study = ts.ols((None, design(30)), cov=cov).true_size("x1 = x2 = 0", truth=truth, reps=4000)
    assert 0.035 < rates(study)["auto"] < 0.065


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_the_exact_test_is_exact_under_equal_variances(alternative):
    fit = ts.ols((None, np.exp(design(15))), cov="hc0")
    study = fit.true_size("x1 = 0", methods="exact", reps=100_000, alternative=alternative)
    assert rates(study)["exact"] == pytest.approx(0.05, abs=0.002)


def test_students_test_is_exact_and_rothenbergs_is_close_to_it():
    found = rates(ts.ols((None, design(20)), cov="classical").true_size("x1 = 0", reps=100_000))
    assert list(found) == pytest.approx([0.05] * 3, abs=0.003)


def test_negative_variances_are_counted():
    fit = ts.ols((None, design(20)), cov="all-lags")
    with pytest.warns(ts.TruesizeWarning, match="failed"):
        study = fit.true_size("x0 = 0", truth={"rho": 0.0}, methods="uncorrected")
    negative = fit._model.design.contrast(np.eye(3)[:1]).law(np.ones(20), 0.0, 20).negative()
    assert study.rejections.failed[0] / 10_000 == pytest.approx(negative, abs=0.015)


@pytest.mark.parametrize("cov", ["hc3", "ewc"])
def test_results_do_not_depend_on_how_the_work_is_cut(cov):
    fit = ts.ols((design(20, 1)[:, 1], design(20)), cov=cov)
    methods = ("auto", "edgeworth", "bootstrap")
    options = {"methods": methods, "reps": 300, "draws": 19, "errors": "skewed"}
    alone = fit.power("x1 = 0", [0.5], threads=1, **options).rejections
    with ThreadPoolExecutor(2) as pool:
        assert fit.power("x1 = 0", [0.5], executor=pool, **options).rejections.equals(alone)
    experiment = fit._experiment(Request("x1 = 0", methods))
    whole = np.array(experiment.run(np.zeros(1), Run(0, 40)).scores)
    part = pickle.loads(pickle.dumps(experiment)).run(np.zeros(1), Run(0, 7, first=21)).scores
    np.testing.assert_array_equal(part, whole[:, 21:28])


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({}, "true value of rho"),
        ({"rho": 1}, "between -1 and 1"),
        ({"rho": 0, "variances": 0}, "positive"),
        ({"rho": 0, "variances": [1, 2]}, "shape"),
        ({"variance": 1}, "Did you mean 'variances'"),
    ],
)
def test_refusals_of_a_truth(truth, message):
    with pytest.raises(ts.TruesizeError, match=message):
        ts.ols((None, design(20)), cov="ewc").true_size("x1 = 0", truth=truth)
