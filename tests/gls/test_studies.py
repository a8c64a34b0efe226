"""Size and power by simulation, and the paper's tables."""

import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import truesize as ts
from truesize._models.gls.laws import GLS_METHODS
from truesize._replicate.gls import designs

CELL = list(designs(0))[-2]
TRUTH = {"gamma": CELL.gamma}


def planned(**options):
    return ts.gls((None, CELL.X), variance=CELL.Z, **options)


def rates(study):
    return study.rejections.query("level == 0.05").rate.to_numpy()


@pytest.mark.parametrize("hypothesis", ["x1 = 0", "x1 = x2 = x3 = 0"])
def test_the_default_holds_its_level(hypothesis):
    study = planned().true_size(hypothesis, truth=TRUTH, reps=3_000, draws=19, methods="auto")
    assert 0.035 < rates(study)[0] < 0.065


def test_amemiyas_plain_test_rejects_too_often_and_its_correction_does_not():
    methods = ["uncorrected", "edgeworth"]
    study = planned(estimator="amemiya").true_size("x1 = x2 = x3 = 0", truth=TRUTH, methods=methods)
    plain, corrected = rates(study)
    assert plain > 0.08 > corrected > 0.02


def test_power_reaches_one_on_the_side_of_the_alternative():
    settings = {"truth": TRUTH, "reps": 100, "draws": 39, "methods": GLS_METHODS}
    for alternative, effect in (("greater", 20), ("less", -20)):
        study = planned().power("x1 = 0", [effect, -effect], alternative=alternative, **settings)
        table = study.rejections.query("level == 0.05")
        assert (table[table.effect == effect].rate > 0.95).all()
        assert (table[table.effect == -effect].rate == 0).all()


def test_approximate_power_is_near_simulated_power():
    w = np.linspace(-1, 1, 50)
    X, Z = (np.column_stack([np.ones(50), v]) for v in (w + np.cos(9 * w), w))
    fit, truth = ts.gls((None, X), variance=Z, link="exp"), {"gamma": [0, 1.5]}
    effect = fit.approximate_power("x1 = 0", truth=truth).detectable_effect(0.8)
    study = fit.power("x1 = 0", effect, truth=truth, methods="edgeworth")
    assert_allclose(rates(study), [0.05, 0.8], atol=0.02)


def test_samples_without_a_likelihood_maximum_are_counted():
    with pytest.warns(ts.TruesizeWarning, match="samples failed"):
        study = planned(estimator="ml").true_size("x1 = 0", truth=TRUTH, reps=200, draws=19)
    assert (study.rejections.failed > 170).all()


def test_threads_and_processes_give_the_same_bits():
    settings = {"truth": TRUTH, "reps": 300, "draws": 19, "errors": "t", "keep_statistics": True}
    fit = pickle.loads(pickle.dumps(planned()))
    first = fit.true_size("x1 = 0", threads=1, **settings)
    with ProcessPoolExecutor(2) as pool:
        for where in ({"threads": 2}, {"executor": pool}):
            other = fit.true_size("x1 = 0", **where, **settings)
            assert other.rejections.equals(first.rejections)
            assert_array_equal(other.statistics, first.statistics)


def test_truth_by_name_by_row_or_from_the_fit():
    fit = ts.gls("q ~ p", ts.datasets.kmenta(), variance="d", link="exp")
    settings = {"reps": 20, "methods": "uncorrected", "keep_statistics": True}
    truths = [None, {"gamma": fit.gamma}, {"gamma": {"d": fit.gamma["d"]}}]
    first, *rest = (
        fit.true_size("p = 0", truth=truth, **settings).statistics
        for truth in [*truths, {"variances": fit.variances}]
    )
    assert_allclose(rest, [first] * 3, rtol=1e-8)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (None, "needs a true value of gamma"),
        ({"gamma": [1, 5, 0, 0]}, "not a positive finite number at rows"),
        ({"gamma": [1, 0]}, "shape"),
        ({"gamma": {"z0": 1}}, "needs a value for 'z1'"),
        ({"gamma": CELL.gamma, "variances": 1}, "not both"),
        ({"rho": 0.5}, "no parameter"),
    ],
)
def test_bad_truths(truth, message):
    with pytest.raises(ts.TruesizeError, match=message):
        planned().true_size("x1 = 0", truth=truth, reps=10)


@pytest.mark.parametrize("name", ["gls-1", "gls-2"])
def test_the_papers_tables(name):
    means = ts.replicate(name, reps=50).frame.query("gamma == 'mean'")
    assert_allclose(means.as_published, means.published, atol=3.5)
    assert 3.5 < means.default.iloc[-1] < 6.5
