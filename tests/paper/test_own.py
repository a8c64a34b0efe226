"""Simulated responses, and a user's own tests and errors in a study."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from every_family import FAMILIES, sample_data
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import truesize as ts

DATA = sample_data().assign(weight=lambda d: 1 + d.t % 4)
MODELS = {
    **FAMILIES,
    "clusters": lambda d: ts.ols("y ~ x + z | unit", d, cluster="period", weights="weight"),
    "two ways": lambda d: ts.ols("y ~ x + z", d, cluster=["period", "unit"]),
    "reml": lambda d: FAMILIES["sur ar1"](d, estimator="reml"),
    "iv": lambda d: ts.iv("y ~ x + [y2 ~ w + z]", d, weights="weight"),
    "restricted": lambda d: ts.sur(["y ~ x + z", "y2 ~ x"], d, restrict="[y]x + [y2]x = 1"),
}
PLAIN = ts.ols("y ~ x", DATA, cov="classical")


def pearson(y):
    r = (stats.zscore(y, axis=1) * stats.zscore(DATA.x.to_numpy())).mean(1)
    return 2 * stats.t.sf(abs(r) * np.sqrt(46 / (1 - r**2)), 46)


def laplace(rng, shape):
    return rng.laplace(scale=0.5**0.5, size=shape)


def refitted(model, fit, responses):
    rows = DATA.sort_values(["unit", "period"]) if fit._sample.units is not None else DATA
    columns = responses.reshape(len(DATA), -1).T
    return MODELS[model](rows.assign(**dict(zip(["y", "y2"], columns, strict=False))))


@pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
@pytest.mark.parametrize("errors", ["t", "residuals", laplace])
@pytest.mark.parametrize("model", MODELS)
def test_responses_are_a_studys_samples(model, errors):
    fit = MODELS[model](DATA)
    text, given = f"{'[y]' * fit._is_system}x = 0.2", {"errors": errors, "seed": 4}
    study = fit.power(text, [0.1], reps=3, methods="uncorrected", keep_statistics=True, **given)
    drawn = fit.simulate(3, hypothesis=text, effect=0.1, **given)
    found = [refitted(model, fit, y).test(text, method="uncorrected").statistic for y in drawn]
    assert_allclose(found, np.reshape(study.statistics, (2, 3))[1], rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("model", ["sur ar1", "restricted", "clusters", "gls linear"])
def test_without_a_hypothesis_the_mean_is_the_fits(model):
    fit = MODELS[model](DATA)
    drawn = fit.simulate(4000)
    assert abs((drawn.mean(0) - np.asarray(fit.predict())) / drawn.std(0)).max() < 4 / 4000**0.5
    assert_array_equal(fit.simulate(5, threads=1), drawn[:5])


def test_an_own_test_sees_the_same_samples():
    study = PLAIN.power("x = 0", [0.3], reps=500, methods=[pearson, "uncorrected"], errors=laplace)
    rates = study.rejections.set_index("method").rate
    assert study.methods == ("pearson", "uncorrected") and "your own errors" in str(study)
    assert list(rates["pearson"]) == list(rates["uncorrected"]) and rates.max() > 0.3
    failing = {"half": lambda y: np.where(pearson(y) < 0.5, np.nan, 1.0)}
    with pytest.warns(ts.TruesizeWarning, match="failed"):
        stress = PLAIN.stress("x = 0", reps=40, methods=failing)
    assert stress.rejections.failed.min() > 5 and pickle.dumps(stress)


def test_executors_and_checkpoints_change_nothing(tmp_path):
    def study(test=pearson, errors=laplace, **options):
        fit = FAMILIES["gls ar1"](DATA)
        given = {"reps": 300, "draws": 19, "methods": ["auto", {"mine": test}], "errors": errors}
        return fit.true_size("x = 0", **given, **options).rejections

    expected, path, seen = study(), tmp_path / "own.npz", []
    for pool in (ThreadPoolExecutor, ProcessPoolExecutor):
        with pool(2) as executor:
            assert study(executor=executor).equals(expected)

    def counted(y, most=60):
        seen.append(len(y))
        if sum(seen) > most:
            raise KeyboardInterrupt
        return pearson(y)

    with pytest.raises(KeyboardInterrupt):
        study(counted, checkpoint=path, threads=1)
    seen.clear()
    assert study(lambda y: counted(y, 999), checkpoint=path).equals(expected)
    assert sum(seen) < 16 + 300
    for other in ({"test": lambda y: pearson(y) ** 2}, {"errors": lambda g, s: g.normal(size=s)}):
        with pytest.raises(ts.TruesizeError, match="another study"):
            study(checkpoint=path, **other)
    with ProcessPoolExecutor(1) as executor, pytest.raises(ts.TruesizeError, match="with def"):
        study(lambda y: pearson(y), executor=executor)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"methods": lambda y: 0.5}, "must return"),
        ({"methods": lambda y: y[:, 0] * 9}, "must return"),
        ({"methods": lambda y: y[:, 0] > 0}, "must return"),
        ({"methods": [pearson, pearson]}, "Two of methods"),
        ({"methods": [{"auto": pearson}, "auto"]}, "distinct"),
        ({"methods": [3]}, "must be a list"),
        ({"errors": lambda rng: 1}, "is called as"),
        ({"errors": lambda rng, shape: rng.normal(size=shape[1])}, "shape"),
        ({"errors": lambda rng, shape: np.full(shape, np.nan)}, "sampler's result"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ts.TruesizeError, match=words):
        PLAIN.true_size("x = 0", reps=10, **options)


def test_lags_are_regenerated():
    def fitted(y):
        return ts.ols("y ~ lag(y) + x", DATA.assign(y=y), time="t")

    def refit(batch):
        fits = (fitted([DATA.y[0], *y]) for y in batch)
        return [fit.test("lag(y) = 0.8", method="uncorrected").pvalue for fit in fits]

    given = {"methods": ["uncorrected", refit], "errors": laplace, "levels": [0.2, 0.5, 0.8]}
    rates = fitted(DATA.y).true_size("lag(y) = 0.8", reps=20, **given).rejections
    assert list(rates.rate[rates.method == "refit"]) == list(rates.rate[rates.method != "refit"])
